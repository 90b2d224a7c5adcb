"""The feeder's own base load in an outside mosaik world, which sets the steps and the end."""

from datetime import UTC, datetime

from mosaik_nctc._arrays import Vector
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.time_series import Inputs
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings

SHORTEST_PERIOD_S = 60
FIRST_PERIODS, BATCH = 200, 50


class _Periods(TimeAxis):
    """Periods of any length, on a clock without daylight saving."""

    def __init__(self, start: datetime, period_s: int, count: int) -> None:
        super().__init__(TimeSettings(start=datetime(2001, 1, 1), zone="UTC", hours=1))
        self.start_s = int(start.replace(tzinfo=UTC).timestamp())
        self.step_s, self.step_hours, self.steps = period_s, period_s / 3600, count

    @property
    def horizon_end(self) -> int:
        return self.steps


class OwnDemand:
    """The feeder's shapes, averaged over each step, or over a minute if steps are shorter."""

    def __init__(self, circuit: Circuit, start: datetime, step_s: float) -> None:
        self._circuit = circuit
        self._start, self.period_s = start, max(round(step_s), SHORTEST_PERIOD_S)
        self._read(FIRST_PERIODS)
        self._batch: dict[int, Demand] = {}

    def _read(self, count: int) -> None:
        self._count = count
        self._periods = _Periods(self._start, self.period_s, count)
        self._profiles = Profiles(self._circuit, self._periods, seed=0)

    def signals(self, first: int, count: int) -> tuple[Vector, Inputs]:
        """Of these periods: the clock's hours, and the shapes and signals that dispatch storage."""
        periods = self._periods
        hours = periods.clock_hours(periods.starts_s(first, first + count))
        return hours, self._circuit.generation.inputs(hours, periods.step_hours)

    def at(self, time_s: float) -> Demand:
        period = int(time_s / self.period_s + 1e-9)
        if period not in self._batch:
            if period + BATCH > self._count:  # storage remembers, so start again from the start
                self._read(4 * (period + BATCH))
            self._batch = dict(enumerate(self._profiles.real(period, period + BATCH), period))
        return self._batch[period]
