"""DSO: negotiates on its own copy of the feeder, grants envelopes, and checks each step in AC."""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._wire import WireVector
from mosaik_nctc.dayahead.methods import METHODS
from mosaik_nctc.dayahead.operator import OperatorDay, Outlook
from mosaik_nctc.dayahead.protocol import Pool, Proposal
from mosaik_nctc.dayahead.settings import DayAheadSettings
from mosaik_nctc.grid.baseload import Profiles
from mosaik_nctc.grid.circuit import Circuit
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.model import GridModel
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.realtime.check import Requests, check
from mosaik_nctc.realtime.settings import RealTimeSettings
from mosaik_nctc.settlement.ledger import DSO as DSO_NAME
from mosaik_nctc.simulators.messages import Answer, Metering, Offer, Request, Signal, Taps
from mosaik_nctc.simulators.party import Inbox, Party, Setup


class DSOSetup(Setup):
    grid: GridSettings
    seed: int
    forecast: ForecastSettings
    connections: list[Connection]
    day_ahead: DayAheadSettings
    day_ahead_price: WireVector
    price_level: float
    real_time: RealTimeSettings


class DSO(Party[DSOSetup]):
    SETUP = DSOSetup
    INPUTS = ("offer", "signal", "metering", "taps")
    OUTPUTS = ("answer",)
    MEASURED = ("taps",)
    _circuit: Circuit | None = None
    _allowed: Vector | None

    def prepare(self) -> None:
        self._method = METHODS[self.setup.day_ahead.method]
        self._circuit = circuit = Circuit(self.setup.grid)
        self._profiles = Profiles(circuit, self.axis, self.setup.seed)
        self._model = GridModel(circuit, self.setup.connections)
        self._positions = circuit.controls.initial

    def finalize(self) -> None:
        if self._circuit:
            self._circuit.close()

    def begin_day(self, day: PlanningDay) -> None:
        self._model.flow.restart()
        self._day: OperatorDay | None = None

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        if metering := inbox.one("metering", Metering):
            self._demand, self._allowed = metering.demand, None
            if taps := inbox.one("taps", Taps):
                self._positions = taps.positions
        offers = sorted(inbox.all("offer", Offer), key=lambda offer: offer.aggregator)
        proposals = {offer.aggregator: offer.proposal for offer in offers if offer.proposal}
        requests = {offer.aggregator: offer.request for offer in offers if offer.request}
        signal = inbox.one("signal", Signal)
        if requests:
            self.send("answer", self._check(step, step - day.first, requests))
        elif proposals and offers[0].phase == "plan":
            self.send("answer", self._reply(day, proposals, signal))
        elif proposals:
            self.send("answer", self._commit(day, proposals, signal))

    def _reply(
        self, day: PlanningDay, proposals: dict[str, Proposal], signal: Signal | None
    ) -> Answer:
        setup = self.setup
        if self._method is None or not setup.connections:
            return Answer(step=day.first, phase="plan")
        if self._day is None:
            outlook = Outlook(
                forecast=self._profiles.forecast(day.first, day.horizon_end, setup.forecast),
                positions=self._positions,
                day_ahead_price=setup.day_ahead_price[day.first : day.horizon_end],
                price_level=setup.price_level,
                step_hours=self.axis.step_hours,
            )
            self._day = OperatorDay(self._method, setup.day_ahead, self._model, outlook, proposals)
        reply = self._day.reply(proposals, signal.quote if signal else None)
        return Answer(step=day.first, phase="plan", reply=reply)

    def _commit(
        self, day: PlanningDay, proposals: dict[str, Proposal], signal: Signal | None
    ) -> Answer:
        self._rows = Pool(self._model.connections, proposals).rows
        self._agreed_kw = np.concatenate(
            [p.power_kw.reshape(-1, day.slots) for p in proposals.values()]
        )
        if self._day is None or signal is None or signal.quote is None:
            self._agreed_kw *= 0  # nothing was agreed with the network, so nothing comes first
            return Answer(step=day.first, phase="commit")
        outcome, self._day = self._day.commit(proposals, signal.quote.price), None
        self.record_rows("plans", "party cost unserved_kwh", [(DSO_NAME, outcome.loss_cost, 0.0)])
        rows = [
            (self.axis.time_s(day.first + slot), "day_ahead", limit, element)
            for slot, limit, element in outcome.binding
            if day.first + slot < day.end
        ]
        self.record_rows("limits", "time stage limit element", rows)
        return Answer(step=day.first, phase="commit", grants=outcome.grants)

    def _check(self, step: int, slot: int, requests: dict[str, Request]) -> Answer:
        asked = Requests(
            connection=np.concatenate([self._rows[name] for name in requests]),
            power_kw=np.concatenate([request.power_kw for request in requests.values()]),
            firm_kw=np.concatenate([request.firm_kw for request in requests.values()]),
            agreed_kw=self._agreed_kw[:, slot],
        )
        as_allowed = self._allowed is not None and np.allclose(
            asked.power_kw, self._allowed, 0, 1e-9
        )
        checks = self.setup.real_time.checks(negotiated=self._method is not None)
        if not checks or as_allowed or not asked.power_kw.any():
            return Answer(step=step, phase="dispatch")
        verdict = check(self._model, self._demand, self._positions, asked)
        self._allowed = allowed_kw = verdict.allowed_kw
        if np.array_equal(allowed_kw, asked.power_kw):
            return Answer(step=step, phase="dispatch")
        owner = [name for name in requests for _ in self._rows[name]]
        cut = [
            (
                owner[i],
                self._model.connections[asked.connection[i]],
                float(asked.power_kw[i]),
                float(allowed_kw[i]),
            )
            for i in np.flatnonzero(np.abs(asked.power_kw - allowed_kw) > 1e-9)
        ]
        self.record_rows("caps", "aggregator connection asked_kw allowed_kw", cut)
        rows = [(self.axis.time_s(step), "real_time", *limit) for limit in verdict.binding]
        self.record_rows("limits", "time stage limit element", rows)
        ends = np.cumsum([len(self._rows[name]) for name in requests])
        caps_kw = dict(zip(requests, np.split(allowed_kw, ends), strict=False))
        return Answer(step=step, phase="dispatch", caps_kw=caps_kw)
