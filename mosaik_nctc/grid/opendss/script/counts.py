"""Refuse the counts with which OpenDSS would exhaust the memory, crash or loop for hours."""

import re
from collections.abc import Sequence
from functools import cache

from mosaik_nctc.grid.opendss.script.diagnosis import ScriptError, shortened
from mosaik_nctc.grid.opendss.script.engine import Engine, classes, properties
from mosaik_nctc.grid.opendss.script.syntax import Parameter

MAX_SHAPE_POINTS = 32_000_000  # a year of seconds
MAX_POINTS_IN_ALL = 100_000_000
MAX_PADDED_POINTS = 1_000_000

_MAX_WINDINGS = 20
_CONDUCTORS = (1, 50)
_CURVE_POINTS = (0, 100_000)
# The least and the most, by property. An element's matrices grow with the square of the first few.
_RANGES = {
    "phases": _CONDUCTORS,
    "nphases": _CONDUCTORS,
    "nconds": _CONDUCTORS,
    "windings": (2, _MAX_WINDINGS),
    "numsteps": (1, 1000),
    "numtaps": (0, 10_000),
    "seasons": (0, 1000),
    "shots": (0, 1000),
    "nvariables": (0, 1000),
    "npts": _CURVE_POINTS,
    "numharm": _CURVE_POINTS,
    # A control or meter on terminal 0 reads outside the element's arrays.
    **dict.fromkeys(("terminal", "monitoredterm", "switchedterm", "winding"), (1, _MAX_WINDINGS)),
}
_SHAPES = ("loadshape", "tshape", "priceshape")
_ITERATIONS = (0, 100_000)
_OPTION_RANGES = {
    "maxiterations": _ITERATIONS,
    "miniterations": (0, 200),
    "maxcontroliter": _ITERATIONS,
    "numallociterations": (0, 1000),
    "year": (-10_000, 10_000),
}
_TOO_MANY_NODES = re.compile(rf"(?:\.\d++){{{_CONDUCTORS[1] + 2}}}")
_VALUE = r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^ \t,="'(\[{!/]++)"""


class Counts:
    """Checks each count before the engine sees it, and adds up the points of all curves."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._points = 0
        self._longest = 0

    def check_element(self, kind: str, words: Sequence[Parameter], elements: int = 1) -> None:
        """`words` may be abbreviated or positional, and apply to this many `elements`."""
        if kind not in classes():
            return  # The engine names the unknown class.
        vocabulary = properties(kind)
        for word in vocabulary.named(words):
            if word.name == "npts":
                limits = (0, MAX_SHAPE_POINTS) if kind in _SHAPES else _CURVE_POINTS
                self._add_points(self._within(word, *limits), elements)
            elif word.name == "like" and kind in _SHAPES:
                self._add_points(self._longest, elements)
            elif word.name in _RANGES and word.name in vocabulary.names:
                self._within(word, *_RANGES[word.name])

    def check_option(self, word: Parameter) -> None:
        """An option of `Set` or `Solve`, by its full name."""
        if word.name in _OPTION_RANGES:
            self._within(word, *_OPTION_RANGES[word.name])

    def _within(self, word: Parameter, least: int, most: int) -> int:
        count = self._engine.number(word)
        if count is None or not least <= count <= most:
            raise ScriptError(
                f"`{word.name}` is {shortened(word.value, 40)}, and must be a number from "
                f"{least:,} to {most:,}. Correct it."
            )
        return round(count)

    def _add_points(self, points: int, elements: int) -> None:
        self._points += points * elements
        self._longest = max(self._longest, points)
        if self._points > MAX_POINTS_IN_ALL:
            raise ScriptError(
                f"With this line, the `npts` of all shapes and curves add up to {self._points:,}, "
                f"and the limit is {MAX_POINTS_IN_ALL:,}. Use shorter or coarser shapes, or let "
                "loads share them."
            )


def require_few_nodes(line: str) -> None:
    """OpenDSS reads a bus's nodes into a buffer of fixed length."""
    if line.count(".") > _CONDUCTORS[1] and _TOO_MANY_NODES.search(line):
        raise ScriptError(
            f"A bus lists more nodes than {_CONDUCTORS[1]} phases and a neutral have. Give one "
            "for each conductor, as in `bus1=house.1.2.3`."
        )


def has_only_small_counts(kind: str, line: str, start: int) -> bool:
    """Whether the properties from `start` on are safe unsplit: all named, each count one digit."""
    return kind in classes() and _plain_properties(kind).fullmatch(line, start) is not None


@cache
def _plain_properties(kind: str) -> re.Pattern[str]:
    vocabulary = properties(kind)
    spellings = {
        name[:size]: _RANGES[name][0]
        for name in _RANGES.keys() & vocabulary.names
        for size in range(1, len(name) + 1)
        if vocabulary.meaning(name[:size]) == name
    }
    small = "".join(f"{name}=[{least}-9]|" for name, least in spellings.items())
    other = rf"(?!(?:{'|'.join(spellings)})=)[\w%]++={_VALUE}"
    return re.compile(rf"(?:[ \t,]++(?:{small}{other}))*+[ \t]*(?:(?:!|//).*)?", re.IGNORECASE)
