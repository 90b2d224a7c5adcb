"""Say why a script fails, and what is likely to cure it."""

import re

_DEFINE_FIRST = "Check the spelling, and that it is defined above this line or in an earlier file."
_NEEDS_CIRCUIT = (
    "This is probably one part of a feeder. Name its master file, the one with `New Circuit`; "
    "if this is the master, move `New Circuit` above this line."
)
_NUMBERS_ONLY = "The data file must hold only numbers with decimal points; check for a header row."
_CURES = {
    110: "Check the property's spelling. A value with spaces needs quotes or brackets.",
    130: "Check the option's spelling. It may belong to another version of OpenDSS.",
    263: "Check the spelling of the class, as in `New Line.name`.",
    265: _NEEDS_CIRCUIT,
    266: "Two elements share this name. Rename one, or write `Edit` if they are one element.",
    301: _NEEDS_CIRCUIT,
    302: "Check its spelling. Begin a comment with `!`, and a continued line with `~`.",
    614: _NUMBERS_ONLY,
    705: _NUMBERS_ONLY,
}
_CURES_BY_WORDING = {
    "not found": _DEFINE_FIRST,
    "not set": f"It names an element that OpenDSS does not know. {_DEFINE_FIRST}",
    "inline math": "A value is not a number. Write it with a decimal point and without a unit.",
    "conversion error": "A value is not a number. Write it with a decimal point and no unit.",
    "inversion": "An element has no impedance. Check for a length, rating or impedance of zero.",
    "matrix": "Check that each matrix has as many rows as the element has phases.",
}
_GENERAL_CURE = "Check this line and those that define the elements it names."
_MAX_CHARACTERS = 400


class ScriptError(Exception):
    """A line cannot be run. The message has the cause and the cure, but not yet the place."""


class EngineError(ScriptError):
    """OpenDSS itself rejected a command."""

    def __init__(self, number: int, message: str, command: str) -> None:
        self.number = number
        self.message = _bare_message(message, command)
        cure = _CURES.get(number) or next(
            (cure for words, cure in _CURES_BY_WORDING.items() if words in message.lower()),
            _GENERAL_CURE,
        )
        super().__init__(f"OpenDSS error {number}: {self.message}\n{cure}")


def shortened(text: str, characters: int = _MAX_CHARACTERS) -> str:
    """The start of a text that may hold a year of load values."""
    return text if len(text) <= characters else text[:characters] + " ..."


def _bare_message(message: str, command: str) -> str:
    """OpenDSS's message without its boilerplate and its echo of the command."""
    described = re.search(r"Error Description:(.*?)(?:Probable Cause:|$)", message, re.DOTALL)
    lines = (described[1] if described else message).splitlines()
    return shortened(" ".join(line.strip() for line in lines if line.strip() not in ("", command)))
