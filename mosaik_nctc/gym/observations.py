"""What the agent sees. All of it is read from its own aggregator, and none from another party."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.gym.actions import Floats, StepBids
from mosaik_nctc.mechanisms.terms import NetworkTerms
from mosaik_nctc.parties.aggregator import Aggregator

AHEAD_HOURS = 24
# Prices have no natural bound, and Gymnasium asks for a finite one.
BOUND = 1e9
SINGLE = "clock_hours hours_left regulating_gap"
PER_DEVICE = (
    "kind connection rating_kw plugged target_kw least_kw most_kw min_kw need_kwh departure_hours "
    "response stored_kwh room_c structure_c assured_kw peak_room_kw peak_price_per_kw cap_kw "
    "drawn_kw"
)
PER_DEVICE_AND_SLOT = "plan_kw network_price import_kw export_kw"

Observation = dict[str, Floats]
Shapes = dict[str, tuple[int, ...]]


def shapes(devices: int, step_hours: float) -> Shapes:
    slots = round(AHEAD_HOURS / step_hours)
    groups = {
        SINGLE: (1,),
        "energy_price": (slots,),
        PER_DEVICE: (devices,),
        PER_DEVICE_AND_SLOT: (devices, slots),
    }
    return {key: shape for keys, shape in groups.items() for key in keys.split()}


def space(shapes: Shapes) -> spaces.Space[Any]:
    return spaces.Dict({key: spaces.Box(-BOUND, BOUND, shape) for key, shape in shapes.items()})


def in_shapes(shapes: Shapes, known: dict[str, Matrix]) -> Observation:
    """What is not `known` is zero."""
    return {
        key: np.array(known[key], np.float32) if key in known else np.zeros(shape, np.float32)
        for key, shape in shapes.items()
    }


def of_last_step(aggregator: Aggregator, asked_kw: Vector, drawn_kw: Vector) -> dict[str, Matrix]:
    """Called once a step is settled, and before the next one opens. Powers are per device."""
    dispatch, rating_kw = aggregator.dispatch, aggregator.setup.contracts.max_kw
    awarded_kw = np.bincount(dispatch.device, dispatch.power_kw, len(rating_kw))
    was_cut = np.abs(asked_kw - awarded_kw) > 1e-6
    return {"cap_kw": np.where(was_cut, awarded_kw, rating_kw), "drawn_kw": drawn_kw}


class Observer:
    """For one episode."""

    def __init__(self, aggregator: Aggregator) -> None:
        self._aggregator, axis, contracts = aggregator, aggregator.axis, aggregator.setup.contracts
        self._clock_hours = axis.clock_hours(axis.starts_s(0, axis.steps)) % 24
        self._ahead = np.arange(round(AHEAD_HOURS / axis.step_hours))
        self.fixed: dict[str, Matrix] = {
            "kind": np.array([list(KINDS).index(kind) for kind in contracts.kinds], float),
            "connection": contracts.connection.astype(float),
            "rating_kw": contracts.max_kw,
        }

    def of_open_step(self, bids: StepBids) -> dict[str, Matrix]:
        aggregator, step = self._aggregator, self._aggregator.step
        if step == aggregator.day.first:
            self._today = self._of_day()
        prices, axis = aggregator.books.prices, aggregator.axis
        last = int(prices.published[step])
        gap = prices.regulating[last] - prices.day_ahead[last] if last >= 0 else 0.0
        slots = self._ahead + (step - aggregator.day.first)
        return {
            "clock_hours": self._clock_hours[step : step + 1],
            "hours_left": np.array([(axis.steps - step) * axis.step_hours]),
            "regulating_gap": np.array([gap]),
            "energy_price": aggregator.expected.price.take(self._ahead, mode="clip"),
            **{key: own.take(slots, 1, mode="clip") for key, own in self._today.items()},
            **_of_bids(bids),
            **self._of_households(),
        }

    def _of_day(self) -> dict[str, Matrix]:
        """Devices by the plan's slots. Without an envelope, the ratings are the limit."""
        aggregator, books = self._aggregator, self._aggregator.books
        contracts = aggregator.setup.contracts

        def limit_kw(envelope_kw: Matrix | None, rating_kw: Vector) -> Matrix:
            most_kw = np.tile(contracts.per_connection(rating_kw)[:, None], aggregator.day.slots)
            if envelope_kw is not None:
                most_kw = np.minimum(most_kw, envelope_kw.reshape(most_kw.shape))
            return most_kw[contracts.connection]

        return {
            "plan_kw": aggregator.plan_kw,
            "network_price": books.network_price[contracts.connection],
            "import_kw": limit_kw(books.envelope_kw, contracts.draw_kw),
            "export_kw": limit_kw((books.terms or NetworkTerms()).export_kw, contracts.feed_kw),
        }

    def _of_households(self) -> dict[str, Matrix]:
        books, household = self._aggregator.books, self._aggregator.setup.contracts.household
        terms, known = books.terms or NetworkTerms(), {}
        if terms.assured_kw is not None:
            known["assured_kw"] = terms.assured_kw
        if (peaks := terms.peaks) and books.own_kw is not None:
            own_kw = books.own_kw * (1.0 if peaks.share is None else peaks.share)
            known["peak_room_kw"] = (peaks.free_kw - own_kw)[household]
            known["peak_price_per_kw"] = peaks.price_per_kw[household]
        return known


def _of_bids(bids: StepBids) -> dict[str, Matrix]:
    """Of a car with two bids, the powers add up, and the rest is of the stay that ends first."""
    departure_hours = bids.stated("departure_hours")
    order = np.argsort(departure_hours, kind="stable")
    first = np.zeros(len(order))
    first[order[np.unique(bids.device[order], return_index=True)[1]]] = 1
    per_bid = {
        "plugged": first,
        "target_kw": bids.target_kw,
        "least_kw": bids.least_kw,
        "most_kw": bids.most_kw,
        "min_kw": first * bids.min_kw,
        "departure_hours": first * departure_hours,
        "room_c": bids.stated("temperatures_c", column=0),
        "structure_c": bids.stated("temperatures_c", column=1),
        **{key: first * bids.stated(key) for key in ("need_kwh", "response", "stored_kwh")},
    }
    return {key: bids.per_device(values) for key, values in per_bid.items()}
