"""What the DSO expects, from its own metered past: a mean per clock hour, and the last estimate."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, sum_by
from mosaik_nctc._wire import Json

HOURS = 24
# The newest day weighs at least one in this many.
MEMORY_DAYS = 5
# The last estimate's departure from its hour's mean is expected to halve this fast.
HALF_LIFE_HOURS = 1.0


class History:
    """Of any columns of figures."""

    def __init__(self, standard: Matrix, state: Json) -> None:
        """`standard`, clock hours by columns, is expected until there are readings."""
        self._means = np.array(state.get("means", standard), float)
        self._days = np.array(state.get("days", np.zeros(HOURS)), float)
        self._last: tuple[int, Vector] | None = None
        if "last" in state:
            self._last = state["last_hour"], np.array(state["last"], float)
        self.begin_day()

    def begin_day(self) -> None:
        """It drops what was added since the last `end_day`."""
        self._today: list[tuple[int, Vector]] = []

    def add(self, hour: int, values: Vector) -> None:
        self._last = hour, values
        self._today.append(self._last)

    def end_day(self) -> None:
        if not self._today:
            return
        hours, values = map(np.array, zip(*self._today, strict=True))
        counts, self._today = np.bincount(hours, minlength=HOURS), []
        seen = counts > 0
        means = sum_by(hours, values, HOURS)[seen] / counts[seen, None]
        self._days[seen] += 1
        weight = 1 / np.minimum(self._days[seen, None], MEMORY_DAYS)
        self._means[seen] += weight * (means - self._means[seen])

    def forget(self, columns: slice) -> None:
        """Expect zero in these."""
        self._means[:, columns] = 0
        if self._last:
            self._last[1][columns] = 0

    def usual(self, hour: int) -> Vector:
        return np.array(self._means[hour])

    def expected(self, hour: int, age_hours: float) -> Vector:
        """This long after the last estimate. On the first day, that simply persists."""
        if self._last is None:
            return self.usual(hour)
        then, last = self._last
        if not (self._days[hour] and self._days[then]):
            return last.copy()
        lasting = 0.5 ** (age_hours / HALF_LIFE_HOURS)
        return np.asarray(self._means[hour] + lasting * (last - self._means[then]))

    def save(self) -> Json:
        """Only after `end_day`."""
        last = {"last_hour": self._last[0], "last": self._last[1].tolist()} if self._last else {}
        return last | {"means": self._means.tolist(), "days": self._days.tolist()}
