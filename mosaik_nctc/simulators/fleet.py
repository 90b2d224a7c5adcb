"""Fleet: one aggregator's real devices and their owners."""

import numpy as np

from mosaik_nctc._arrays import Vector, sum_by
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.parties.messages import Award, Bid, Power
from mosaik_nctc.simulators.adapter import Inbox, Party, Setup
from mosaik_nctc.simulators.inbox import bad_message

ROUNDING_KW = 1e-5


class FleetSetup(Setup):
    aggregator: str
    seed: int
    forecast: ForecastSettings
    base_price: float
    contracts: Contracts
    private: dict[str, Json]
    checks_awards: bool = False
    """For a user's own aggregator, whose books would be wrong if a device drew something else."""


class Fleet(Party[FleetSetup]):
    SETUP = FleetSetup
    INPUTS = ("award",)
    OUTPUTS = ("bid", "power")

    def prepare(self) -> None:
        setup = self.setup
        around = Surroundings(
            setup.aggregator, setup.seed, self.axis, setup.forecast, setup.base_price
        )
        self._owners = {
            kind: KINDS[kind].owners(setup.private[kind], setup.contracts.names[rows], around)
            for kind, rows in setup.contracts.rows.items()
        }
        for kind, state in (setup.state or {}).items():
            self._owners[kind].restore(state)

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        if award := inbox.one("award", Award):
            return self._draw(step, award)
        outlook = None
        if step == day.first:
            outlook = {kind: own.begin_day(day).encode() for kind, own in self._owners.items()}
        self._bids = {kind: own.bids(step) for kind, own in self._owners.items()}
        bids = {kind: own.encode() for kind, own in self._bids.items()}
        return self.send("bid", Bid(step=step, bids=bids, outlook=outlook))

    def _draw(self, step: int, award: Award) -> None:
        contracts = self.setup.contracts
        power_kw = np.zeros(len(contracts.names))
        for kind, owners in self._owners.items():
            power_kw[contracts.rows[kind]], tables = owners.advance(step, award.power_kw[kind])
            self.record(tables)
            if self.setup.checks_awards:
                self._check(award, kind, power_kw[contracts.rows[kind]])
        p_kw = contracts.per_connection(power_kw)
        self.send("power", Power(step=step, connections=contracts.connections, p_kw=p_kw))
        drawing = np.flatnonzero(power_kw)
        rows = {
            "device": [contracts.names[device] for device in drawing],
            "p_kw": power_kw[drawing].tolist(),
            "q_kvar": (power_kw * contracts.kvar_per_kw + 0.0)[drawing].tolist(),
        }
        self.record({"dispatch": rows})

    def _check(self, award: Award, kind: str, drawn_kw: Vector) -> None:
        contracts = self.setup.contracts
        awarded_kw = sum_by(self._bids[kind].device, award.power_kw[kind], len(drawn_kw))
        for device in np.flatnonzero(np.abs(awarded_kw - drawn_kw) > ROUNDING_KW):
            raise bad_message(
                f"Aggregator-{self.setup.aggregator}",
                "award",
                f"power_kw.{kind}: in step {award.step} it gives {awarded_kw[device]:g} kW to "
                f"{contracts.names[contracts.rows[kind]][device]}, whose bid allows only "
                f"{drawn_kw[device]:g} kW",
            )

    def save(self) -> Json:
        return {kind: owners.save() for kind, owners in self._owners.items()}
