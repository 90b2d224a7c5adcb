"""Drives a user's rule through the hooks that our own rules have."""

import logging
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, sum_by
from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.view import GridView
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.inputs.user_class import UserClass
from mosaik_nctc.mechanisms.customers import MeterReading, shares
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.protocol import Quote
from mosaik_nctc.mechanisms.own import loading, rounds, showing
from mosaik_nctc.mechanisms.own.answers import Answer
from mosaik_nctc.mechanisms.own.views import read_only
from mosaik_nctc.mechanisms.realtime.requests import Caps, PooledRequests
from mosaik_nctc.mechanisms.rule import Charge, Negotiation
from mosaik_nctc.mechanisms.terms import PER_CONNECTION, NetworkTerms, PeakTerms

SIGNS = {"import_kw": 1, "export_kw": -1}


class OwnRule(Negotiation):
    """It negotiates if `day_ahead.method` names it.

    The user's code is loaded only once it is needed, so that reading a scenario runs none.
    """

    _limits_kw: dict[str, Matrix] = {}
    _capped_step = -1

    @cached_property
    def _hooks(self) -> frozenset[str]:
        hooks, method = loading.hooks(self.name, self.table), self.mechanism.day_ahead.method
        label = f"rules.{self.name}: {self.table.name or self.name}"
        if method == self.name and "negotiate" not in hooks:
            raise InputError(
                f"{label} has no method `negotiate`. Add one, or choose another day_ahead.method."
            )
        if method != self.name and "negotiate" in hooks:
            raise InputError(
                f'{label} negotiates, but day_ahead.method is "{method}". Set that to '
                f'"{self.name}", or remove the rule.'
            )
        return hooks

    @cached_property
    def _started(self) -> UserClass:
        code = loading.load(self.name, self.table)
        code.start(self.table.options)
        return code

    def has(self, hook: str) -> bool:
        return hook in self._hooks or (hook == "announce" and self.bills_peaks)

    @property
    def bills_peaks(self) -> bool:  # type: ignore[override]
        return "announce_peaks" in self._hooks

    @property
    def keys(self) -> str:  # type: ignore[override]
        if self.negotiation():
            return Negotiation.keys
        return "voltage_margin_pu loading_margin_pct" * self.has("announce")

    @property
    def remedy(self) -> str:  # type: ignore[override]
        return f"Correct rules.{self.name}, or raise day_ahead.max_rounds"

    def _ask(self, hook: str, *arguments: Any, within: str = "") -> Answer:
        when, code = f"in {within}step {self.dso.step}", self._started
        given = code.call(hook, when, *arguments)
        return Answer(f"{code.label}.{hook} returned, {when},", given, self.customers.connections)

    def announce(self, day: PlanningDay, grid: GridView) -> NetworkTerms | None:
        terms: dict[str, Any] = {}
        if "announce" in self._hooks:
            shapes = dict.fromkeys(PER_CONNECTION, (len(grid.connections), day.slots))
            terms = self._ask("announce", showing.day_to_announce(self)).arrays(shapes)
        self._limits_kw = {key: terms[key] for key in SIGNS if key in terms}
        if self.bills_peaks and (peaks := self._peaks(day, grid)):
            terms["peaks"] = peaks
        return NetworkTerms(**terms) if terms else None

    def _peaks(self, day: PlanningDay, grid: GridView) -> PeakTerms | None:
        customers, (places, names) = self.customers, showing.households(self.customers)
        answer = self._ask("announce_peaks", showing.day_to_announce(self))
        if answer.given is None:
            return None
        shapes = dict.fromkeys(("price_per_kw", "free_kw"), (len(names),))
        given = replace(answer, rows=names, each="household").arrays(shapes)
        if "price_per_kw" not in given:
            raise InputError(f"{answer.who} no `price_per_kw`. Return one, or None.")
        price, free_kw = np.zeros((2, len(customers.households)))
        price[places], free_kw[places] = given["price_per_kw"], given.get("free_kw", 0)
        return PeakTerms(
            free_kw=free_kw,
            price_per_kw=price,
            own_kw=customers.expected_own_kw(grid.forecast(day.first, day.horizon_end)),
            interval_hours=grid.axis.step_hours,
        )

    def negotiation(self) -> Negotiation | None:  # type: ignore[override]
        return self if self.mechanism.day_ahead.method == self.name else None

    def bidder(self, portfolio: Portfolio, own_kw: Matrix) -> rounds.Bidder:
        return rounds.Bidder(portfolio, own_kw)

    def auctioneer(self, price_level: float, slots: int) -> rounds.Auctioneer:
        return rounds.Auctioneer(self.name)

    def operator(self, slots: Slots) -> rounds.Operator:
        day = showing.day_to_negotiate(self, slots)

        def ask(number: int, price: Matrix, offered_kw: Matrix) -> Quote | None:
            now = replace(day, round=number, network_price=read_only(price))
            answer = self._ask("negotiate", now, offered_kw.copy(), within=f"round {number} of ")
            if answer.given is None:
                return None
            given = answer.arrays({"price": offered_kw.shape, "stiffness": ()})
            if "price" not in given:
                raise InputError(f"{answer.who} no `price`. Return one, or None to accept.")
            return Quote(price=given["price"], stiffness=float(given.get("stiffness", 0)))

        return rounds.Operator(slots, ask)

    def curtail(self, asked: PooledRequests, grid: GridView) -> Caps | None:
        """The rule is asked once in a step, however often the aggregators offer."""
        count, slot = len(grid.connections), asked.step - self.dso.day.first
        if asked.step != self._capped_step:
            self._capped_step, self._caps_kw = asked.step, dict[str, Vector]()
            if self.has("curtail"):
                step = showing.this_step(self, sum_by(asked.connection, asked.power_kw, count))
                self._caps_kw = self._ask("curtail", step).arrays(dict.fromkeys(SIGNS, (count,)))
        announced = [(key, limit_kw[:, slot]) for key, limit_kw in self._limits_kw.items()]
        limits = [*announced, *self._caps_kw.items()]
        for key, limit_kw in limits:
            asked = asked.within(SIGNS[key], limit_kw)
        return Caps(asked.power_kw) if limits else None

    def charges(self, reading: MeterReading, terms: NetworkTerms | None) -> list[Charge]:
        """Devices share their connection's amount by what each adds to its net power, and their
        household's by their ratings."""
        announced, customers = super().charges(reading, terms), self.customers
        if not self.has("charges"):
            return announced
        step, connection = showing.metered_step(self, reading), customers.connection
        amounts, households = self._ask("charges", step).amounts(step.households)
        adds_kw = (np.sign(step.power_kw)[connection] * reading.device_kw).clip(0)
        home = np.unique(customers.household, return_inverse=True)[1]
        payers = ((amounts, connection, adds_kw), (households, home, customers.draw_kw))
        return announced + [
            Charge(item, shares(group, weight) * own[group])
            for owed, group, weight in payers
            for item, own in owed.items()
        ]

    def assumptions(self) -> list[str]:
        code = self._started
        said = code.call("assumptions", "") or []
        if not isinstance(said, list | tuple) or not all(isinstance(line, str) for line in said):
            raise InputError(f"{code.label}.assumptions must return a list of sentences.")
        for caution in (misspelt := loading.misspelt_hooks(code)):
            logging.getLogger("mosaik_nctc").warning(caution)
        return [*loading.origin(self.name, self.table), *misspelt, *said]

    def save(self) -> Json:
        code = self._started
        return code.save(f"in step {self.dso.step}") if self.has("save") else code.unsaved()

    def restore(self, state: Json) -> None:
        self._started.restore(state, f"in step {self.dso.step}")
