"""What a user's own aggregator must keep to, beyond the form of its messages.

Each check gives the field at fault and what is wrong with it, or nothing.
"""

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, sum_by
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.mechanisms.dayahead.protocol import Proposal
from mosaik_nctc.parties.messages import Award, Offer, Request

ROUNDING_KW = 1e-6
# A solver's plan may be this far on the wrong side of zero.
SOLVER_KW = 1e-3


def _beyond(field: str, contracts: Contracts, excess_kw: Vector, what: str) -> str | None:
    if not (excess_kw > ROUNDING_KW).any():
        return None
    worst = int(excess_kw.argmax())
    return f"{field}: at {contracts.connections[worst]} it {what} by {excess_kw[worst]:.3g} kW"


def proposal_fault(
    proposal: Proposal | None, contracts: Contracts, slots: int, same_as_kw: Matrix | None
) -> str | None:
    if proposal is None:
        return "proposal: it is required in this phase"
    if proposal.connections != contracts.connections:
        return "proposal.connections: it must be the setup's contracts.connections, in their order"
    if proposal.disclosure is not None:
        return "proposal.disclosure: it must be left out"
    if not contracts.connections:
        return None
    power_kw, size_kw = proposal.power_kw, contracts.size_kw
    if power_kw.shape[1] != slots:
        return f"proposal.power_kw: each row needs {slots} slots, not {power_kw.shape[1]}"
    misstated_kw = np.abs(proposal.size_kw - size_kw)
    over_kw = np.abs(power_kw).max(1) - size_kw
    moved_kw = np.abs(power_kw - (power_kw if same_as_kw is None else same_as_kw)).max(1)
    return (
        _beyond("proposal.size_kw", contracts, misstated_kw, "differs from the devices' ratings")
        or _beyond("proposal.power_kw", contracts, over_kw, "exceeds the devices' ratings")
        or _beyond("proposal.power_kw", contracts, moved_kw, "differs from the plan agreed")
    )


def request_fault(
    request: Request | None, contracts: Contracts, cap_kw: Vector | None
) -> str | None:
    if request is None:
        return "request: it is required in this phase"
    for field in ("power_kw", "firm_kw"):
        if (count := len(getattr(request, field))) != len(contracts.connections):
            return (
                f"request.{field}: it needs one entry for each of the "
                f"{len(contracts.connections)} connections, not {count}"
            )
    count = len(contracts.connections)
    if request.chargers and not np.isin(request.chargers.connection, range(count)).all():
        return f"request.chargers.connection: its entries must be from 0 to {count - 1}"
    power_kw = request.power_kw
    over_kw = np.abs(power_kw) - contracts.size_kw
    cap_kw = power_kw if cap_kw is None else cap_kw
    outside_kw = np.abs(power_kw - np.clip(power_kw, np.minimum(cap_kw, 0), np.maximum(cap_kw, 0)))
    return _beyond(
        "request.power_kw", contracts, over_kw, "exceeds the devices' ratings"
    ) or _beyond("request.power_kw", contracts, outside_kw, "breaks the DSO's cap")


def offer_fault(
    offer: Offer, contracts: Contracts, slots: int, plan_kw: Matrix | None, cap_kw: Vector | None
) -> str | None:
    """`plan_kw` is the sender's last plan, and `cap_kw` the cap that it answers."""
    if offer.delivery:
        return "delivery: it must be left out"
    if offer.proposal and offer.request:
        return "proposal, request: only one of them may be given"
    if offer.phase == "dispatch":
        return request_fault(offer.request, contracts, cap_kw)
    agreed_kw = plan_kw if offer.phase == "commit" else None
    return proposal_fault(offer.proposal, contracts, slots, agreed_kw)


def direction_fault(offer: Offer, contracts: Contracts) -> str | None:
    """Of an offer without an `offer_fault`: power in a direction that its devices lack."""
    field, own = ("proposal", offer.proposal) if offer.proposal else ("request", offer.request)
    if own is None or not contracts.connections:
        return None
    power_kw = own.power_kw.reshape(len(contracts.connections), -1)
    for sign, verb, rating_kw in (-1, "feed in", contracts.feed_kw), (1, "draw", contracts.draw_kw):
        over_kw = (sign * power_kw).max(1) - contracts.per_connection(rating_kw)
        what = f"exceeds what the devices can {verb}"
        if fault := _beyond(f"{field}.power_kw", contracts, over_kw * (over_kw > SOLVER_KW), what):
            return f"{fault}. Drawing is positive"
    return None


def award_fault(
    award: Award, contracts: Contracts, devices: dict[str, Integers], requested_kw: Vector
) -> str | None:
    """`devices` holds, by kind, the device of each bid among all of the aggregator's."""
    if award.power_kw.keys() != devices.keys():
        return f"power_kw: its keys must be those of the bids, {sorted(devices)}"
    total_kw = np.zeros(len(contracts.connections))
    for kind, device in devices.items():
        power_kw = award.power_kw[kind]
        if len(power_kw) != len(device):
            return (
                f"power_kw.{kind}: it needs one entry for each of the {len(device)} bids, "
                f"not {len(power_kw)}"
            )
        total_kw += sum_by(contracts.connection[device], power_kw, len(total_kw))
    differs = "differs from the request that the DSO checked"
    return _beyond("power_kw", contracts, np.abs(total_kw - requested_kw), differs)
