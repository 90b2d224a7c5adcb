"""A scenario with outside devices, as two simulators with the user's own between them.

    statements → Market → awards → the user's devices → p_kw → Meters

A same-time loop would need the user's simulators in our group, and able to step twice in a tick.
So both halves drive the plain loop, and any time-based simulator fits between them.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import mosaik_api_v3
import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, OutputData, OutputRequest

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.outside import Batteries, Loads, Outside, Statement
from mosaik_nctc.parties.aggregator import Aggregator
from mosaik_nctc.parties.fleet import Fleet
from mosaik_nctc.parties.messages import Award, OutsideLoad, OutsidePrices
from mosaik_nctc.simulators.inbox import Inbox
from mosaik_nctc.simulators.testbed.held_inputs import finite

STATED = list(dict.fromkeys([*Loads.NUMBERS, *Loads.LISTS, *Batteries.NUMBERS]))
HEARD = ["award_kw", "price", "prices", "envelopes_kw"]
METERED = ["p_kw", "discomfort_kh"]
# A wrong sign misses the awards by 200% of their energy, and MW for kW by 100%.
SUSPECT_MISS = 0.9


class Steps(Protocol):
    """The plain loop."""

    step: int
    steps: int
    fleets: dict[str, Fleet]
    aggregators: dict[str, Aggregator]

    def open_step(self, load: OutsideLoad | None, prices: OutsidePrices | None) -> None: ...

    def award(self, instead_kw: Mapping[str, Vector]) -> dict[str, Award]: ...

    def settle(self, awards: dict[str, Award]) -> dict[str, Json]: ...

    def close(self) -> None: ...


def _groups(loop: Steps) -> Iterator[tuple[str, str, Outside, list[str]]]:
    """The aggregator, kind, owners and names of each table of outside devices."""
    for aggregator, fleet in loop.fleets.items():
        contracts = fleet.setup.contracts
        for kind, owners in fleet.outside.items():
            yield aggregator, kind, owners, contracts.names[contracts.rows[kind]]


def _only(sent: Mapping[str, Any], target: str) -> tuple[str, Any]:
    if len(sent) > 1:
        raise InputError(f"{' and '.join(sent)} both send {target}. Connect one.")
    return next(iter(sent.items()))


def _readings(inputs: InputData, attr: str) -> dict[str, float]:
    return {
        name: finite(sender, f"{attr} of {name}", value)
        for name, attrs in inputs.items()
        if attrs.get(attr)
        for sender, value in [_only(attrs[attr], f"{attr} of {name}")]
    }


def _cold_kh(owners: Outside, names: list[str], reported: dict[str, float]) -> dict[str, float]:
    own = {name: reported[name] for name in names if name in reported}
    for name, cold_kh in own.items():
        if not isinstance(owners, Loads):
            raise InputError(f"{name} is a battery, which has no discomfort_kh. Disconnect it.")
        if cold_kh < 0:
            raise InputError(
                f"{name} gave {cold_kh:g} as discomfort_kh. Give the kelvin-hours by which it is "
                "too cold in this step, or 0."
            )
    return own


class _Half(mosaik_api_v3.Simulator):
    """One entity, with a child for each outside device. `turn` orders the two halves."""

    def __init__(self, loop: Steps, ticks: int, meta: Any) -> None:
        super().__init__(meta)  # type: ignore[no-untyped-call, unused-ignore]
        self._loop, self._ticks = loop, ticks
        self._given: dict[str, Json] = {}

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        devices: list[Any] = [
            {"eid": name, "type": "Device", "extra_info": {"name": name}}
            for *_, names in _groups(self._loop)
            for name in names
        ]
        return [{"eid": model, "type": model, "children": devices}]


def _model(*attrs: str, public: bool = False, **more: Any) -> Json:
    return {"public": public, "params": [], "attrs": list(attrs), **more}


class Market(_Half):
    """From the devices' statements to their awards."""

    def __init__(self, loop: Steps, ticks: int) -> None:
        market = _model("outside_load", "outside_prices", "turn", public=True)
        market |= {"trigger": ["outside_load", "outside_prices"]}
        models = {"Market": market, "Device": _model(*STATED, *HEARD)}
        super().__init__(loop, ticks, {"type": "hybrid", "models": models})
        self._said: dict[str, Statement] = {}
        self.awards: dict[str, Award] = {}

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        loop = self._loop
        if loop.step == loop.steps:
            self._given = {name: own | {"award_kw": 0.0} for name, own in self._given.items()}
            return time + self._ticks
        for _, _, owners, names in _groups(loop):
            owners.hear([self._statement(name, owners, inputs.get(name, {})) for name in names])
        inbox = Inbox({"Market": inputs["Market"]}, loop.step)
        load = inbox.one("outside_load", OutsideLoad)
        loop.open_step(load, inbox.one("outside_prices", OutsidePrices))
        self.awards = loop.award({})
        for aggregator, kind, _, names in _groups(loop):
            self._given |= zip(names, self._heard(aggregator, kind), strict=True)
        return time + self._ticks

    def _statement(self, name: str, owners: Outside, inputs: Mapping[str, Json]) -> Statement:
        said, taken = self._said.setdefault(name, {}), owners.NUMBERS + owners.LISTS
        for attr, sent in inputs.items():
            if not sent:
                continue
            sender, value = _only(sent, target := f"{attr} of {name}")
            if attr not in taken:
                raise InputError(
                    f"{sender} is connected to {target}, which would ignore it. Connect to one of "
                    f"its inputs: {', '.join(taken)}."
                )
            listed = value.tolist() if isinstance(value, np.ndarray) else value
            if not (attr in owners.LISTS and isinstance(listed, list | tuple) and listed):
                listed = [listed]
            said[attr] = np.array([finite(sender, target, entry) for entry in listed])
        return said

    def _heard(self, aggregator: str, kind: str) -> Iterator[Json]:
        party = self._loop.aggregators[aggregator]
        books, contracts, slot = party.books, party.setup.contracts, party.step - party.day.first
        prices = books.expected_price() + books.network_price[:, slot:]
        envelopes_kw = np.full(prices.shape, np.inf)
        if books.envelope_kw is not None:
            envelopes_kw = books.envelope_kw[:, slot:]
        envelopes_kw = np.minimum(envelopes_kw, contracts.size_kw[:, None])
        awards_kw = self.awards[aggregator].power_kw[kind].tolist()
        for at, award_kw in zip(contracts.connection[contracts.rows[kind]], awards_kw, strict=True):
            yield {
                "award_kw": award_kw,
                "price": float(prices[at, 0]),
                "prices": prices[at].tolist(),
                "envelopes_kw": envelopes_kw[at].tolist(),
            }

    def get_data(self, outputs: OutputRequest) -> OutputData:
        data: dict[str, Any] = {"Market": {"turn": True}}
        for name in outputs.keys() - data.keys():
            if wrong := set(outputs[name]) - set(HEARD):
                raise InputError(
                    f"{min(wrong)} of {name} is only an input. Read one of {', '.join(HEARD)}."
                )
            data[name] = {attr: self._given[name][attr] for attr in outputs[name]}
        return data

    def finalize(self) -> None:
        self._loop.close()


class Meters(_Half):
    """From what the devices drew to the power flow, the ledger and the results."""

    def __init__(self, loop: Steps, ticks: int, market: Market) -> None:
        meters = _model("turn", "record", public=True, trigger=["turn"])
        meters |= {"non-persistent": ["record"]}
        models = {"Meters": meters, "Device": _model(*METERED, trigger=METERED)}
        super().__init__(loop, ticks, {"type": "hybrid", "models": models})
        self._market, self._reported = market, dict[str, dict[str, float]]()
        self._awarded_kw, self._missed_kw = (defaultdict[str, float](float) for _ in range(2))
        """By device: the magnitudes, added up over the steps."""

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        loop, step, self._given = self._loop, time // self._ticks, {}
        if step >= loop.steps:
            return (step + 1) * self._ticks
        reported = {attr: _readings(inputs, attr) for attr in METERED}
        if time % self._ticks:
            self._require_unchanged(reported, step)
            return (step + 1) * self._ticks
        drawn_kw, self._reported = reported["p_kw"], reported
        for aggregator, kind, owners, names in _groups(loop):
            if silent := [name for name in names if name not in drawn_kw]:
                raise InputError(
                    f"{silent[0]} reported no p_kw in step {step}. Connect its simulator to "
                    "parties.meters, and have it report as each step starts."
                )
            cold_kh = _cold_kh(owners, names, reported["discomfort_kh"])
            owners.meter(np.array([drawn_kw[name] for name in names]), cold_kh)
            awards_kw = self._market.awards[aggregator].power_kw[kind]
            for name, award_kw in zip(names, awards_kw, strict=True):
                self._awarded_kw[name] += abs(award_kw)
                self._missed_kw[name] += abs(drawn_kw[name] - award_kw)
        self._given = {"record": {"records": list(loop.settle(self._market.awards).values())}}
        return time + self._ticks

    def finalize(self) -> None:
        """A device may ignore its award, so a wrong sign or unit cannot be refused."""
        awarded_kw = {name: kw for name, kw in self._awarded_kw.items() if kw > 0.01}
        missed = {name: self._missed_kw[name] / kw for name, kw in awarded_kw.items()}
        if suspects := [name for name, share in missed.items() if share > SUSPECT_MISS]:
            more = f" (and {len(suspects) - 1} more)" * (len(suspects) > 1)
            logging.getLogger("mosaik_nctc").warning(
                f"{suspects[0]}{more} missed its awards by {missed[suspects[0]]:.0%} of their "
                "energy, and was solved and billed as it reported. If that is not meant, check "
                "that p_kw is in kW, and positive when drawn."
            )

    def _require_unchanged(self, reported: dict[str, dict[str, float]], step: int) -> None:
        """A step is settled as it starts, so a later change would be lost without a word."""
        for attr, readings in reported.items():
            for name, value in readings.items():
                if abs(value - (before := self._reported[attr].get(name, 0.0))) > 1e-6:
                    raise InputError(
                        f"{name} changed its {attr} within step {step}, from {before:g} to "
                        f"{value:g}. Report the whole step's as it starts, and not time_shifted: "
                        f"give its simulator steps of {self._ticks} ticks, or lower "
                        "time.step_minutes."
                    )

    def get_data(self, outputs: OutputRequest) -> OutputData:
        if wrong := outputs.keys() - {"Meters"}:
            raise InputError(f"The meter of {min(wrong)} gives nothing. Read parties.devices.")
        return {"Meters": {"turn": True, **self._given}}
