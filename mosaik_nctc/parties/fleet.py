"""Fleet: one aggregator's real devices and their owners."""

import numpy as np

from mosaik_nctc._arrays import Vector, sum_by
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.inverter import Inverters
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.outside import Outside
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.mechanisms.inverters import InverterSettings, inverter_rows
from mosaik_nctc.parties.messages import Award, Bid, Drawn, InverterPower, Power, bad_message
from mosaik_nctc.parties.party import Party, Setup

ROUNDING_KW = 1e-5


class FleetSetup(Setup):
    aggregator: str
    seed: int
    weather_seed: int
    forecast: ForecastSettings
    base_price: float
    contracts: Contracts
    private: dict[str, Json]
    checks_awards: bool = False
    """For a user's own aggregator: an award that a device cannot draw is a fault in it."""
    inverters: InverterSettings | None = None
    is_charged: bool = False
    """Whether the DSO's rules need each device's meter."""


class Fleet(Party[FleetSetup]):
    """In each step it bids, draws what it is awarded, and advances."""

    def __init__(self, setup: FleetSetup) -> None:
        super().__init__(setup)
        around = Surroundings(
            setup.aggregator,
            setup.seed,
            self.axis,
            setup.forecast,
            setup.base_price,
            weather_seed=setup.weather_seed,
        )
        rule, private = setup.inverters, setup.private
        self._inverter_rows = inverter_rows(setup.contracts) if rule and rule.curves else None
        if rule and rule.export_limit_pct is not None:
            limit = {"export_share": rule.export_limit_pct / 100}
            private = {
                kind: own | limit if KINDS[kind].feeds else own for kind, own in private.items()
            }
        self._owners = {
            kind: KINDS[kind].owners(private[kind], setup.contracts.names[rows], around)
            for kind, rows in setup.contracts.rows.items()
        }
        self.outside = {k: own for k, own in self._owners.items() if isinstance(own, Outside)}
        for kind, state in (setup.state or {}).items():
            self._owners[kind].restore(state)

    def begin_day(self) -> None:
        devices = len(self.setup.contracts.names)
        self._costs = {column: np.zeros(devices) for column in ("waiting_cost", "wear_cost")}

    def bid(self) -> Bid:
        outlook = None
        if self.step == self.day.first:
            outlook = {kind: own.begin_day(self.day).encode() for kind, own in self._owners.items()}
        self._bids = {kind: own.bids(self.step) for kind, own in self._owners.items()}
        bids = {kind: own.encode() for kind, own in self._bids.items()}
        return Bid(step=self.step, bids=bids, outlook=outlook)

    def draw(self, award: Award) -> Power:
        """What the devices take at this award, per connection. Only `advance` changes them."""
        setup, contracts = self.setup, self.setup.contracts
        self._drawn_kw: dict[str, Vector] = {}
        self.device_kw = np.zeros(len(contracts.names))
        for kind, owners in self._owners.items():
            self._drawn_kw[kind] = drawn_kw = owners.draw(self.step, award.power_kw[kind])
            if setup.checks_awards and kind not in self.outside:
                self._require_drawn(kind, award.power_kw[kind], drawn_kw)
            own_kw = self.device_kw[contracts.rows[kind]]
            own_kw[:] = sum_by(self._bids[kind].device, drawn_kw, len(own_kw))
        self._inverter_kvar = np.zeros(len(contracts.names))
        if (rows := self._inverter_rows) is None:
            return self._power(None)
        told_kw = self.device_kw[rows]
        return self._power(
            Inverters(
                connection=contracts.connection[rows],
                max_kw=contracts.max_kw[rows],
                power_kw=told_kw,
            )
        )

    def take_inverter_power(self, drawn: InverterPower) -> Power:
        """Replace what `draw` gave by what the inverters' curves left of it."""
        self.device_kw[self._inverter_rows] = drawn.p_kw
        self._inverter_kvar[self._inverter_rows] = drawn.q_kvar
        for kind, rows in self.setup.contracts.rows.items():
            if KINDS[kind].feeds:  # such a kind has one bid per device
                self._drawn_kw[kind] = self.device_kw[rows].copy()
        return self._power(None)

    def _power(self, inverters: Inverters | None) -> Power:
        contracts = self.setup.contracts
        return Power(
            step=self.step,
            aggregator=self.setup.aggregator,
            connections=contracts.connections,
            p_kw=contracts.per_connection(self.device_kw),
            device_kw=self.device_kw if self.setup.is_charged else None,
            inverters=inverters,
        )

    def advance(self) -> Drawn:
        """Move the devices on by one step at the power of `draw`, and report that per bid."""
        contracts = self.setup.contracts
        for kind, owners in self._owners.items():
            bids = self._bids[kind]
            for column, cost in owners.costs(bids, self._drawn_kw[kind]).items():
                np.add.at(self._costs[column][contracts.rows[kind]], bids.device, cost)
            for table, columns in owners.advance(self.step, self._drawn_kw[kind]).items():
                self.records.add(table, **columns)
        q_kvar = self.device_kw * contracts.kvar_per_kw + self._inverter_kvar
        drawing = np.flatnonzero((self.device_kw != 0) | (q_kvar != 0))
        self.records.add(
            "dispatch",
            device=[contracts.names[device] for device in drawing.tolist()],
            p_kw=self.device_kw[drawing].tolist(),
            q_kvar=(q_kvar + 0.0)[drawing].tolist(),
        )
        if self.step + 1 == self.day.end:
            self._record_costs()
        return Drawn(step=self.step, power_kw=self._drawn_kw)

    def _record_costs(self) -> None:
        contracts = self.setup.contracts
        for kind, rows in contracts.rows.items():
            self.records.add(
                "owner_costs",
                device=contracts.names[rows],
                kind=[kind] * contracts.counts[kind],
                stored_kwh=self._owners[kind].stored_kwh(self.step).tolist(),
                **{column: cost[rows].tolist() for column, cost in self._costs.items()},
            )

    def _require_drawn(self, kind: str, award_kw: Vector, drawn_kw: Vector) -> None:
        contracts = self.setup.contracts
        for bid in np.flatnonzero(np.abs(award_kw - drawn_kw) > ROUNDING_KW):
            device = contracts.names[contracts.rows[kind]][self._bids[kind].device[bid]]
            raise bad_message(
                f"Aggregator-{self.setup.aggregator}",
                "award",
                f"power_kw.{kind}: in step {self.step} it gives {award_kw[bid]:g} kW to {device}, "
                f"whose bid allows only {drawn_kw[bid]:g} kW",
            )

    def save(self) -> Json:
        return {kind: owners.save() for kind, owners in self._owners.items()}
