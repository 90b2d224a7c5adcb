"""Time zones as headers, cells and settings name them, and clock times in them."""

import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers
from mosaik_nctc.inputs.readers.cells import key, words
from mosaik_nctc.inputs.readers.dates import DAY_S

# Each abbreviation's offset in hours, and a zone that uses it. CST, IST and the like are left
# out, since each stands for several offsets.
ABBREVIATIONS = {
    "wet": (0, "Europe/Lisbon"),
    "west": (1, "Europe/Lisbon"),
    "cet": (1, "Europe/Berlin"),
    "cest": (2, "Europe/Berlin"),
    "mez": (1, "Europe/Berlin"),
    "mesz": (2, "Europe/Berlin"),
    "eet": (2, "Europe/Helsinki"),
    "eest": (3, "Europe/Helsinki"),
    "est": (-5, "America/New_York"),
    "edt": (-4, "America/New_York"),
    "pst": (-8, "America/Los_Angeles"),
    "pdt": (-7, "America/Los_Angeles"),
}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?):?([0-5]\d)?")
_SEASONAL = {"cetcest": "cet", "mezmesz": "cet", "eeteest": "eet", "wetwest": "wet"}


def is_zone(name: str) -> bool:
    """Whether the IANA database has a zone of this name."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


def offset_s(label: str) -> int | None:
    """The offset from UTC that a lower-case label such as "z", "+01:00" or "cest" stands for."""
    if label in ("z", "utc", "gmt"):
        return 0
    if label in ABBREVIATIONS:
        return ABBREVIATIONS[label][0] * 3600
    match = _OFFSET.fullmatch(label)
    if match is None or int(match[2]) > 14:
        return None
    return (-1 if match[1] == "-" else 1) * (int(match[2]) * 3600 + int(match[3] or 0) * 60)


def header_zone(name: str) -> str | None:
    """The zone with clock changes that a column's name states."""
    for pair, abbreviation in _SEASONAL.items():
        if pair in key(name):
            return ABBREVIATIONS[abbreviation][1]
    if key(name) in ("hourdk", "timedk"):
        return "Europe/Copenhagen"
    return next((zone for zone in re.findall(r"[A-Z]\w+/[\w/]+", name) if is_zone(zone)), None)


def header_label(name: str) -> str:
    """The label of the fixed offset that a column's name states, or ""."""
    if header_zone(name):
        return ""
    if match := re.search(r"(?:utc|gmt) ?[+-] ?[\d:.]+", name.lower().replace("−", "-")):
        return match[0].replace(" ", "")
    if {"utc", "gmt"} & set(words(name)) or re.search("^(?:utc|gmt)|(?:utc|gmt)$", key(name)):
        return "utc"
    if match := re.search(r"[\[(]([A-Z]{2,3}T)[\])]", name):
        return match[1].lower()
    # In a name, "west" and "est" are words more often than zones.
    known = ("cet", "cest", "eet", "eest", "mez")
    return next((word for word in words(name) if word in known), "")


def offsets_at(utc_s: Integers, zone: str) -> Integers:
    """The zone's offset from UTC at each instant."""
    instants = pd.DatetimeIndex(utc_s.astype("datetime64[s]"), tz="UTC")
    clock = instants.tz_convert(ZoneInfo(zone)).tz_localize(None).to_numpy()
    return clock.astype("datetime64[s]").astype(np.int64) - utc_s


def readings(clock_s: Integers, zone: str) -> tuple[Integers, Integers]:
    """Each clock time in UTC, by the offset before and by the offset after a change near it.

    The two are equal for an ordinary time. The first is the smaller for a time that the clock
    shows twice, and the larger for a time that it skips.
    """
    times, index = np.unique(clock_s, return_inverse=True)
    before = times - offsets_at(times - DAY_S, zone)
    after = times - offsets_at(times + DAY_S, zone)
    before_holds = before + offsets_at(before, zone) == times
    after_holds = after + offsets_at(after, zone) == times
    first = np.where(after_holds & ~before_holds, after, before)
    second = np.where(before_holds & ~after_holds, before, after)
    return first[index], second[index]
