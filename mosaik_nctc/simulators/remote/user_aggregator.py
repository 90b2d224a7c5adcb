"""Hosts a user's own mosaik simulator as an aggregator: it passes the messages on, checks the
answers, and keeps the books from them."""

from datetime import datetime
from typing import Any, Literal

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.realtime.dispatch import Dispatch
from mosaik_nctc.parties.aggregator import AggregatorSetup, Books
from mosaik_nctc.parties.messages import (
    Award,
    Bid,
    Brief,
    KnownPrices,
    Offer,
    OutsidePrices,
    Signal,
)
from mosaik_nctc.simulators.adapter import Inbox, Party
from mosaik_nctc.simulators.aggregator import Aggregator
from mosaik_nctc.simulators.inbox import M, bad_message, read_message
from mosaik_nctc.simulators.remote import answer_checks
from mosaik_nctc.simulators.remote.client import Remote

Phase = Literal["plan", "commit", "dispatch"]
# The phase of the offer that answers each phase of a signal.
ANSWERS: dict[str, Phase] = {
    "round": "plan",
    "commit": "commit",
    "agreed": "dispatch",
    "cap": "dispatch",
}


class Host(Party[AggregatorSetup]):
    MODEL = "Aggregator"
    SETUP = AggregatorSetup
    INPUTS = Aggregator.INPUTS
    OUTPUTS = Aggregator.OUTPUTS
    _plan_kw: Matrix

    def __init__(self, guest: Remote) -> None:
        super().__init__()
        self._guest = guest

    def prepare(self) -> None:
        setup, axis = self.setup, self.axis
        self._books = Books(setup, axis, self.records)
        self._saved = (setup.state or {}).get("guest")
        meta = self._guest.call("init", self.sid, time_resolution=axis.step_s)
        try:
            attrs = meta["models"][self.MODEL]["attrs"]
            self._outputs = [*self.OUTPUTS, *(["state"] if "state" in attrs else [])]
        except (KeyError, TypeError):
            raise bad_message(
                self.sid, "meta", "models: it has no `Aggregator` with attrs"
            ) from None
        brief = Brief(
            step=setup.first_step,
            aggregator=setup.aggregator,
            start=datetime.fromtimestamp(axis.start_s, axis.zone).isoformat(),
            step_hours=axis.step_hours,
            steps=axis.steps,
            contracts=setup.contracts,
            currency=setup.prices.currency,
            price_level=setup.prices.level,
            base_price=setup.base_price,
            state=self._saved,
        )
        match self._guest.call("create", 1, self.MODEL, setup=brief.encode()):
            case [{"eid": str(eid)}]:
                self._guest_eid = eid
            case _:
                raise InputError(f"{self.sid}: `create` must return one entity, with its `eid`.")
        self._guest.call("setup_done")

    def finalize(self) -> None:
        self._guest.close()

    def save(self) -> Json:
        return {"books": self._books.save(), "guest": self._saved}

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        if outside := inbox.one("outside_prices", OutsidePrices):
            self._books.take_prices(outside)
        if bid := inbox.one("bid", Bid):
            self._bid, plans = bid, bid.outlook is not None
            prices = KnownPrices(
                step=step,
                expected=self._books.expected_price(step, day),
                planning=self._books.planning_price(day) if plans else None,
            )
            told = {"bid": bid.encode(), "prices": prices.encode()}
            self._offer(day, self._ask(step, told, "offer", Offer), "plan" if plans else "dispatch")
            if plans:
                self._own_kw = self._plan_kw
        elif signal := inbox.one("signal", Signal):
            told = {"signal": signal.encode()}
            if signal.phase == "go":
                return self._award(day, self._ask(step, told, "award", Award))
            if signal.phase == "agreed":
                self._agree(day, signal.grant)
            offer = self._ask(step, told, "offer", Offer)
            self._offer(day, offer, ANSWERS[signal.phase], signal)
        return None

    def _ask(self, step: int, told: Json, attr: str, kind: type[M]) -> M:
        eid, time = self._guest_eid, step - self.setup.first_step
        inputs = {eid: {name: {f"{self.sid}.{name}": value} for name, value in told.items()}}
        self._guest.call("step", time, inputs, time)
        data: Any = self._guest.call("get_data", {eid: self._outputs})
        said = data.get(eid) if isinstance(data, dict) else None
        if not isinstance(said, dict) or said.get(attr) is None:
            raise InputError(
                f"{self.sid} sent no `{attr}` in step {step}, in answer to `{min(told)}`. It "
                "must answer each message at once: docs/messages.md says with what."
            )
        if not isinstance(saved := said.get("state", self._saved), dict | None):
            raise bad_message(self.sid, "state", "it must be a JSON object")
        self._saved = saved
        return read_message(self.sid, attr, kind, said[attr], step)

    def _offer(
        self, day: PlanningDay, offer: Offer, phase: Phase, signal: Signal | None = None
    ) -> None:
        contracts, fault = self.setup.contracts, None
        if offer.aggregator != self.setup.aggregator:
            fault = f"aggregator: it must be {self.setup.aggregator!r}, not {offer.aggregator!r}"
        elif offer.phase != phase:
            fault = f"phase: it must be {phase!r} now, not {offer.phase!r}"
        elif offer.proposal and offer.request:
            fault = "proposal, request: only one of them may be given"
        elif phase == "dispatch":
            fault = answer_checks.request_fault(
                offer.request, contracts, signal.cap_kw if signal else None
            )
        else:
            agreed_kw = self._plan_kw if phase == "commit" else None
            fault = answer_checks.proposal_fault(offer.proposal, contracts, day.slots, agreed_kw)
        if fault:
            raise bad_message(self.sid, "offer", fault)
        if offer.proposal:
            self._plan_kw = offer.proposal.power_kw.reshape(-1, day.slots)
        if offer.request:
            self._requested_kw = offer.request.power_kw
        self.send("offer", offer)

    def _agree(self, day: PlanningDay, grant: Grant | None) -> None:
        if grant and grant.plan_kw is not None:
            self._plan_kw = grant.plan_kw.reshape(self._plan_kw.shape)
        self._books.agree(day, self._own_kw, self._plan_kw, grant)
        cost = self.axis.step_hours * float(self._plan_kw.sum(0) @ self._books.planning_price(day))
        self.record_rows("plans", "party cost unserved_kwh", [(self.setup.aggregator, cost, 0.0)])

    def _award(self, day: PlanningDay, award: Award) -> None:
        contracts = self.setup.contracts
        devices = {
            kind: rows.start + np.array(self._bid.bids[kind]["device"], np.int64)
            for kind, rows in contracts.rows.items()
        }
        if fault := answer_checks.award_fault(award, contracts, devices, self._requested_kw):
            raise bad_message(self.sid, "award", fault)
        device = np.concatenate([np.zeros(0, np.int64), *devices.values()])
        power_kw = np.concatenate([np.zeros(0), *(award.power_kw[kind] for kind in devices)])
        self._books.settle(award.step, day, Dispatch(device, power_kw, power_kw, 0 * power_kw))
        self.send("award", award)
