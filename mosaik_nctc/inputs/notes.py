"""What a run's summary says about its inputs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePath


@dataclass(frozen=True)
class Notes:
    assumed: list[str] = field(default_factory=list)
    """What was taken as known, synthetic or default."""
    read: dict[str, list[str]] = field(default_factory=dict)
    """By file: how it was understood, and every kind of row dropped or changed."""

    def add_read(self, path: PurePath, notes: Iterable[str]) -> None:
        """A file that is read twice, or shares its name with another, loses no note."""
        self.read[path.name] = list(dict.fromkeys([*self.read.get(path.name, []), *notes]))
