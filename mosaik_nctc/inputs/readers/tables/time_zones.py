"""Time zones as headers and cells name them."""

import re

from mosaik_nctc.inputs.clock import is_zone
from mosaik_nctc.inputs.readers.tables.cells import key, words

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
_PAIRS = {
    ("cet", "cest"): "Europe/Berlin",
    ("mez", "mesz"): "Europe/Berlin",
    ("eet", "eest"): "Europe/Helsinki",
    ("wet", "west"): "Europe/Lisbon",
    ("gmt", "bst"): "Europe/London",
    ("est", "edt"): "America/New_York",
    ("cst", "cdt"): "America/Chicago",
    ("mst", "mdt"): "America/Denver",
    ("pst", "pdt"): "America/Los_Angeles",
    ("aest", "aedt"): "Australia/Sydney",
}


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
    for (winter, summer), zone in _PAIRS.items():
        if winter + summer in key(name) or {winter, summer} <= set(words(name)):
            return zone
    if key(name) in ("hourdk", "timedk"):
        return "Europe/Copenhagen"
    return next((zone for zone in re.findall(r"[A-Z]\w+/[\w/]+", name) if is_zone(zone)), None)


def header_label(name: str) -> str:
    """The label of the fixed offset that a column's name states, or ""."""
    if header_zone(name):
        return ""
    # Of two offsets or names, neither holds all year. Their label is unknown, and asks for a zone.
    lower, offset = name.lower().replace("−", "-"), r"[+-] ?[\d:.]+"
    start = rf"(?:(?:utc|gmt) ?{offset}|(?<=[\[(])[+-]\d\d:?\d\d)"
    if match := re.search(rf"{start}(?: ?/ ?(?:utc|gmt)? ?{offset})?", lower):
        return match[0].replace(" ", "")
    if match := re.search(r"[\[(]([A-Z]{1,2}ST ?/ ?[A-Z]{1,2}DT|GMT ?/ ?[A-Z]{1,2}ST)[\])]", name):
        return match[1].lower().replace(" ", "")
    if {"utc", "gmt"} & set(words(name)) or re.search("^(?:utc|gmt)|(?:utc|gmt)$", key(name)):
        return "utc"
    if match := re.search(r"[\[(]([A-Z]{2,3}T)[\])]", name):
        return match[1].lower()
    # In a name, "west" and "est" are words more often than zones.
    known = ("cet", "cest", "eet", "eest", "mez")
    return next((word for word in words(name) if word in known), "")


def fact_label(facts: dict[str, str]) -> str:
    """The label of the offset that the facts beside a table state in seconds or hours, or ""."""
    # Open-Meteo names a zone too, but keeps one offset through its clock changes.
    for name, seconds in (("utcoffsetseconds", 1), ("timezone", 3600)):
        if re.fullmatch(r"[+-]?\d{1,5}(?:[.,]\d*)?", text := facts.get(name, "")):
            minutes = round(float(text.replace(",", ".")) * seconds / 60)
            return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    return ""
