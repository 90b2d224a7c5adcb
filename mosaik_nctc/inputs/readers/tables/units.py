"""Units of power and energy in column names."""

import re
from dataclasses import dataclass

from mosaik_nctc.inputs.readers.tables.cells import with_whole_units

_UNIT = r"(?P<prefix>[km]?)(?P<base>wh|w|varh|var)"
_PLACES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<rest>.*)[\[(](?:[^\[(/]* (?<!per ))?{_UNIT} ?[\])]",
        rf"(?P<rest>|.*[\s_.,:-]){_UNIT}(?P<channel> \(\d+\))?",
        rf"{_UNIT}[\s_:-](?P<rest>.*)",
    )
]
_TO_KILO = {"": 1e-3, "k": 1.0, "m": 1e3}


@dataclass(frozen=True)
class Quantity:
    """What a unit measures."""

    to_kilo: float
    is_energy: bool
    is_reactive: bool

    def __str__(self) -> str:
        prefix = {1e-3: "", 1.0: "k", 1e3: "M"}[self.to_kilo]
        return prefix + ("var" if self.is_reactive else "W") + ("h" if self.is_energy else "")


def split_unit(name: str) -> tuple[str, Quantity | None]:
    """A name such as "house1 [kW]" or "energy_kwh" as its label and its unit."""
    short = with_whole_units(name)
    for place in _PLACES:
        match = place.fullmatch(short)
        if match is None:
            continue
        base, prefix = match["base"].lower(), match["prefix"].lower()
        # "house_w" is as likely the western house as watts.
        if base == "w" and not prefix and place is not _PLACES[0] and not _is_power(match["rest"]):
            continue
        quantity = Quantity(_TO_KILO[prefix], base.endswith("h"), base.startswith("var"))
        return match["rest"].strip(" _.,:-") + (match.groupdict().get("channel") or ""), quantity
    return name, None


def _is_power(label: str) -> bool:
    return label.strip(" _.,:-").lower() in ("", "p", "power")
