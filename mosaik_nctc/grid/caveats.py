"""What a feeder holds that a run follows only in part. The user is told of each."""

from collections.abc import Iterator
from typing import Any

from mosaik_nctc.grid.inverters import enabled_names

CURRENT_SOURCES = ("indmach012", "upfc", "vccs", "vsconverter")


def caveats(dss: Any) -> Iterator[str]:
    def having(kind: str, key: str, *values: str) -> list[str]:
        found = []
        for name in enabled_names(dss, kind):
            dss.Circuit.SetActiveElement(name)
            if dss.Properties.Value(key).lower() in values:
                found.append(name)
        return found

    cases = {
        "The linear models take the output of these as fixed, though it answers the voltage": [
            *having("generator", "model", "3"),
            *(name for kind in CURRENT_SOURCES for name in enabled_names(dss, kind)),
        ],
        "Storage that is dispatched by price or load level keeps its stated state here": having(
            "storage", "dispmode", "price", "loadlevel"
        ),
    }
    for statement, names in cases.items():
        if names:
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            yield f"{statement}: {names[0]}{more}."
