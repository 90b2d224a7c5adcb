"""State estimation: from one step's readings and the DSO's model to what probably happened.

What the substation shows beyond the known draws is shared among the unmetered places, by their
size. What is then left at the meters, measured less modelled, is carried to the places without one
by kriging: two voltages err alike as far as the same loads move them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mosaik_nctc._arrays import Matrix, Phasors, Vector
from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.grid.belief.corrected import CorrectedDemand, CorrectedModel
from mosaik_nctc.grid.belief.kriging import Kriging
from mosaik_nctc.grid.belief.margins import KINDS
from mosaik_nctc.grid.belief.meters import MeterPlan, Places, Readings, branches_of
from mosaik_nctc.grid.belief.records import Fit, NetworkRecords
from mosaik_nctc.grid.belief.solvable import require_power_flow
from mosaik_nctc.grid.belief.substation import Substation
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.injections import attach
from mosaik_nctc.grid.limits import Assessment, with_base_case
from mosaik_nctc.grid.power_flow import PowerFlow, State
from mosaik_nctc.inputs.timeaxis import TimeAxis

# Sensitivities are taken at this share of the loads' kW, by adding this share to one at a time.
USUAL_SHARE, PROBE_SHARE = 0.3, 0.1
LEAST_SIZE_KW = 1.0
# The variance of a place's error is its size times 1 kW. The model's own errors act like this
# share of that at every place, metered or not.
MODEL_SHARE = 0.1
SOURCE_SPREAD_PU = 0.003
# A place counts on a phase of the substation that carries this share of its power.
LEAST_PHASE_SHARE = 0.15
SPREADS = 3
# Residuals beyond these scales are a fault of the model in one place, not a scatter in all.
MOST_VOLTAGE_SCALE, MOST_LOAD_SCALE = 5.0, 2.0


@dataclass(frozen=True)
class Estimate:
    values: Vector
    """As `Estimator.demand` takes them."""
    state: Assessment
    """Corrected, and without margins."""
    unexplained_kw: Vector
    """Per phase: the substation's power, less the losses and all that is metered."""
    broken: Vector
    """Per kind of limit: the probability that the devices broke one."""
    depth: Vector
    """Per kind of limit: by how much at most."""


Day = list[tuple[Readings, Estimate]]


class Estimator:
    """It owns the DSO's model. Its `values` are each place's kW and kvar, then the `residuals`:
    measured less modelled, at each voltage meter and then at each meter of loading."""

    def __init__(
        self,
        records: NetworkRecords,
        fit: Fit,
        plan: MeterPlan,
        axis: TimeAxis,
        injected: list[Connection],
    ) -> None:
        self.circuit = circuit = records.circuit(fit)
        try:
            self._build(records, plan, injected)
            self._clock_hours = axis.clock_hours(axis.starts_s(0, axis.horizon_end))
            self._generation = circuit.generation.set_points(self._clock_hours, axis.step_hours)
            self._prepare_gains(plan.settings.meter_error_pu)
        except ConvergenceError as error:
            circuit.close()
            raise InputError(f"dso: {error}. Lower the load, or the errors in [dso].") from None
        except BaseException:
            circuit.close()
            raise
        self.model.flow.restart()

    def _build(self, records: NetworkRecords, plan: MeterPlan, injected: list[Connection]) -> None:
        circuit, real_loads = self.circuit, records.real_loads
        self.places = places = Places(plan, real_loads, injected)
        traded = records.placed(circuit, plan.traded)
        further = records.placed(circuit, [*injected, *plan.unsteered])
        real = [own.name for own in (*plan.traded, *injected, *plan.unsteered)]
        # A load that is believed on another phase may meet devices that really are there.
        names = records.real_names(circuit.loads)
        names |= zip((own.name for own in (*traded, *further)), real, strict=True)
        column = {load.name: number for number, load in enumerate(circuit.loads)}
        columns, curves = [column[load.name] for load in real_loads], circuit.load_curves
        circuit.loads = [circuit.loads[own] for own in columns]  # as rules expect a demand's
        rated_kva = circuit.settings.load_scale * (curves.peak_kw + 1j * curves.peak_kvar)
        self.rated_kva: Phasors = np.r_[rated_kva[columns], np.zeros(len(further))]
        """Per place, as the records have it."""
        attach(circuit, further)
        self.terminals = [load.terminal for load in circuit.loads]
        self.model = CorrectedModel(PowerFlow(circuit, traded), names)
        require_power_flow(self.model.flow, records.real_grid)
        self.substation = Substation(circuit)
        metered = np.flatnonzero(places.metered)
        self._branches = branches_of(self.model.flow, [self.terminals[k] for k in metered])
        self.meter_names = [places.names[k] for k in metered for _ in self.terminals[k].branches]
        self.meter_names += [f"the substation's bus {self.substation.bus}"] * 3
        elements = [circuit.ratings.elements.index(name) for name in self.substation.elements]
        self._elements = np.array(elements, np.int64)
        self._in_series = self.model.sensitivities.network.in_series_with(self._elements)
        self._first_unsteered = len(places.names) - len(plan.unsteered)
        first = 2 * len(places.names)
        self.voltages = slice(first, first + len(self.meter_names))
        self.residuals = slice(first, self.voltages.stop + len(elements))

    def hour(self, step: int) -> int:
        return int(self._clock_hours[step] % 24)

    def _plain_demand(self, step: int, kva: Phasors) -> Demand:
        return Demand(
            clock_hour=float(self._clock_hours[step] % 24),
            p_kw=kva.real,
            q_kvar=kva.imag,
            generation=self._generation[step],
            unsteered_kw=float(kva.real[self._first_unsteered :].sum()),
        )

    def kva(self, values: Vector) -> Phasors:
        count = len(self.terminals)
        return values[:count] + 1j * values[count : 2 * count]

    def with_kva(self, values: Vector, kva: Phasors) -> Vector:
        return np.concatenate([kva.real, kva.imag, values[self.residuals]])

    def demand(self, step: int, values: Vector, margins: Vector) -> CorrectedDemand:
        loading = values[self.voltages.stop :]
        return CorrectedDemand(
            **vars(self._plain_demand(step, self.kva(values))),
            offset_pu=self._kriging.offset_pu(values[self.voltages]),
            offset_pct=self._in_series @ loading,
            margins=tuple(margins),
        )

    def at_meters(self, state: State) -> tuple[Phasors, Vector]:
        """The substation's power, and each meter's voltage, in this state of the model."""
        volts = self.model.sensitivities.network.all_volts(state)
        v_pu = np.r_[np.append(state.v_pu, 0)[self._branches], self.substation.v_pu(volts)]
        return self.substation.kva(volts), v_pu

    def _prepare_gains(self, noise_pu: float) -> None:
        size_kw = np.maximum(np.abs(self.rated_kva.real), LEAST_SIZE_KW)
        head, meters, customers, loading = self._per_kw(size_kw)
        head[np.abs(head) < LEAST_PHASE_SHARE] = 0
        self.phase_shares: Matrix = head.real
        """The substation's phases by places."""
        variance = size_kw * ~self.places.metered
        among = (head * variance) @ head.conj().T + 0.01 * LEAST_SIZE_KW * np.eye(len(head))
        self._sharing = np.linalg.solve(among, head * variance).conj().T

        def load_errors(per_kw: Matrix) -> Matrix:
            """Quantities by independent errors, once the substation has had its say."""
            return np.asarray((per_kw - ((per_kw @ self._sharing) @ head).real) * np.sqrt(variance))

        def errors(per_kw: Matrix) -> Matrix:
            source = SOURCE_SPREAD_PU * per_kw.any(1)
            own = per_kw * np.sqrt(MODEL_SHARE * size_kw)
            return np.column_stack([load_errors(per_kw), own, source])

        self._kriging = Kriging(errors(meters), errors(customers), self._branches, noise_pu)
        self._spread_pct = np.linalg.norm(load_errors(loading), axis=1)
        self._spread_pct[self._in_series.any(1)] = 0

    def _per_kw(self, size_kw: Vector) -> tuple[Phasors, Matrix, Matrix, Matrix]:
        """By places: the substation's power, the meters' and customers' voltages, the loadings."""
        flow, idle_kw = self.model.reduced_flow, np.zeros(len(self.model.connections))

        def quantities(kva: Phasors) -> Phasors:
            positions = self.circuit.controls.initial
            state = flow.solve(self._plain_demand(0, kva), idle_kw, positions, False, False)
            return np.concatenate([*self.at_meters(state), state.v_pu, state.loading_pct])

        usual_kva = USUAL_SHARE * self.rated_kva
        usual, slopes = quantities(usual_kva), []
        for place, more_kw in enumerate(PROBE_SHARE * size_kw):
            more_kva = more_kw * (np.arange(len(size_kw)) == place)
            slopes.append((quantities(usual_kva + more_kva) - usual) / more_kw)
        sizes = np.cumsum([3, len(self.meter_names), len(self.model.flow.customers.base_v)])
        head, meters, customers, loading = np.split(np.array(slopes).T, sizes)
        return head, meters.real, customers.real, loading.real

    def estimate(self, readings: Readings, usual: Vector) -> Estimate:
        """`usual` are the values expected at that hour. It raises `ConvergenceError`."""
        self._require_same_substation(readings)
        flow, metered, kva = self.model.reduced_flow, self.places.metered, self.kva(usual)
        kva[metered] = readings.p_kw + 1j * readings.q_kvar
        missing_kva = np.zeros(3, complex)
        for _ in range(1 if metered.all() else 3):  # the losses change with what is shared out
            kva = kva + self._sharing @ missing_kva
            plain = self._plain_demand(readings.step, kva)
            held = plain, readings.device_kw, readings.positions, False, False
            if (kvar := readings.inverter_kvar) is None:
                state = flow.solve(*held)
            else:  # or else it would take their effect for an error of its model
                state = self.model.flow.solve(*held, device_kvar=kvar)
            head_kva, v_pu = self.at_meters(state)
            missing_kva = readings.substation_kw + 1j * readings.substation_kvar - head_kva
        residual_pu = (readings.v_pu - v_pu) * (readings.v_pu > 0) * (v_pu > 0)
        loading_pct = zip(self.substation.elements, state.loading_pct[self._elements], strict=True)
        residual_pct = [readings.loading_pct.get(name, own) - own for name, own in loading_pct]
        values = np.r_[kva.real, kva.imag, residual_pu, residual_pct]
        demand = self.demand(readings.step, values, np.zeros(len(KINDS)))
        judged = self.model.judged(with_base_case(flow, demand, state))
        unexplained_kw = missing_kva.real + self.phase_shares @ (kva.real * ~metered)
        return Estimate(values, judged, unexplained_kw, *self._risk(judged, residual_pu))

    def _risk(self, state: Assessment, residual_pu: Vector) -> tuple[Vector, Vector]:
        """How far the meters are off in this step tells how far the other places may be.

        Lines in series count once, and all else as independent, which errs on the safe side.
        """
        scale = self._kriging.scale(residual_pu)
        excess, broken, depth = state.excess(), [], []
        spread_pu = min(scale, MOST_VOLTAGE_SCALE) * self._kriging.spread_pu
        spreads = spread_pu, spread_pu, min(scale, MOST_LOAD_SCALE) * self._spread_pct
        for kind, spread in zip(KINDS, spreads, strict=True):
            most = excess[kind] + SPREADS * spread
            near = most > 0
            spreads_left = -excess[kind][near] / (spread[near] + 1e-12)
            broken.append(1 - ndtr(np.unique(spreads_left.round(3))).prod())
            depth.append(most.max(initial=0))
        return np.array(broken), np.array(depth)

    def _require_same_substation(self, readings: Readings) -> None:
        if readings.substation != self.substation.bus:
            raise InputError(
                f"dso.feeder: the substation is at bus {self.substation.bus} in "
                f"{self.circuit.name}, and at bus {readings.substation} in the real feeder. Give "
                "both the same buses from the source to the first fork."
            )
