"""Customers who join no aggregator. A retailer buys for them, and steers nothing."""

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.inputs.timeaxis import PlanningDay, TimeAxis
from mosaik_nctc.mechanisms.dayahead.protocol import Proposal
from mosaik_nctc.parties.aggregator import Aggregation, AggregatorSetup
from mosaik_nctc.parties.messages import Award, Bid, Offer, Request, Signal
from mosaik_nctc.parties.records import Records

NO_PROPOSAL = Proposal(connections=[], size_kw=np.zeros(0), power_kw=np.zeros((0, 0)))
NO_REQUEST = Request(power_kw=np.zeros(0), firm_kw=np.zeros(0))


class Independents(Aggregation):
    """An uncontrolled aggregator that trades on no connection, so no price or cap reaches it."""

    _last: Offer

    def __init__(self, setup: AggregatorSetup, axis: TimeAxis, records: Records) -> None:
        uncontrolled = {
            "day_ahead": setup.day_ahead.model_copy(update={"method": "price_only"}),
            "real_time": setup.real_time.model_copy(update={"method": "uncontrolled"}),
        }
        super().__init__(setup.model_copy(update=uncontrolled), axis, records)

    def hear_bid(self, day: PlanningDay, bid: Bid) -> Offer:
        return self._withdrawn(super().hear_bid(day, bid))

    def hear_signal(self, day: PlanningDay, signal: Signal) -> Offer | Award:
        if signal.phase in ("round", "cap"):
            return self._last
        answer = super().hear_signal(day, Signal(step=signal.step, phase=signal.phase))
        return answer if isinstance(answer, Award) else self._withdrawn(answer)

    def _withdrawn(self, offer: Offer) -> Offer:
        if offer.proposal:
            change = {"proposal": NO_PROPOSAL, "unsteered": offer.proposal}
            self._last = offer.model_copy(update=change)
        elif offer.request:
            metered = self._proposal(offer.request.power_kw[:, np.newaxis])
            self._last = offer.model_copy(update={"request": NO_REQUEST, "unsteered": metered})
        return self._last

    def _proposal(self, power_kw: Matrix) -> Proposal:
        contracts = self._setup.contracts
        return Proposal(
            connections=contracts.connections, size_kw=contracts.size_kw, power_kw=power_kw
        )
