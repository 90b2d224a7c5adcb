"""What a feeder holds that a run follows only in part. The user is told of each."""

from typing import Any

from mosaik_nctc.grid.opendss.inverters import enabled_names
from mosaik_nctc.grid.opendss.script.notes import Notes

CURRENT_SOURCES = ("indmach012", "upfc", "vccs", "vsconverter")
STORED_ENERGY = (
    "As in OpenDSS, storage keeps its power to the end of the step in which it fills or empties. "
    "Unlike there, its energy takes no account of model=2, of limitcurrent, of a voltage outside "
    "vminpu to vmaxpu, or of inverter controls"
)
FLICKER = "With %cutout above %cutin, OpenDSS switches these at every look, so a run may differ"
ON_A_POINT = (
    "OpenDSS's storage losses jump at each point of an `effcurve`. At a power exactly on one, "
    "rounding decides when these fill or empty"
)
HOLDS_WHILE_OFF = (
    "These generators hold their voltage even while their dispatch or fuel has them off, so their "
    "kvar may differ from OpenDSS's"
)


def note_caveats(dss: Any, notes: Notes) -> None:
    def value(name: str, key: str) -> str:
        dss.Circuit.SetActiveElement(name)
        return str(dss.Properties.Value(key)).lower()

    storage = enabled_names(dss, "storage")
    holding = [name for name in enabled_names(dss, "generator") if value(name, "model") == "3"]
    cases = {
        "The linear models take the output of these as fixed, though it answers the voltage": [
            *holding,
            *(name for kind in CURRENT_SOURCES for name in enabled_names(dss, kind)),
        ],
        HOLDS_WHILE_OFF: [
            name
            for name in holding
            if value(name, "dispmode") != "default" or value(name, "usefuel") == "yes"
        ],
        STORED_ENERGY: storage,
        ON_A_POINT: [name for name in storage if value(name, "effcurve")],
        FLICKER: [
            name
            for name in enabled_names(dss, "pvsystem") + storage
            if float(value(name, "%cutout")) > float(value(name, "%cutin"))
        ],
    }
    for statement, names in cases.items():
        for name in names:
            notes.add(statement, name)
