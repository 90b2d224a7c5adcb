"""The spellings of one date or time of day.

General date parsers choose the order of day and month cell by cell, and fill in missing parts
from today. Here a spelling is either known or refused, and the order is left to the whole column.
"""

import re
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.tables.cells import Cell, Cells, distinct

_EPOCH = date(1970, 1, 1)
_YEARS = range(1900, 2200)
_SPREADSHEET_EPOCH_DAYS = 25_569
_LONGEST = 100

# English, German, Danish, Norwegian and Swedish.
_MONTH_NAMES = (
    "jan january januar januari",
    "feb february februar februari",
    "mar march mär märz mrz marts mars",
    "apr april",
    "may mai maj",
    "jun june juni",
    "jul july juli",
    "aug august augusti",
    "sep sept september",
    "oct october okt oktober",
    "nov november",
    "dec december dez dezember des desember",
)
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()}
_MONTH = f"(?P<name>{'|'.join(_MONTHS)})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = r"(?P<h>\d\d?)(?:[:.](?P<m>\d\d)(?:[:.](?P<s>\d\d(?:[.,]\d+)?))?)? ?(?P<half>[ap]\.?m\.?)?"
_ZONE = r"(?: ?\(?(?P<zone>(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|z|[a-z]{3,4})\)?)?"
_TAIL = rf"(?:(?:t|,? +(?:kl\.? )?|_){_CLOCK}{_ZONE})?"
_SPELLINGS = [
    re.compile(_WEEKDAY + spelling)
    for spelling in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TAIL}",
        rf"(?P<day>\d\d?)(?P<mark>[-/.]) ?(?P<month>\d\d?)(?P=mark) ?"
        rf"(?P<year>\d{{4}}|\d\d){_TAIL}",
        rf"(?P<day>\d\d?)\.?[- ]{_MONTH}\.?[- ](?P<year>\d{{4}}|\d\d){_TAIL}",
        rf"{_MONTH}\.? (?P<day>\d\d?),? (?P<year>\d{{4}}){_TAIL}",
        rf"{_MONTH} +(?P<day>\d\d?) {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)[t: ]"
        rf"(?P<h>\d\d):?(?P<m>\d\d):?(?P<s>\d\d)?{_ZONE}",
    )
]
_CLOCK_ALONE = re.compile(_CLOCK)
UTC_CLOCK = re.compile(r"^(\d\d):?(\d\d(?::\d\d)?) ?(?:UTC|Z)$")
_RANGE = re.compile(r" (?:[-–]|to|bis) ")
_CLOCK_RANGE = re.compile(
    r"(?P<day>\d\S{5,9},? +)?(?:kl\.? ?)?(?P<h>\d\d?)(?P<m>(?::\d\d){1,2})? ?[-–] ?"
    r"(?P<end>\d\d?(?(m)(?::\d\d){1,2}))",
    re.IGNORECASE,
)
# JavaScript, Java and Go name the zone after its offset.
_ZONE_NAME = re.compile(r" ?(?:\(.*\)|\[.*\]|[a-z]{3,4})")
_OFFSET_LAST = re.compile(r":\d\d(?:\.\d+)? ?(?:utc|gmt)?[+-]\d\d:?\d\d(?=\D)")
_DIGITS = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?)?")


class Spelling(NamedTuple):
    """A date and time as written."""

    year: int
    month: int
    day: int
    second: int
    """Since midnight; 24:00 is 86,400."""
    zone: str = ""
    """The offset or abbreviation after the time, in lower case."""
    order_mark: str = ""
    """The mark between day and month where those may be the other way round."""
    short_year: bool = False

    def clock_s(self, *, day_first: bool) -> int | None:
        """Seconds since 1970 on the date's own clock, or None if there is no such date."""
        swap = self.order_mark and not day_first
        month, day = (self.day, self.month) if swap else (self.month, self.day)
        try:
            days = (date(self.year, month, day) - _EPOCH).days
        except ValueError:
            return None
        return days * DAY_S + self.second if self.year in _YEARS else None


def parse_date(cell: Cell) -> Spelling | None:
    """A date with or without a time, as text, a spreadsheet's day number or Unix time."""
    if not isinstance(cell, str):
        return _from_number(cell)
    if len(cell) > _LONGEST:
        return None
    if re.fullmatch(r"\d+(?:[.,]\d+)?", cell):
        return _from_number(float(cell.replace(",", ".")))
    return _from_text(cell)


def parse_clock_s(cell: Cell) -> int | None:
    """Seconds since midnight of a time of day such as 17:30, 5:30 PM or 1730 UTC."""
    text = UTC_CLOCK.sub(r"\1:\2", cell).lower() if isinstance(cell, str) else ""
    match = _CLOCK_ALONE.fullmatch(text)
    return _second(match.groupdict()) if match and (":" in match[0] or match["half"]) else None


def split_range(cell: Cell, *, offsets: bool = True) -> tuple[Cell, Cell]:
    """The two ends of "start - end", or the cell and "" if it is no range.

    With `offsets`, "10:00-05:00" after a date is a time with its offset.
    """
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return cell, ""
    match = _CLOCK_RANGE.fullmatch(cell)
    if match and not (offsets and match["day"] and match["m"] and not _RANGE.search(cell)):
        end = match["end"] if match["m"] else f"{match['end']}:00"
        return f"{match['day'] or ''}{match['h']}{match['m'] or ':00'}", end
    parts = _RANGE.split(cell)
    return (parts[0].strip(), parts[1].strip()) if len(parts) == 2 else (cell, "")


def split_ranges(cells: Cells) -> tuple[Cells, Cells]:
    """The same for a column. What follows most of its times within the hour is no offset."""
    codes, values = distinct(cells)
    ranges = [split_range(value, offsets=False) for value in values[:48]]
    ends = [(parse_date(start), parse_clock_s(end)) for start, end in ranges]
    near = [0 < (end - s.second) % DAY_S <= HOUR_S for s, end in ends if s and end is not None]
    offsets = not sum(near) > max(1, 0.8 * len(near))
    halves = np.array([split_range(own, offsets=offsets) for own in values], dtype=object)[codes]
    return halves[:, 0], halves[:, 1]


def looks_like_date(cell: Cell) -> bool:
    """Whether a cell spells out a date, or a range that starts with one."""
    if not isinstance(cell, str) or not 6 <= len(cell) <= _LONGEST:
        return False
    return _from_text(str(split_range(cell)[0])) is not None


def _from_text(text: str) -> Spelling | None:
    text = text.lower().replace("−", "-")
    if offset := _OFFSET_LAST.search(text):
        text = text[: offset.end()] if _ZONE_NAME.fullmatch(text, offset.end()) else text
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    second = _second(parts)
    if second is None:
        return None
    year, short = int(parts["year"]), len(parts["year"]) == 2
    if short or 10 <= year < 100:  # R writes 0014 for a 14 that it took for the whole year.
        year += 2000 if year < 70 else 1900
    month = _MONTHS[parts["name"]] if "name" in parts else int(parts["month"])
    zone = parts["zone"] or ""
    return Spelling(year, month, int(parts["day"]), second, zone, parts.get("mark", ""), short)


def _second(parts: dict[str, str]) -> int | None:
    hour, minute = int(parts["h"] or 0), int(parts["m"] or 0)
    second = float((parts["s"] or "0").replace(",", "."))
    if half := parts.get("half"):
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if half.startswith("p") else 0)
    total = hour * 3600 + minute * 60 + round(second)
    return total if minute < 60 and second < 60 and total <= DAY_S else None


def _from_number(number: float) -> Spelling | None:
    """The three ranges lie far apart, and each covers the years from 1990 to about 2060."""
    # 2024010100 is an hour of 2024 far more often than a second of 2034.
    if digits := _DIGITS.fullmatch(f"{number:.0f}"):
        year, month, day_of_month, hour, minute, second = (int(n or 0) for n in digits.groups())
        return Spelling(year, month, day_of_month, HOUR_S * hour + 60 * minute + second)
    if 32_874 <= number < 60_000:
        seconds, zone = (number - _SPREADSHEET_EPOCH_DAYS) * DAY_S, ""
    elif 6.3e8 <= number < 2.9e9:
        seconds, zone = number, "z"
    elif 6.3e11 <= number < 2.9e12:
        seconds, zone = number / 1000, "z"
    else:
        return None
    days, second = divmod(round(seconds), DAY_S)
    day = _EPOCH + timedelta(days=days)
    return Spelling(day.year, day.month, day.day, second, zone)
