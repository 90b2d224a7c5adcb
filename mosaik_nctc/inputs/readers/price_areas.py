"""Bidding zones, under the names that publishers give them."""

import re

from mosaik_nctc.inputs.readers.tables.cells import key

# SMARD's German and English names, and the towns by which Nord Pool names Norway's zones.
_NAMES = {
    "DE-LU": ("Deutschland/Luxemburg", "Germany/Luxembourg"),
    "DE-AT-LU": ("DE/AT/LU", "Deutschland/Österreich/Luxemburg", "Germany/Austria/Luxembourg"),
    "AT": ("Österreich", "Austria"),
    "BE": ("Belgien", "Belgium"),
    "CH": ("Schweiz", "Switzerland"),
    "CZ": ("Tschechien", "Czech Republic"),
    "DK1": ("Dänemark 1", "Denmark 1"),
    "DK2": ("Dänemark 2", "Denmark 2"),
    "FR": ("Frankreich", "France"),
    "HU": ("Ungarn", "Hungary"),
    "IT-NORTH": ("Italien (Nord)", "Northern Italy", "Italy (North)"),
    "NL": ("Niederlande", "Netherlands"),
    "NO1": ("Oslo",),
    "NO2": ("Norwegen 2", "Norway 2", "Kr.sand"),
    "NO3": ("Tr.heim",),
    "NO4": ("Tromsø",),
    "NO5": ("Bergen",),
    "PL": ("Polen", "Poland"),
    "SE4": ("Schweden 4", "Sweden 4"),
    "SI": ("Slowenien", "Slovenia"),
    "SYS": (),  # Nord Pool's system price
}
_CODES = {key(name): code for code, names in _NAMES.items() for name in (code, *names)}
_ENTSOE = re.compile(r"\b(?:BZN|MBA|SCA|IPA|IBA|CTA|CTY)\|(.+)", re.IGNORECASE)
_NORDIC = re.compile(r"(?<![a-z])(?:DK[12]|NO[1-5]|SE[1-4])(?![a-z\d])", re.IGNORECASE)
_OTHER = re.compile(r"(?<![A-Za-z])(?:DE[-_]LU|FI|EE|LV|LT|NL|BE|FR|AT|PL)(?![A-Za-z])")


def area_code(name: str) -> str:
    """One spelling for an area: "BZN|DK1", "dk1" and "Dänemark 1" are all "DK1"."""
    match = _ENTSOE.search(name)
    name = (match[1] if match else name).strip()
    return _CODES.get(key(name), name.upper())


def is_area(name: str) -> bool:
    """Whether a column's name is an area's, and nothing more."""
    return not _ENTSOE.search(name) and area_code(name) == area_in_header(name)


def area_in_header(name: str) -> str | None:
    """The area that a column's name states."""
    if _ENTSOE.search(name):
        return area_code(name)
    label = key(name.partition("[")[0])
    if label in _CODES:
        return _CODES[label]
    match = _NORDIC.search(name) or (None if "∅" in name else _OTHER.search(name))
    return area_code(match[0]) if match else None
