"""The properties of an element, without those that write files or load libraries."""

from collections.abc import Sequence

from mosaik_nctc.grid.opendss.script.crashes import without_points
from mosaik_nctc.grid.opendss.script.datafiles import Content, DataFiles
from mosaik_nctc.grid.opendss.script.diagnosis import ScriptError
from mosaik_nctc.grid.opendss.script.engine import properties
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.grid.opendss.script.syntax import Parameter

# The first letters of the actions that change the model. The others save or sample.
_KEPT_ACTIONS = {
    "loadshape": "n",
    "tshape": "",
    "priceshape": "",
    "monitor": "",
    "energymeter": "ar",
}
GUARDED_CLASSES = frozenset(_KEPT_ACTIONS) | {
    "xycurve",
    "growthshape",
    "spectrum",
    "linegeometry",
    "regcontrol",
    "capcontrol",
    "generator",
    "storage",
    "pvsystem",
    "relay",
    "indmach012",
}
"""The classes with a property that reads a file, writes one, loads a library or can crash."""

_FILES: dict[str, Content] = {
    "csvfile": "numbers",
    "pqcsvfile": "numbers",
    "sngfile": "binary",
    "dblfile": "binary",
}
_DYNAMICS_LIBRARIES = {"shaftmodel", "dynadll"}
# Arguments of libraries, and a way of reading that would hide a shape's values from the API.
_WITHOUT_EFFECT = {"userdata", "shaftdata", "dynadata", "memorymapping"}


def safe_properties(
    kind: str, words: Sequence[Parameter], data: DataFiles, notes: Notes
) -> list[Parameter]:
    """The properties to pass on for an element of this class, with their files found."""
    if kind not in GUARDED_CLASSES:
        return [data.array(word) for word in words]
    named = properties(kind).named(words)
    return [
        data.staged(word, _FILES[word.name]) if word.name in _FILES else data.array(word)
        for word in without_points(named)
        if _is_kept(kind, word, notes)
    ]


def _is_kept(kind: str, word: Parameter, notes: Notes) -> bool:
    value = word.value.strip().lower()
    if word.name == "usermodel":
        if value not in ("", "none"):
            raise ScriptError(
                f"This {kind} is modelled by the library {word.value}, and no library is loaded "
                "from a feeder. Remove `UserModel` and choose one of OpenDSS's own models."
            )
        return False
    if word.name in _DYNAMICS_LIBRARIES:
        notes.add("Libraries for dynamic studies were not loaded", word.value)
        return False
    if word.name == "debugtrace" or (
        word.name == "action"
        and kind in _KEPT_ACTIONS
        and not value.startswith(tuple(_KEPT_ACTIONS[kind]))
    ):
        if not value.startswith(("n", "f")):
            notes.add("Properties that only record results were ignored", f"{kind} {word}")
        return False
    return word.name not in _WITHOUT_EFFECT
