"""What becomes of each OpenDSS command. One that is listed nowhere is skipped."""

EDITS = frozenset({"new", "edit", "batchedit"})
CONTINUATIONS = frozenset({"more", "m", "~"})

MODELLING = frozenset(
    {
        "buildy",
        "calcvoltagebases",
        "close",
        "disable",
        "enable",
        "init",
        "makebuslist",
        "makeposseq",
        "open",
        "reconductor",
        "reduce",
        "remove",
        "reprocessbuses",
        "reset",
        "select",
        "setkvbase",
        "setloadandgenkv",
        "var",
    }
)
"""They change the circuit, and touch no file."""

SNAPSHOT_STEPS = frozenset(
    {
        "_docontrolactions",
        "_initsnap",
        "_samplecontrols",
        "_solvedirect",
        "_solvenocontrol",
        "_solvepflow",
    }
)
"""The parts of a solve, which run as long as the script is in snapshot mode."""

OPTIONAL = frozenset({"?", "get", "interpolate", "rotate", "setbusxy"})
"""They select an element, fill `@result` or place buses. Their failure changes no voltage."""

COORDINATES = frozenset({"buscoords", "latlongcoords"})

FOREIGN_REPORTS = ("addmarker", "clearmarkers", "gis")
"""Beginnings of the plotting commands of other versions of OpenDSS, which this one lacks."""
