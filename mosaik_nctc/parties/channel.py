"""The scenario's `[links]` table, and the carrying of one message: lost, late and sent again."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mosaik_nctc._settings import Percent, Settings
from mosaik_nctc._wire import Wire

Rounds = Annotated[int, Field(strict=True, ge=0, le=10_000)]
NUMBER_BYTES = 8


class LinkSettings(Settings):
    loss_pct: Percent = 0.0
    """The chance that a message is lost, in either direction. So is its acknowledgement."""
    delay_rounds: Rounds = 0
    """How many rounds late each message arrives. They count towards `day_ahead.max_rounds`."""
    wait_rounds: Rounds = 15
    """How long a message is waited for, and sent again, before the receiver falls back. Equal to
    `delay_rounds`, nothing is sent twice; under it, nothing arrives in time."""

    @property
    def perfect(self) -> bool:
        return not (self.loss_pct or self.delay_rounds)


def size_bytes(value: Any) -> int:
    """A message's content in a compact encoding: eight bytes per number, and its text."""
    if value is None:
        return 0
    if isinstance(value, np.ndarray):
        return NUMBER_BYTES * value.size
    if isinstance(value, str):
        return len(value.encode())
    if isinstance(value, Wire):
        return sum(map(size_bytes, vars(value).values()))
    if isinstance(value, dict):
        return sum(map(size_bytes, value.values()))
    if isinstance(value, list | tuple):
        return sum(map(size_bytes, value))
    return NUMBER_BYTES


class Channel:
    """One aggregator's line to the coordinator for a day. It counts every copy that it carries."""

    def __init__(self, settings: LinkSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._counts = dict.fromkeys(("messages", "bytes", "lost"), 0)

    def take_counts(self) -> dict[str, int]:
        """Since the last call. A copy that comes too late counts as lost."""
        counts, self._counts = self._counts, dict.fromkeys(self._counts, 0)
        return counts

    def carry(self, message: Wire, wait_rounds: int | None = None) -> int | None:
        """How many rounds late the message arrives, if it does while the receiver waits.

        The sender repeats it whenever an acknowledgement is overdue, so also if only that is lost.
        """
        settings, counts, size = self._settings, self._counts, size_bytes(message)
        delay, wait = settings.delay_rounds, wait_rounds
        wait, arrived = settings.wait_rounds if wait is None else wait, None
        for due in range(delay, max(wait, delay) + 1, 2 * delay + 1):
            counts["messages"] += 1
            counts["bytes"] += size
            if due > wait or self._loses():
                counts["lost"] += 1
                continue
            arrived = due if arrived is None else arrived
            if not self._loses():
                break
        return arrived

    def _loses(self) -> bool:
        loss_pct = self._settings.loss_pct
        return loss_pct > 0 and 100 * self._rng.random() < loss_pct
