"""Gateway: where outside simulators hand prices, base load and injections to a scenario."""

from typing import Any

import numpy as np
from mosaik_api_v3.types import CreateResultChild

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.testbed.buses import Buses
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.parties.messages import Injections, OutsideLoad, OutsidePrices
from mosaik_nctc.parties.party import Party, Setup
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.inbox import Inbox
from mosaik_nctc.simulators.testbed.held_inputs import BUS_INPUTS, HeldInputs, finite

MARKET = "Market"
MODELS = {
    MARKET: ["day_ahead_prices", "regulating_price"],
    "Bus": list(BUS_INPUTS),
    "Load": ["P[MW]", "Q[MVar]"],
}


class GatewaySetup(Setup):
    grid: GridSettings
    perfect_forecast: bool
    has_regulating_prices: bool


class Gateway(Adapter[Party[GatewaySetup]]):
    """Its children are sampled as each step starts."""

    SETUP, PARTY = GatewaySetup, Party
    OUTPUTS = ("outside_prices", "outside_load")
    CHILDREN = MODELS
    _circuit: Circuit | None = None

    def prepare(self) -> None:
        self._circuit = circuit = Circuit(self.party.setup.grid)
        self._buses = Buses(circuit)
        self._bus = {f"Bus-{k}": bus for k, bus in enumerate(self._buses.phases)}
        self._load = {f"Load-{k}": load for k, load in enumerate(circuit.loads)}
        self._names = self._bus | {eid: load.name for eid, load in self._load.items()}
        self._held = HeldInputs({eid: f"{eid.split('-')[0]} {n}" for eid, n in self._names.items()})
        self._market = HeldInputs({MARKET: "the market"})
        self._day_ahead: Json = {}

    def finalize(self) -> None:
        if self._circuit:
            self._circuit.close()

    def children(self) -> list[CreateResultChild]:
        named: list[Any] = [
            {"eid": eid, "type": eid.split("-")[0], "extra_info": {"name": name}}
            for eid, name in self._names.items()
        ]
        return [{"eid": MARKET, "type": MARKET}, *named]

    def act(self, inbox: Inbox) -> None:
        step, day = self.party.step, self.party.day
        self._held.take(inbox.by_entity)
        market = dict(inbox.by_entity.get(MARKET, {}))
        self._day_ahead |= market.pop("day_ahead_prices", {})
        self._market.take({MARKET: market})
        self.send("outside_load", self._outside_load(step))
        self.send("outside_prices", self._outside_prices(step, day))

    def _outside_load(self, step: int) -> OutsideLoad:
        connections, kva = self._buses.spread(self._held.bus_kva(self._bus))
        p_kw, q_kvar = {}, {}
        for eid in dict.fromkeys(eid for eid, _ in self._held.values if eid in self._load):
            load = self._load[eid]
            if (p_mw := self._held.total(eid, "P[MW]")) is not None:
                p_kw[load.name] = 1e3 * p_mw
                q_kvar[load.name] = 1e3 * p_mw * load.q_kvar / load.p_kw if load.p_kw else 0.0
            if (q_mvar := self._held.total(eid, "Q[MVar]")) is not None:
                q_kvar[load.name] = 1e3 * q_mvar
        injections = Injections(connections=connections, p_kw=kva.real, q_kvar=kva.imag)
        return OutsideLoad(
            step=step, p_kw=p_kw, q_kvar=q_kvar, injections=injections if connections else None
        )

    def _outside_prices(self, step: int, day: PlanningDay) -> OutsidePrices:
        day_ahead = self._planned_prices(day) if step == day.first and self._day_ahead else None
        regulating = None if self.party.setup.has_regulating_prices else day_ahead
        if self._market.values:
            if self.party.setup.perfect_forecast:
                raise InputError(
                    "forecast.perfect needs the regulating prices in advance, and an outside "
                    "simulator sends them step by step. Turn it off, or name a price file."
                )
            now = self._market.agreed(MARKET, "regulating_price")
            regulating = np.r_[now, [] if regulating is None else regulating[1:]]
        return OutsidePrices(step=step, day_ahead=day_ahead, regulating=regulating)

    def _planned_prices(self, day: PlanningDay) -> Vector:
        (sender, sent), *others = self._day_ahead.items()
        steps, target = day.end - day.first, "day_ahead_prices of the market"
        if others:
            raise InputError(f"{' and '.join(self._day_ahead)} both send {target}. Connect one.")
        listed = sent.tolist() if isinstance(sent, np.ndarray) else sent
        if not isinstance(listed, list | tuple) or len(listed) < steps:
            got = f"{len(listed)} prices" if isinstance(listed, list | tuple) else f"{sent!r:.60}"
            raise InputError(
                f"{sender} sent {got} as {target}. A plan needs a list with one price per kWh for "
                f"each step from now on: {steps} for this day, or {day.slots} with its look-ahead."
            )
        prices = [finite(sender, f"entry {k} of {target}", p) for k, p in enumerate(listed)]
        per_day = round(24 / self.party.axis.step_hours)
        while len(prices) < day.slots:  # as where a price file ends: its last day repeats
            prices.append(prices[-per_day] if len(prices) >= per_day else prices[-1])
        return np.array(prices[: day.slots])
