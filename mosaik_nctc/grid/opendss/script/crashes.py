"""Steer around definitions that end the whole process in DSS C-API 0.14."""

import re
from collections.abc import Iterator, Sequence

from mosaik_nctc.grid.opendss.script.diagnosis import ScriptError
from mosaik_nctc.grid.opendss.script.engine import Engine
from mosaik_nctc.grid.opendss.script.syntax import Parameter

# For each class, the count that allocates its arrays, and the properties that write into them.
_SIZED_BY = {
    "xycurve": ("npts", {"xarray", "yarray"}),
    "linegeometry": ("nconds", {"cond", "wire", "x", "h", "units", "cncable", "tscable"}),
}


def require_size_first(kind: str, words: Sequence[Parameter]) -> None:
    """Refuse a new element that fills an array before it says how long that is."""
    size, filling = _SIZED_BY.get(kind, ("", set()))
    for word in words:
        if word.name in (size, "like", "csvfile", "sngfile", "dblfile"):
            return
        if word.name in filling:
            raise ScriptError(f"`{word.name}` comes before its size. Give `{size}` first.")


def require_element_to_continue(engine: Engine) -> None:
    """Refuse `~` or `More` while the active class is empty.

    `Edit`, `BatchEdit`, `Enable`, `Disable` and `?` make a class active even if they find nothing.
    """
    if engine.has_circuit and not engine.dss.ActiveClass.Count():
        kind = engine.dss.ActiveClass.ActiveClassName()
        raise ScriptError(
            f"This line continues a command on a {kind}, but no {kind} has been defined. "
            "Define the element with `New` above that command, or remove both."
        )


def require_meter_zones(engine: Engine) -> None:
    """Refuse `Reduce` while an energy meter has not traced the zone that it would reduce."""
    meters = engine.dss.Meters
    found = engine.has_circuit and meters.First()
    while found:
        if not meters.CountBranches():
            raise ScriptError(
                f"`Reduce` needs the zone of EnergyMeter.{meters.Name()}, which is not traced yet. "
                "Put `ReprocessBuses` before this line."
            )
        found = meters.Next()


def without_points(words: Sequence[Parameter]) -> Iterator[Parameter]:
    """An `XYCurve` with its `points`, which always crash, given as two arrays."""
    for word in words:
        if word.name != "points":
            yield word
            continue
        numbers = re.findall(r"[^\s,]+", word.value)
        if "=" in word.value or not numbers or len(numbers) % 2:
            raise ScriptError("`points` must list pairs of numbers. For a file, use `csvfile`.")
        yield Parameter.of(str(len(numbers) // 2), "npts")
        yield Parameter.of(" ".join(numbers[0::2]), "xarray")
        yield Parameter.of(" ".join(numbers[1::2]), "yarray")
