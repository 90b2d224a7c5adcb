"""What a run's summary says about its inputs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePath

IDLE = "Set, but of no effect:"
ASSUMED = "Assumed that"
# How the notes begin that tell of rows which did not reach the run as they were written.
ALTERING = (
    "Dropped ",
    "Changed ",
    "Converted ",
    "Could not ",
    "Filled ",
    "Left ",
    "Skipped ",
    IDLE,
)


@dataclass(frozen=True)
class Notes:
    assumed: list[str] = field(default_factory=list)
    """What was taken as known, synthetic or default."""
    read: dict[str, list[str]] = field(default_factory=dict)
    """By file: how it was understood, and every kind of row dropped or changed."""

    def add_read(self, path: PurePath, notes: Iterable[str]) -> None:
        """A file that is read twice, or shares its name with another, loses no note."""
        self.read[path.name] = list(dict.fromkeys([*self.read.get(path.name, []), *notes]))
        guesses = (note for note in self.read[path.name] if note.startswith(ASSUMED))
        self.assumed.extend(f"{path.name}: {guess}" for guess in guesses)


def alterations(read: dict[str, list[str]]) -> list[str]:
    """The notes on rows that were dropped or changed, each after its file's name."""
    return [f"{name}: {n}" for name, notes in read.items() for n in notes if n.startswith(ALTERING)]
