"""The view of a DSO that has only its records and its meters."""

from contextlib import closing, suppress

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc._wire import Json, Wire, WireVector
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.belief.contradiction import Contradictions, without_power_flow
from mosaik_nctc.grid.belief.estimator import Day, Estimate, Estimator
from mosaik_nctc.grid.belief.fitting import refitted
from mosaik_nctc.grid.belief.history import HOURS, History
from mosaik_nctc.grid.belief.margins import COLUMNS, GAIN, KINDS, Margins
from mosaik_nctc.grid.belief.meters import MeterPlan, Readings
from mosaik_nctc.grid.belief.records import Fit, NetworkRecords
from mosaik_nctc.grid.belief.solvable import nominal_demand
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.engine_pool import Lease
from mosaik_nctc.grid.injections import including
from mosaik_nctc.grid.linear.electrical_distance import self_sensitivity
from mosaik_nctc.grid.linear.linearised import GridModel
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.view import GridView, Telemetry
from mosaik_nctc.inputs.synthetic import household_curve
from mosaik_nctc.inputs.timeaxis import TimeAxis


class Expectation(Wire):
    """What the DSO went by in a step whose readings are still to come. Margins are in gains."""

    step: int
    values: WireVector
    margins: WireVector
    plan_margins: WireVector


class MeteredView(GridView):
    def __init__(
        self,
        grid: GridSettings,
        axis: TimeAxis,
        plan: MeterPlan,
        seer: Profiles | None,
        state: Json,
    ) -> None:
        """Only with perfect forecasts is there a `seer`, which knows the real base load."""
        self.axis, self._plan, self._seer = axis, plan, seer
        self.connections = [connection.name for connection in plan.traded]
        self._records = NetworkRecords(grid, plan.settings, plan.seed)
        self._fit = self._next_fit = Fit.decode(state.get("fit", {}))
        no_evidence = np.zeros((len(self._records.services), 3))
        self._evidence = np.array(state.get("evidence", no_evidence)).reshape(-1, 3)
        first = Margins.first(plan.settings.risk_pct).encode()
        self._margins = Margins.decode(state.get("margins", first))
        self._plan_margins = Margins.decode(state.get("plan_margins", first))
        self._contradictions = Contradictions(axis, state.get("contradicted", 0))
        self._injected = [Connection.decode(own) for own in state.get("injected", [])]
        self._build()
        self._start_history(state)
        self.positions = tuple(state.get("positions", self._estimator.circuit.controls.initial))

    def _build(self) -> None:
        self._estimator = Estimator(self._records, self._fit, self._plan, self.axis, self._injected)
        self.model: GridModel = self._estimator.model

    def _start_history(self, state: Json) -> None:
        """At first it expects a standard household's day of each load, scaled to its kW."""
        estimator, shares = self._estimator, household_curve().reshape(HOURS, -1).mean(1)
        nothing = np.zeros(estimator.residuals.stop)
        standard = [estimator.with_kva(nothing, share * estimator.rated_kva) for share in shares]
        self._history = History(np.array(standard), state.get("history", {}))
        self._awaited = [Expectation.decode(own) for own in state.get("awaited", [])]
        self._today: Day = []

    def begin_day(self) -> None:
        if self._next_fit != self._fit:
            self.close()
            self._fit = self._next_fit
            self._build()
        self.model.flow.restart()
        self._day_margins = np.maximum(self._plan_margins.gains, self._margins.gains)

    def update(self, telemetry: Telemetry) -> None:
        """Of the telemetry's demand it reads only the metered places, and only without a delay."""
        if telemetry.injected != self._injected:
            self.close()
            self._injected = telemetry.injected
            self._build()
            self._start_history({})
        self._step, self._found = telemetry.step, Json()
        readings, estimator = telemetry.readings, self._estimator
        if readings and readings.places == estimator.places.metered_names:
            self._take(readings)
        delay = self._plan.settings.delay_steps(self.axis.step_s)
        age_hours = max(delay, 1) * self.axis.step_hours
        values = self._history.expected(estimator.hour(self._step), age_hours)
        self._live = None if delay else telemetry.demand
        self._awaited.append(
            Expectation(
                step=self._step,
                values=values,
                margins=self._margins.gains,
                plan_margins=self._day_margins,
            )
        )
        del self._awaited[: -max(delay, 1)]
        self.expect_unsteered(np.zeros((len(self._plan.unsteered), 1)))
        if self._step + 1 == self.axis.day_of(self._step).end:
            self._end_day()

    def _take(self, readings: Readings) -> None:
        estimator, self.positions = self._estimator, readings.positions
        usual = self._history.usual(hour := estimator.hour(readings.step))
        try:
            estimate = estimator.estimate(readings, usual)
        except ConvergenceError:
            self._contradictions.add(readings, without_power_flow(estimator, readings, usual))
            return
        self._found = self._contradictions.check(estimator, readings, estimate)
        self._history.add(hour, estimate.values)
        self._today.append((readings, estimate))
        then = next((own for own in self._awaited if own.step == readings.step), None)
        if then and (risk_pct := self._plan.settings.risk_pct):
            broken = self._curable(readings, estimate, then.values, then.margins)
            needed = estimate.depth / GAIN
            self._margins = self._margins.tuned(risk_pct, broken, then.margins + needed)
            broken = self._curable(readings, estimate, usual, then.plan_margins)
            needed += then.plan_margins
            self._plan_margins = self._plan_margins.tuned(risk_pct, broken, needed)

    def _curable(
        self, readings: Readings, estimate: Estimate, expected: Vector, margins: Vector
    ) -> Vector:
        """`estimate.broken`, where the DSO expected the power that was drawn to keep its margins.

        Where it did not, its rules could not or would not cut, and more margin would not help.
        """
        if not estimate.broken.any():
            return estimate.broken
        demand = self._estimator.demand(readings.step, expected, GAIN * margins)
        point = self.model.point(demand, readings.device_kw, readings.positions, losses=False)
        excess = point.assessment.excess()
        gains = np.array([excess[kind].max(initial=0) for kind in KINDS]) / GAIN
        doubt = 1 + self._plan.settings.meter_error_pct / 2  # of what was drawn, in gains
        return np.asarray(estimate.broken * (gains < doubt) * point.exact)

    def _end_day(self) -> None:
        if self._plan.settings.fit_model:
            self._next_fit, self._evidence = refitted(
                self._fit, self._evidence, self._records.services, self._estimator, self._today
            )
        if self._next_fit.phases != self._fit.phases:
            self._estimate_again()
            self._margins = self._margins.after_fit(self._day_margins)
            self._plan_margins = self._plan_margins.after_fit(self._day_margins)
        self._history.end_day()
        if self._next_fit != self._fit:
            self._history.forget(self._estimator.residuals)
        self._today = []

    def _estimate_again(self) -> None:
        """Power that was booked on a wrong phase has passed for unmetered load all day, and would
        be expected again at those hours."""
        fitted = Estimator(self._records, self._next_fit, self._plan, self.axis, self._injected)
        self._history.begin_day()
        with closing(fitted.circuit):
            for readings, _ in self._today:
                hour = fitted.hour(readings.step)
                with suppress(ConvergenceError):
                    estimate = fitted.estimate(readings, self._history.usual(hour))
                    self._history.add(hour, estimate.values)

    def expect_unsteered(self, power_kw: Matrix) -> None:
        """One column is what they draw now. More are their own forecast, which only a seer has."""
        self._unsteered_kw = power_kw
        if self._live is not None and power_kw.shape[1] == 1:
            now, estimator = self._awaited[-1], self._estimator
            kva, places = estimator.kva(now.values), estimator.places
            kva[places.metered] = places.shown_kva(self._step, self._live, power_kw[:, 0])
            self._awaited[-1] = now.model_copy(
                update={"values": estimator.with_kva(now.values, kva)}
            )

    def present(self) -> Demand:
        now = self._awaited[-1]
        return self._estimator.demand(self._step, now.values, GAIN * now.margins)

    def native(self) -> Demand | None:
        if not (count := len(self._plan.unsteered)):
            return None
        demand = self.present()
        keep = np.arange(len(demand.p_kw)) < len(demand.p_kw) - count
        own = {"p_kw": keep * demand.p_kw, "q_kvar": keep * demand.q_kvar, "unsteered_kw": 0.0}
        return demand.model_copy(update=own)

    def forecast(self, first: int, end: int) -> list[Demand]:
        estimator, steps = self._estimator, range(first, end)
        values = [self._history.usual(estimator.hour(step)) for step in steps]
        for slot, real in enumerate(self._seer.real(first, end) if self._seer else ()):
            known = slot < self._unsteered_kw.shape[1]
            unsteered_kw = self._unsteered_kw[:, slot * known] * known
            unforeseen = np.zeros(len(self._injected))
            kva = estimator.places.kva(including(real, unforeseen, unforeseen), unsteered_kw)
            values[slot] = estimator.with_kva(values[slot], kva)
        margins = GAIN * self._day_margins
        return [estimator.demand(*own, margins) for own in zip(steps, values, strict=True)]

    def sag_pu_per_kw(self) -> Vector:
        with closing(Lease(self._records.real_grid, self._plan.traded)) as real:
            idle, positions = nominal_demand(real.flow, 0), real.flow.circuit.controls.initial
            return self_sensitivity(GridModel(real.flow), idle, positions)

    def record(self) -> Json:
        row = dict(zip(COLUMNS, (GAIN * self._margins.gains).tolist(), strict=True))
        planned = zip(COLUMNS, (GAIN * self._day_margins).tolist(), strict=True)
        row |= {f"plan_{name}": margin for name, margin in planned}
        phases, fit = self._records.wrong_phases | self._fit.phases, self._fit
        moved = [s for s in self._records.services if phases.get(s.loads[0], s.phase) != s.phase]
        return {
            **row,
            **dict.fromkeys(("error_pu", "error_at", "error_pct", "broken")),
            **self._found,
            "impedance_scale": fit.impedance_scale,
            "source_shift_pu": fit.source_pu,
            "moved_customers": sum(len(service.loads) for service in moved),
        }

    def save(self) -> Json:
        return {
            "fit": self._next_fit.encode(),
            "evidence": self._evidence.tolist(),
            "margins": self._margins.encode(),
            "plan_margins": self._plan_margins.encode(),
            "contradicted": self._contradictions.steps,
            "injected": [connection.encode() for connection in self._injected],
            "history": self._history.save(),
            "awaited": [own.encode() for own in self._awaited],
            "positions": list(self.positions),
        }

    def close(self) -> None:
        self._estimator.circuit.close()
