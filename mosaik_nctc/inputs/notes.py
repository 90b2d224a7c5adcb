"""What a run's summary says about its inputs."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Notes:
    assumed: list[str] = field(default_factory=list)
    """What was taken as known, synthetic or default."""
    read: dict[str, list[str]] = field(default_factory=dict)
    """By file: how it was understood, and every kind of row dropped or changed."""
