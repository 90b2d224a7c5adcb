"""Runs a scenario, and keeps what was said in the rounds of its first negotiation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.mechanisms.dayahead.protocol import Pool, Proposal, Reply, Round
from mosaik_nctc.results.reader import Results
from mosaik_nctc.scenario import bundled
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.scenario.schema import Scenario, seed_of
from mosaik_nctc.simulation.prepare import PreparedRun, prepare
from mosaik_nctc.simulation.stepping import Simulation

KWH_PER_MWH = 1e3


@dataclass(frozen=True)
class Flows:
    """A plan in AC power flow, per step."""

    table: pd.DataFrame
    step_hours: float

    @property
    def loss_mwh(self) -> float:
        return float(self.table.loss_kw.sum()) * self.step_hours / KWH_PER_MWH

    @property
    def energy_mwh(self) -> float:
        return float(self.table.source_kw.sum()) * self.step_hours / KWH_PER_MWH

    @property
    def v_min_pu(self) -> float:
        return float(self.table.v_min_pu.min())

    def figures(self) -> dict[str, float]:
        """The columns of the papers' tables."""
        return {
            "losses, MWh": self.loss_mwh,
            "energy, MWh": self.energy_mwh,
            "lowest voltage, pu": self.v_min_pu,
        }


def replay(study: PreparedRun, power_kw: Matrix, grid: GridSettings | None = None) -> Flows:
    """This power per connection, on the study's feeder or another. Only the run's steps count."""
    with Circuit(grid or study.scenario.grid) as circuit:
        flow = PowerFlow(circuit, study.connections)
        demands = Profiles(circuit, study.axis, seed_of(study.scenario, "behaviour")).real(
            0, study.axis.steps
        )
        states = [
            flow.solve(demand, kw, circuit.controls.initial, act=True)
            for demand, kw in zip(demands, power_kw.T, strict=False)
        ]
    rows = [(s.device_kw.sum(), s.v_pu.min(), s.loss_kw, s.source_kw) for s in states]
    columns = ["flexible_kw", "v_min_pu", "loss_kw", "source_kw"]
    return Flows(pd.DataFrame(rows, columns=columns), study.axis.step_hours)


@dataclass
class PaperRun:
    """Matrices are connections by slots, and lists have one per round.

    They are the plans as negotiated. Without bounds, the devices can only come near them.
    """

    scenario: Scenario
    results: Results = field(init=False)
    seconds: float = 0.0
    connections: list[str] = field(default_factory=list)
    proposals: list[dict[str, Proposal]] = field(default_factory=list)
    offered_kw: list[Matrix] = field(default_factory=list)
    accepted_kw: list[Matrix] = field(default_factory=list)
    prices: list[Matrix] = field(default_factory=list)
    last_reply: Reply | None = None
    _agreed: bool = False

    def simulate(self) -> None:
        simulation = Simulation(self.scenario)
        simulation._loop.coordinator.on_round = self._record_round
        while not simulation.done:
            simulation.step()
        self.results = simulation.results()

    def _record_round(self, proposals: dict[str, Proposal], reply: Reply, verdict: Round) -> None:
        if self._agreed:
            return
        self._agreed, self.connections, self.last_reply = verdict.agreed, reply.connections, reply
        pool, slots = Pool(reply.connections, proposals), reply.accepted_kw.shape[1]
        self.proposals.append(proposals)
        self.offered_kw.append(pool.offered_kw(proposals, slots))
        self.accepted_kw.append(reply.accepted_kw)
        self.prices.append(verdict.price)

    @cached_property
    def study(self) -> PreparedRun:
        return prepare(self.scenario)

    @cached_property
    def before(self) -> Flows:
        return replay(self.study, self.offered_kw[0])

    @cached_property
    def after(self) -> Flows:
        return replay(self.study, self.offered_kw[-1])

    @property
    def rounds(self) -> int:
        return int(self.results.summary["rounds"])

    @property
    def objective(self) -> float:
        return float(self.results.summary["objective"])

    def row(self, bus: int) -> int:
        return self.connections.index(f"{bus}.1.2.3")

    def power_kw(self, aggregator: str, round_: int = -1) -> Vector:
        return np.asarray(
            self.proposals[round_][aggregator].power_kw.sum(0)[: self.study.axis.steps]
        )

    def cost(self, aggregator: str, round_: int = -1) -> float:
        """Its energy at day-ahead prices."""
        axis, price = self.study.axis, self.study.prices.day_ahead
        return axis.step_hours * float(self.power_kw(aggregator, round_) @ price[: axis.steps])

    def over_time(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        times = self.results.feeder.time
        return pd.DataFrame(
            {"time": times} | {k: np.asarray(v)[: len(times)] for k, v in columns.items()}
        )

    def convergence(self, bus: int, slot: int) -> pd.DataFrame:
        at = self.row(bus), slot
        return pd.DataFrame(
            {
                "round": np.arange(len(self.prices)) + 1,
                "price": [price[at] for price in self.prices],
                "aggregators_kw": [kw[at] for kw in self.offered_kw],
                "dso_kw": [kw[at] for kw in self.accepted_kw],
            }
        )


class RunCache:
    """Runs each case once, however many studies ask for it."""

    def __init__(self, on_run: Callable[[], None] = lambda: None) -> None:
        self._on_run = on_run
        self._runs: dict[str, PaperRun] = {}

    def __call__(self, base: str | Scenario, overrides: Mapping[str, Any]) -> PaperRun:
        """`base` is a scenario, or the name of a bundled one."""
        scenario = load_scenario(
            bundled.studies()[base] if isinstance(base, str) else base, overrides
        )
        if (key := scenario.model_dump_json()) not in self._runs:
            self._on_run()
            run, started_s = PaperRun(scenario), process_time()
            run.simulate()
            run.seconds = process_time() - started_s
            self._runs[key] = run
        return self._runs[key]


def centrally(method: str) -> dict[str, Any]:
    return {"day_ahead.method": "central", "day_ahead.central_problem": method}


def gap_pct(ours: float, optimum: float) -> float:
    """Negative where a plan passes a limit that the optimum keeps."""
    return 100 * (ours - optimum) / max(abs(optimum), 1e-6)
