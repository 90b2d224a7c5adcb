"""What the parties say to each other.

The day-ahead negotiation and each step's check both send `Offer`, `Answer` and `Signal`, whose
`phase` tells them apart. Power is per bid between a Fleet and its Aggregator (`Award`, `Drawn`),
and per connection towards the network (`Request`, `Power`).
"""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json, Wire, WireMatrix, WireVector
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.inverter import Inverters
from mosaik_nctc.grid.belief.meters import Readings
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.injections import including
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.dayahead.protocol import Proposal, Quote, Reply
from mosaik_nctc.mechanisms.realtime.minimum_current import Chargers
from mosaik_nctc.mechanisms.terms import NetworkTerms


def bad_message(sender: str, attr: str, fault: str) -> InputError:
    return InputError(
        f"{sender} sent a bad `{attr}`: {fault}. Correct the sender: docs/messages.md describes "
        "each message."
    )


class Message(Wire):
    version: Literal[1] = 1
    """It rises only if a field goes or changes its meaning, not if one is added."""
    step: int
    """The step that it is about, counted from the start of the scenario."""


class SetupMessage(Message):
    """The parameter `setup` of a user's own aggregator. Its `step` is the first to be run."""

    aggregator: str
    """Its name, to be given in each offer."""
    start: str
    """When step 0 starts, in ISO 8601 with its offset."""
    step_hours: float
    """The length of a step, and of a plan's slot."""
    steps: int
    """How many steps the scenario has."""
    contracts: Contracts
    currency: str
    """Of all prices, which are per kWh."""
    price_level: float
    """The size of a usual day-ahead price."""
    base_price: float
    """What its owners pay."""
    state: Json | None = None
    """In a resumed run: the last `state` that it gave."""


class KnownPrices(Message):
    """To a user's own aggregator, with each bid. Prices per kWh, without network prices."""

    expected: WireVector
    """Per slot from this step to the plan's end: what a kWh is now expected to cost."""
    planning: WireVector | None = None
    """Per slot of the plan: the price to plan with. Only in the first step of a planning day."""
    terms: NetworkTerms | None = None
    """On its connections, where a rule of the network announces any. Only with `planning`."""
    own_kw: WireVector | None = None
    """Where peaks are charged: the own load of each of its households in this step."""


class Bid(Message):
    """Fleet to Aggregator, as each step starts."""

    bids: dict[str, Json]
    """By kind of device."""
    outlook: dict[str, Json] | None = None
    """By kind of device. Only in the first step of a planning day."""


class Request(Wire):
    """An aggregator's power in this step, on the connections of its last proposal."""

    power_kw: WireVector
    firm_kw: WireVector
    """The part that cannot wait. The DSO cuts the rest first."""
    chargers: Chargers | None = None
    """Those with a minimum current. Under a cap, the DSO lets them take turns."""
    parts_kw: WireMatrix | None = None
    """Where the terms assure each device some power: two rows, with `power_kw` and `firm_kw` per
    device. Absent: the DSO splits each connection's by the ratings."""


class Delivery(Wire):
    """How a plan fared on its way to the coordinator."""

    heard: bool
    """If not, the offer is the last one that was."""
    waited_rounds: int


class Offer(Message):
    """Aggregator to DSO and Coordinator."""

    aggregator: str
    phase: Literal["plan", "commit", "dispatch"]
    proposal: Proposal | None = None
    """In the phases `plan` and `commit`."""
    request: Request | None = None
    """In the phase `dispatch`."""
    unsteered: Proposal | None = None
    """Only from independent customers, who trade on no connection: what their habits lead the
    DSO to expect or, in the phase `dispatch`, one column with what its meters show."""
    delivery: Delivery | None = None
    """Never sent by an aggregator: `[links]` adds it to a plan that was late or lost."""


class Answer(Message):
    """DSO to Coordinator, in the phase of the offers, or before them to announce terms."""

    phase: Literal["announce", "plan", "commit", "dispatch"]
    terms: dict[str, NetworkTerms] | None = None
    """In the phase `announce`. By aggregator."""
    reply: Reply | None = None
    """In the phase `plan`, if there is a negotiation."""
    grants: dict[str, Grant] | None = None
    """In the phase `commit`, after a negotiation. By aggregator."""
    caps_kw: dict[str, WireVector] | None = None
    """In the phase `dispatch`, if a limit would break. By aggregator."""
    kept_kw: dict[str, WireVector] | None = None
    """With `caps_kw`, under dimming. By aggregator."""


class Signal(Message):
    """Coordinator to one Aggregator. The DSO gets its own in the phases `round` and `commit`."""

    phase: Literal["round", "commit", "agreed", "cap", "go"]
    """`round`: offer a new plan. `commit`: offer the same plan, for good. `agreed`: the plan
    stands, now offer this step's dispatch. `cap`: offer it again within the cap. `go`: award it."""
    quote: Quote | None = None
    """In the phase `round`."""
    grant: Grant | None = None
    """In the phase `agreed`, after a negotiation."""
    cap_kw: WireVector | None = None
    """In the phase `cap`: the most that it may draw per connection."""
    kept_kw: WireVector | None = None
    """With `cap_kw`, under dimming: per device, the power under which it is not to be cut."""


class Announcement(Message):
    """Coordinator to one Aggregator, before it plans a day."""

    terms: NetworkTerms


class Award(Message):
    """Aggregator to Fleet."""

    power_kw: dict[str, WireVector]
    """By kind of device, one entry per bid."""


class Drawn(Message):
    """Fleet to Aggregator: what the devices really drew. The step is settled on this."""

    power_kw: dict[str, WireVector]
    """By kind of device, one entry per bid."""

    def in_order_of(self, kinds: Iterable[str]) -> Vector:
        return np.concatenate([np.zeros(0), *(self.power_kw[kind] for kind in kinds)])


class Power(Message):
    """Fleet to Feeder, and to a DSO whose rules charge for it."""

    aggregator: str
    connections: list[str]
    p_kw: WireVector
    device_kw: WireVector | None = None
    """The same per device, where the DSO charges for it."""
    inverters: Inverters | None = None
    """To the Feeder, where inverters follow curves: their part of `p_kw`, which may yet change."""


class InverterPower(Message):
    """Feeder to one Fleet: what each of its `Power.inverters` draws in the solved power flow."""

    p_kw: WireVector
    q_kvar: WireVector


class Injections(Wire):
    """What outside simulators draw at constant power. Generation is negative."""

    connections: list[Connection]
    p_kw: WireVector
    q_kvar: WireVector


class Metering(Message):
    """BaseLoad to DSO and Feeder, and where peaks are charged to each Aggregator."""

    demand: Demand
    injections: Injections | None = None

    @property
    def injected(self) -> list[Connection]:
        return self.injections.connections if self.injections else []

    @property
    def total(self) -> Demand:
        """The feeder's own loads, then the injections."""
        outside = self.injections
        return including(self.demand, outside.p_kw, outside.q_kvar) if outside else self.demand


class OutsideLoad(Message):
    """To BaseLoad, from outside simulators."""

    p_kw: dict[str, float]
    """By load. It replaces the scenario's."""
    q_kvar: dict[str, float]
    injections: Injections | None = None


class OutsidePrices(Message):
    """To aggregators and the DSO, when outside simulators supply prices.

    Each list holds prices per kWh from this step on, which replace the scenario's.
    """

    day_ahead: WireVector | None = None
    regulating: WireVector | None = None

    def over(self, market: Literal["day_ahead", "regulating"], known: Vector) -> Vector:
        """The prices of a whole run, with these laid over them."""
        if (new := getattr(self, market)) is None:
            return known
        return np.concatenate([known[: self.step], new, known[self.step + len(new) :]])


class Taps(Message):
    """Feeder to DSO, a step late."""

    positions: tuple[float, ...]
    readings: Readings | None = None
    """With a table `[dso]`: those whose delay is over. Such a DSO reads its taps from them too."""
