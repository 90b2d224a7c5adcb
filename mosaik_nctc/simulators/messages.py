"""What the parties say to each other. Both loops use the same wires, so messages name a phase."""

from typing import Literal

from mosaik_nctc._wire import Json, Wire, WireVector
from mosaik_nctc.dayahead.operator import Grant
from mosaik_nctc.dayahead.protocol import Proposal, Quote, Reply
from mosaik_nctc.grid.demand import Demand


class Message(Wire):
    version: Literal[1] = 1
    step: int
    """The step that it is about, counted from the start of the scenario."""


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


class Offer(Message):
    """Aggregator to DSO and Coordinator."""

    aggregator: str
    phase: Literal["plan", "commit", "dispatch"]
    proposal: Proposal | None = None
    """In the phases `plan` and `commit`."""
    request: Request | None = None
    """In the phase `dispatch`."""


class Answer(Message):
    """DSO to Coordinator, in the phase of the offers."""

    phase: Literal["plan", "commit", "dispatch"]
    reply: Reply | None = None
    """In the phase `plan`, if there is a negotiation."""
    grants: dict[str, Grant] | None = None
    """In the phase `commit`, after a negotiation. By aggregator."""
    caps_kw: dict[str, WireVector] | None = None
    """In the phase `dispatch`, if a limit would break. By aggregator."""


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


class Award(Message):
    """Aggregator to Fleet. It ends the step's loop."""

    power_kw: dict[str, WireVector]
    """By kind of device, one entry per bid."""


class Power(Message):
    """Fleet to Feeder."""

    connections: list[str]
    p_kw: WireVector


class Metering(Message):
    """BaseLoad to DSO and Feeder."""

    demand: Demand


class Taps(Message):
    """Feeder to DSO, a step late."""

    positions: tuple[float, ...]
