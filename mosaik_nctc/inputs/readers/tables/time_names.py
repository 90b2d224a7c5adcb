"""The names of columns that are about time."""

import re

from mosaik_nctc.inputs.readers.tables.cells import key, words

_NOUN = (
    "(?:date|time|stamp|yyyymmdd|horodate|trading(?=.)|hours?|period[eo]?|interval|delivery|valid|local|reading|datum|zeit|"
    "uhrzeit|stempel|dato|tid|tidspunkt|klokkeslett|tijdstip|tijd|fecha|hora|giorno|heure|"
    "observation(?=.)|unix(?:seconds)?|mtu|isp|(?:imbalance)?settlement(?=.)|imbalancesettlement|"
    "balancing|unit(?=$)|of|day)"
)
_START = re.compile(f"{_NOUN}*(?:starts?|begin|beginning|from|von|anfang|fra|van(?=.))?{_NOUN}*")
_END = re.compile(f"{_NOUN}*(?:ends?|ending|to|until|bis|ende|til|slut|tot(?=.)){_NOUN}*")
_ZONE_WORDS = re.compile(r"^(?:utc|gmt|cet|cest)|(?:utc|gmt|cetcest|cet|cest|dk)$")
BOOKKEEPING = re.compile("revis|publi|creat|updat|modif")
"""In the names of times at which a row was written."""
PARTS = {
    "year": re.compile("year|yr|yyyy|jahr|jaar|år|año|ano|anno|année|leto|vuosi|rok"),
    "month": re.compile("month|mo|mm|monat|maand|måned|månad|mes|mese|mois|mesec|kuukausi"),
    "day": re.compile("day|dy|dd|tag|dag|día|dia|giorno|jour|päivä"),
    "day of the year": re.compile("doy|dayofyear|jday|julianday"),
    "hour": re.compile(
        "(?:delivery|start|end)?(?:hours?|hr|he|hh|time|h?ora|heure|stunde|uur|hhmm)"
        "(?:ending|beginning|ofday)?"
    ),
    "minute": re.compile("minutes?|min|minuto"),
    "period": re.compile("(?:delivery|settlement|trading)?(?:period[eo]?|interval)"),
}


def stem(name: str) -> str:
    """The key of a time column's name, without its zone or brackets."""
    return _ZONE_WORDS.sub("", key(re.sub(r"[\[(].*?(?:[\])]|$)", "", name)))


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds a series' times."""
    text = stem(name)
    if not 0 < len(text) < 40 or text in ("unit", "of", "reading", "valid", "balancing"):
        return False
    return any(form.fullmatch(text) for form in (_START, _END, PARTS["year"], PARTS["month"]))


def is_start_name(name: str) -> bool:
    """Whether a column of times with this name says that it holds starts."""
    return any(re.fullmatch("start.*|begin.*|from|von|fra|van", word) for word in words(name))


def is_end_name(name: str) -> bool:
    """Whether a column of times with this name holds ends."""
    ends = {"end", "ending", "he"} & set(words(name)) or stem(name) == "tot"
    return bool(ends or _END.fullmatch(stem(name)[:40]))
