"""What the feeder's own customers draw, and what the DSO expects them to draw."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.circuit import Circuit
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.generation import OwnGeneration
from mosaik_nctc.grid.metered import Metered
from mosaik_nctc.grid.shapes import Shapes
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.streams import factors, stream
from mosaik_nctc.inputs.synthetic import household_shares
from mosaik_nctc.inputs.timeaxis import TimeAxis

VARIABLE, FIXED = 0, 1


class Profiles:
    """Read it from a circuit before any power flow overwrites the loads' kW."""

    def __init__(self, circuit: Circuit, axis: TimeAxis, seed: int) -> None:
        self._axis, self._seed, self._grid = axis, seed, circuit.settings
        self._clock_hours = axis.clock_hours(axis.starts_s(0, axis.horizon_end))
        self._generation = OwnGeneration(circuit).set_points(self._clock_hours, axis.step_hours)
        self._p_kw = np.array([load.p_kw for load in circuit.loads])
        self._q_kvar = np.array([load.q_kvar for load in circuit.loads])
        self._multiplier = np.ones(len(circuit.loads))
        dss, shapes = circuit.dss, Shapes(circuit.dss)
        columns: dict[str, list[int]] = {}
        for column, load in enumerate(circuit.loads):
            dss.Loads.Idx(load.index)
            if (status := dss.Loads.Status()) == VARIABLE:
                self._multiplier[column] = circuit.load_multiplier
            if status != FIXED and (
                name := dss.Loads.Yearly() or dss.Loads.Daily() or dss.Loads.Duty()
            ):
                columns.setdefault(name.lower(), []).append(column)
        self._shaped = [(shapes.power(name), np.array(found)) for name, found in columns.items()]
        self.loads_without_shape = len(circuit.loads) - sum(map(len, columns.values()))
        grid = self._grid
        self._source = grid.unmetered_loads if grid.is_metered else grid.base_load
        try:
            self.metered = Metered(grid, circuit.loads, axis) if grid.is_metered else None
        except InputError as error:
            raise InputError(f"grid.base_load: {error}") from None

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
        spread = np.full((hour[-1] + 1, len(self._p_kw)), settings.base_load_error_pct / 100)
        rng = stream(self._seed, "base-load forecast", self._axis.time_s(first))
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
            return self._from_shapes(clock_hours)
        if self._source != "residential":
            p_kw, q_kvar = np.zeros((2, end - first, len(self._p_kw)))
            return p_kw, q_kvar
        p_kw, q_kvar = self._multiplier * self._p_kw, self._multiplier * self._q_kvar
        shares = household_shares(clock_hours, self._axis.step_hours, p_kw, seed)
        return shares * p_kw, shares * q_kvar

    def _from_shapes(self, clock_hours: Vector) -> tuple[Matrix, Matrix]:
        p_kw = np.tile(self._multiplier * self._p_kw, (len(clock_hours), 1))
        q_kvar = np.tile(self._multiplier * self._q_kvar, (len(clock_hours), 1))
        for (p_shape, q_shape, actual), columns in self._shaped:
            p = p_shape.means(clock_hours, self._axis.step_hours)[:, None]
            q = q_shape.means(clock_hours, self._axis.step_hours)[:, None] if q_shape else p
            if not actual:
                p_kw[:, columns] *= p
                q_kvar[:, columns] *= q
            else:  # kW as they stand, and without a reactive curve the load's own power factor
                nameplate_kw = np.where(self._p_kw[columns] == 0, np.inf, self._p_kw[columns])
                p_kw[:, columns] = p
                q_kvar[:, columns] = q if q_shape else p * self._q_kvar[columns] / nameplate_kw
        return p_kw, q_kvar
