"""What the feeder's own customers draw, and what the DSO expects them to draw."""

from functools import cached_property

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.base_load.metered import Metered
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.random_streams import factors, stream
from mosaik_nctc.inputs.synthetic import household_shares
from mosaik_nctc.inputs.timeaxis import TimeAxis


class Profiles:
    """Each step's `Demand`. It outlives the circuit that it was read from."""

    def __init__(
        self, circuit: Circuit, axis: TimeAxis, seed: int, forecast_seed: int | None = None
    ) -> None:
        self._forecast_seed = seed if forecast_seed is None else forecast_seed
        self._axis, self._seed, self._grid = axis, seed, circuit.settings
        self._clock_hours = axis.clock_hours(axis.starts_s(0, axis.horizon_end))
        self._own_generation, self._curves = circuit.generation, circuit.load_curves
        self._loads = len(self._curves.peak_kw)
        self.loads_without_shape = int((~self._curves.has_shape).sum())
        grid = self._grid
        self._source = grid.unmetered_loads if grid.is_metered else grid.base_load
        try:
            self.metered = Metered(grid, circuit.loads, axis) if grid.is_metered else None
        except InputError as error:
            raise InputError(f"grid.base_load: {error}") from None

    @cached_property
    def _generation(self) -> Matrix:
        return self._own_generation.set_points(self._clock_hours, self._axis.step_hours)

    def real(self, first: int, end: int) -> list[Demand]:
        p_kw, q_kvar = self._powers(first, end, self._seed)
        if metered := self.metered:
            powers = metered.real(first, end)
            p_kw[:, metered.columns], q_kvar[:, metered.columns] = powers[:, 0], powers[:, 1]
        return self._demands(first, p_kw, q_kvar)

    def forecast(self, first: int, end: int, settings: ForecastSettings) -> list[Demand]:
        """Households are expected to draw their average, and metered loads that of earlier days.
        Shapes are known only roughly."""
        if settings.perfect:
            return self.real(first, end)
        p_kw, q_kvar = self._powers(first, end, None)
        hour = (np.arange(end - first) * self._axis.step_s) // 3600
        spread = np.full((hour[-1] + 1, self._loads), settings.base_load_error_pct / 100)
        rng = stream(self._forecast_seed, "base-load forecast", self._axis.time_s(first))
        error = factors(rng, spread)[hour]
        if self._source == "feeder":
            p_kw, q_kvar = p_kw * error, q_kvar * error
        if metered := self.metered:
            powers = metered.expected(first, end, error)
            p_kw[:, metered.columns], q_kvar[:, metered.columns] = powers[:, 0], powers[:, 1]
        return self._demands(first, p_kw, q_kvar)

    def _demands(self, first: int, p_kw: Matrix, q_kvar: Matrix) -> list[Demand]:
        return [
            Demand(
                clock_hour=float(self._clock_hours[step] % 24),
                p_kw=self._grid.load_scale * p,
                q_kvar=self._grid.load_scale * q,
                generation=self._generation[step],
            )
            for step, (p, q) in enumerate(zip(p_kw, q_kvar, strict=True), first)
        ]

    def _powers(self, first: int, end: int, seed: int | None) -> tuple[Matrix, Matrix]:
        clock_hours = self._clock_hours[first:end]
        if self._source == "feeder":
            return self._curves.means(clock_hours, self._axis.step_hours)
        if self._source != "residential":
            p_kw, q_kvar = np.zeros((2, end - first, self._loads))
            return p_kw, q_kvar
        p_kw, q_kvar = self._curves.peak_kw, self._curves.peak_kvar
        shares = household_shares(
            clock_hours, self._axis.step_hours, p_kw, seed, self._grid.seasons
        )
        powers = shares * p_kw, shares * q_kvar
        # A generator that followed the households would feed most at the evening peak.
        if (feeds := p_kw < 0).any():
            own = self._curves.means(clock_hours, self._axis.step_hours)
            return np.where(feeds, own[0], powers[0]), np.where(feeds, own[1], powers[1])
        return powers
