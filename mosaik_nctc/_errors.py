"""The failures that a user is told about without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

MAX_LINES, MAX_LINE_CHARACTERS = 40, 1200


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy. Exit status 2."""

    def __init__(self, message: object = "") -> None:
        """A message may quote input of any size, so it is cut to a length that can be read."""
        lines = str(message).split("\n")
        if len(lines) > MAX_LINES:
            lines[MAX_LINES - 2 : -1] = ["..."]
        super().__init__("\n".join(abridged(line, MAX_LINE_CHARACTERS) for line in lines))


class ConvergenceError(RuntimeError):
    """A negotiation or a power flow did not converge. Exit status 3."""


def abridged(text: str, characters: int) -> str:
    """A long text without its middle: a message begins with the place and ends with the cure."""
    half = characters // 2 - 3
    return text if len(text) <= characters else f"{text[:half]} ... {text[-half:]}"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known name, with a leading space, or nothing."""
    nearest = get_close_matches(name.lower(), list(known), n=1, cutoff=0.6)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
