"""The default negotiation: the sharing form of ADMM, over-relaxed.

Aggregators answer prices with a schedule, the DSO with the nearest power that it can carry, and
the coordinator moves prices by the difference. Each device weighs in by its rating.
"""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.dayahead.portfolio import Portfolio
from mosaik_nctc.dayahead.protocol import Pool, Proposal, Quote, Reply, Round
from mosaik_nctc.dayahead.settings import DayAheadSettings
from mosaik_nctc.dayahead.slots import Slots

RELAXATION = 1.6
FIRST_STIFFNESS = 0.1  # in price levels
PRICE_FLOOR = 0.1  # in price levels
MOST_SLACK = 80.0
# A residual has stalled if it is still this share of what it was this many rounds ago.
STALL, STALL_ROUNDS = 0.6, 3
# Losses are linearised again only in these rounds, so that the target comes to rest.
LOSS_ROUNDS = (1, 2, 5, 10, 15, 20, 30, 40)
REFRESH_EVERY = 10
# A slot is linearised again once a connection has moved by this share of its size.
DRIFT = 0.05


def _relaxed(offered_kw: Matrix, last_kw: Matrix) -> Matrix:
    return RELAXATION * offered_kw + (1 - RELAXATION) * last_kw


@dataclass(frozen=True)
class Residuals:
    """Root mean squares, weighted by size, and scaled so that one tolerance serves both."""

    power: float
    """The mismatch, as a share of the offered power."""
    price: float
    """What the last move was still worth, as a share of ten times the network price."""
    slack: float
    """Under scarcity many schedules cost almost the same and the rounds wander among them, so
    the tolerance widens with the network price, once that passes a fifth of the price level."""

    @classmethod
    def of(
        cls,
        offered_kw: Matrix,
        accepted_kw: Matrix,
        last_kw: Matrix,
        size_kw: Vector,
        quote: Quote,
        level: float,
    ) -> "Residuals":
        def norm(power_kw: Matrix) -> float:
            return float(np.sqrt(((power_kw**2).sum(1) / size_kw).sum()))

        scale = max(norm(offered_kw), 1e-3 * norm(size_kw[:, None]), 1e-12)
        price = max(norm(quote.price * offered_kw) / scale, PRICE_FLOOR * level)
        moved = norm(accepted_kw - last_kw) / scale
        return cls(
            norm(offered_kw - accepted_kw) / scale,
            quote.stiffness * moved / (10 * price),
            float(np.clip(5 * price / level, 1, MOST_SLACK)),
        )

    def within(self, tolerance: float) -> bool:
        return max(self.power, self.price) <= tolerance * self.slack


def _opening(shape: tuple[int, ...], level: float) -> Quote:
    return Quote(price=np.zeros(shape), stiffness=FIRST_STIFFNESS * level)


class Bidder:
    def __init__(self, portfolio: Portfolio, own_kw: Matrix) -> None:
        self._portfolio, self.plan_kw = portfolio, own_kw
        self._anchor_kw, self._price = own_kw, np.zeros_like(own_kw)
        self._stiffness = FIRST_STIFFNESS * portfolio.position.price_level

    def disclosure(self) -> None:
        return None

    def outcome(self) -> tuple[float, float]:
        return self._portfolio.outcome(self.plan_kw)

    def revise(self, quote: Quote) -> None:
        contracts = self._portfolio.contracts
        price = quote.price.reshape(-1, self._portfolio.slots)[contracts.connection]
        # The move of the price tells each device its share of the mismatch.
        share_kw = contracts.max_kw[:, None] * (price - self._price) / self._stiffness
        self._anchor_kw = _relaxed(self.plan_kw, self._anchor_kw) - share_kw
        self._price, self._stiffness = price, quote.stiffness
        self.plan_kw = self._portfolio.respond(price, self._anchor_kw, quote.stiffness)


class Operator:
    def __init__(self, slots: Slots, settings: DayAheadSettings) -> None:
        self._slots, self._tolerance = slots, settings.tolerance
        self._round = 0
        self._accepted_kw: Matrix | None = None

    def reply(self, offered_kw: Matrix, quote: Quote | None) -> Reply:
        setting, slots = self._slots.setting, self._slots.slots
        self._round += 1
        first = self._accepted_kw is None
        last_kw = offered_kw if self._accepted_kw is None else self._accepted_kw
        wish_kw = _relaxed(offered_kw, last_kw)
        quote = quote or _opening(offered_kw.shape, setting.price_level)
        price, stiffness = quote.price, quote.stiffness

        def accept() -> Matrix:
            columns = [s.accept(wish_kw[:, t], price[:, t], stiffness) for t, s in enumerate(slots)]
            return np.array(columns).T

        def refresh(at_kw: Matrix, losses: bool) -> None:
            for t, slot in enumerate(slots):
                drift = slot.drift(at_kw[:, t])
                if (losses and drift > DRIFT) or (drift > 0 and slot.misjudges(at_kw[:, t])):
                    slot.refresh(at_kw[:, t], wish_kw[:, t], price[:, t], stiffness, losses)

        if self._round in LOSS_ROUNDS or self._round % REFRESH_EVERY == 0:
            # At the DSO's own point: the aggregators' may have no power flow at all.
            own_kw = np.clip(last_kw, np.minimum(offered_kw, 0), setting.size_kw[:, None])
            own_kw[:, first | ~offered_kw.any(0)] = 0
            refresh(own_kw, losses=self._round in LOSS_ROUNDS)
        accepted_kw, ac_ok = accept(), False
        residuals = Residuals.of(
            offered_kw, accepted_kw, last_kw, setting.size_kw, quote, setting.price_level
        )
        if residuals.within(self._tolerance) and all(
            slot.might_hold(offered_kw[:, t]) for t, slot in enumerate(slots)
        ):
            refresh(offered_kw, losses=False)
            accepted_kw, ac_ok = accept(), self._slots.hold(offered_kw)
        self._accepted_kw = accepted_kw
        return Reply(connections=setting.model.connections, accepted_kw=accepted_kw, ac_ok=ac_ok)


class Auctioneer:
    def __init__(self, settings: DayAheadSettings, price_level: float, slots: int) -> None:
        self._tolerance, self._level, self._slots = settings.tolerance, price_level, slots
        self._last: tuple[Matrix, Quote] | None = None
        self._history: list[Residuals] = []

    def judge(self, proposals: dict[str, Proposal], reply: Reply) -> Round:
        pool = Pool(reply.connections, proposals)
        offered_kw = pool.offered_kw(proposals, self._slots)
        accepted_kw = reply.accepted_kw.reshape(offered_kw.shape)
        last_kw, quote = self._last or (offered_kw, _opening(offered_kw.shape, self._level))
        mismatch_kw = _relaxed(offered_kw, last_kw) - accepted_kw
        change = quote.stiffness * mismatch_kw / pool.size_kw[:, None]
        residuals = Residuals.of(offered_kw, accepted_kw, last_kw, pool.size_kw, quote, self._level)
        self._history.append(residuals)
        price, stiffness = quote.price + change, quote.stiffness * self._growth()
        self._last = accepted_kw, Quote(price=price, stiffness=stiffness)
        return Round(
            agreed=reply.ac_ok and residuals.within(self._tolerance),
            price=price,
            quotes={
                n: Quote(price=price[rows], stiffness=stiffness) for n, rows in pool.rows.items()
            },
            operator_quote=self._last[1],
            mismatch_kw=float(np.abs(offered_kw - accepted_kw).max(initial=0)),
            price_change=float(np.abs(change).max(initial=0)),
        )

    def _growth(self) -> float:
        """Scarcity needs very high prices, so the step grows while the mismatch stalls."""
        if len(self._history) <= STALL_ROUNDS:
            return 1.0
        now, then = self._history[-1], self._history[-1 - STALL_ROUNDS]
        if now.power > max(2 * now.price, STALL * then.power):
            return 1.25
        if now.price > max(5 * now.power, STALL * then.price, self._tolerance):
            return 1 / 1.1
        return 1.0
