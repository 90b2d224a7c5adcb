"""One non-negative price per slot, by projected subgradient (IIT Madras 2017, section 3.1.2).

The DSO names the most that it can carry in all. Plans and prices are averaged over the rounds, and
the averages are what stands.
"""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.protocol import (
    FinalPrices,
    Pool,
    Proposal,
    Quote,
    Reply,
    Round,
)
from mosaik_nctc.mechanisms.dayahead.published import bidder
from mosaik_nctc.mechanisms.dayahead.published.dual_decomposition import check_divergence
from mosaik_nctc.mechanisms.dayahead.published.linear_network import LinearNetwork, LinearSlot
from mosaik_nctc.mechanisms.dayahead.published.load_shifting import LoadShifting
from mosaik_nctc.mechanisms.dayahead.published.parameters import Parameters
from mosaik_nctc.mechanisms.dayahead.published.particle_swarm import Swarm

# Round k weighs in by about k to this power. A plain mean forgets its start only as 1 / rounds.
FORGETTING = 3


class Average:
    """A running mean in which later rounds weigh more."""

    def __init__(self) -> None:
        self.rounds = 0
        self.value: Matrix = np.zeros(())

    def add(self, value: Matrix) -> Matrix:
        self.rounds += 1
        weight = (FORGETTING + 1) / (self.rounds + FORGETTING)
        self.value = self.value + weight * (value - self.value)
        return self.value


class Bidder(bidder.Bidder):
    """The aggregator's subproblem (eq. 7), and the average of its plans."""

    def __init__(self, shifting: LoadShifting, portfolio: Portfolio, own_kw: Matrix) -> None:
        super().__init__(shifting, own_kw)
        table, self._plans_kw, self._averaged = portfolio.settings.uniform, Average(), False
        self._solver: Swarm | None = None
        if table.solver == "swarm":
            self._solver = Swarm(shifting, portfolio.contracts, table.swarm_generations)

    def _respond(self, quote: Quote) -> Matrix:
        if not self._averaged:
            self._plans_kw.add(self.plan_kw)
        self._averaged = bool(quote.averaged)
        if self._averaged:
            return self._plans_kw.value
        return (self._solver or self._problem).respond(quote.price, self.plan_kw)


class Operator:
    """The DSO's subproblem (eq. 8).

    The voltage depends on where the power is drawn, which the DSO takes as offered.
    """

    def __init__(self, slots: Slots, parameters: Parameters) -> None:
        self._setting = slots.setting
        self.parameters = parameters
        self.network = LinearNetwork(slots, self.parameters)

    def _most_kw(self, slot: LinearSlot, offered_kw: Vector) -> Vector:
        """The offer, scaled up or down until a limit is just met."""
        size_kw = self._setting.size_kw
        shares = np.maximum(offered_kw, 0) + 1e-6 * size_kw
        shares /= shares.sum()
        while True:
            use, left = slot.rows @ shares, slot.bounds - slot.rows @ offered_kw
            extra_kw = (left[use > 0] / use[use > 0]).min(initial=size_kw.sum())
            most_kw: Vector = offered_kw + max(extra_kw, -np.abs(offered_kw).sum()) * shares
            if not slot.add_violated_rows(most_kw):
                return most_kw

    def accept(self, offered_kw: Matrix, quote: Quote | None) -> Matrix:
        self._offered_kw, accepted_kw = offered_kw, offered_kw.copy()
        for t, slot in enumerate(self.network.slots):
            accepted_kw[:, t] = self._most_kw(slot, offered_kw[:, t])
        return accepted_kw

    def reply(self, offered_kw: Matrix, quote: Quote | None) -> Reply:
        accepted_kw, ac_ok, miss = self.accept(offered_kw, quote), False, None
        if quote is None or quote.averaged:
            ac_ok, miss = self.network.check(offered_kw, may_refresh=quote is not None)
        if quote is None and ac_ok:
            accepted_kw = offered_kw
        names = self._setting.model.connections
        return Reply(connections=names, accepted_kw=accepted_kw, ac_ok=ac_ok, miss=miss)

    def final_prices(self, price: Matrix) -> FinalPrices:
        binding = []
        for t, slot in enumerate(self.network.slots):
            taken = slot.rows @ self._offered_kw[:, t] / np.maximum(slot.bounds, 1e-12)
            priced = price[:, t].max() >= self.parameters.stop_change
            binding.append(slot.limits[np.argsort(-taken)[: int(priced)]])
        return FinalPrices(0.0, 0 * price, 0 * price, self.network.named(binding))


class Auctioneer:
    """The price update (section 3.1.2.3).

    Once the averages converge, a last round asks for the average plans.
    """

    def __init__(self, parameters: Parameters, slots: int) -> None:
        self._parameters, self._slots = parameters, slots
        self._price, self._averaged = np.zeros(slots), False
        self._prices, self._excesses_kw = Average(), Average()

    def judge(self, proposals: dict[str, Proposal], reply: Reply) -> Round:
        pool, parameters = Pool(reply.connections, proposals), self._parameters
        excess_kw = (pool.offered_kw(proposals, self._slots) - reply.accepted_kw).sum(0)
        check_divergence(excess_kw, pool.size_kw, parameters.method)
        if self._averaged:
            answered = self._prices.value
            change = parameters.price_change(answered, excess_kw)
            agreed = parameters.converged(change) and (reply.ac_ok or not parameters.refresh)
            self._averaged = False
        else:
            agreed, answered = reply.ac_ok, self._price
            change = parameters.price_change(answered, excess_kw)
            self._price = answered + change
            averages = self._prices.add(answered), self._excesses_kw.add(excess_kw)
            self._averaged = parameters.converged(parameters.price_change(*averages))
        quoted = answered if agreed else self._prices.value if self._averaged else self._price
        price, averaged = np.tile(quoted, (len(pool.size_kw), 1)), self._averaged or None
        # Complementary slackness: headroom at a price of zero is no mismatch.
        mismatch_kw = np.where(answered >= parameters.stop_change, np.abs(excess_kw), excess_kw)
        return Round(
            agreed=agreed,
            price=price,
            quotes={
                name: Quote(price=price[rows], stiffness=0, averaged=averaged)
                for name, rows in pool.rows.items()
            },
            operator_quote=Quote(price=price, stiffness=0, averaged=averaged),
            mismatch_kw=float(mismatch_kw.max(initial=0)),
            price_change=float(np.abs(change).max()),
        )
