"""The default negotiation: the sharing form of ADMM, over-relaxed.

With x the aggregators' offer, z the power that the DSO accepts and λ the network price, all
connections by slots, α = `RELAXATION` and s the devices' ratings per connection, a round is

    x ← each device's best response to λ, with a proximal term      Bidder.revise
    x̂ ← α x + (1 − α) z
    z ← argmin losses(z) − λ z + ρ (z − x̂)² / 2s  s.t.  A z ≤ b     Operator.reply
    λ ← λ + ρ (x̂ − z) / s                                           Auctioneer.judge

Messages call ρ `stiffness`.
"""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Mask, Matrix, Vector
from mosaik_nctc.mechanisms.dayahead.central import CentralAdmm
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.protocol import Pool, Proposal, Quote, Reply, Round
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings
from mosaik_nctc.mechanisms.rule import Negotiation

RELAXATION = 1.6
FIRST_RHO = 0.1  # in price levels
PRICE_FLOOR = 0.1  # in price levels
# A kW of mismatch is worth its network price, and at least this many price levels.
LEAST_PRICE = 0.02
# The share of the offered power that an error in the price is taken to misplace.
MOVING_SHARE = 0.2
PATIENT_ROUNDS, DOUBLING_ROUNDS, MOST_WIDENING = 100, 25, 100
# In the first rounds ρ follows the size of the prices, and is at least this many price levels.
EARLY_ROUNDS, RHO_PER_PRICE, LEAST_RHO = 50, 1.2, 0.2
# Once the tolerance widens no more, ρ grows while this share of the gap is mismatch.
STUCK_ROUNDS, STUCK_SHARE = 275, 0.7
# A residual has stalled if it is still this share of what it was this many rounds ago.
STALL, STALL_ROUNDS = 0.6, 3
# Losses are linearised again in these rounds. In others, only where power spills into a slot.
LOSS_ROUNDS = (1, 2, 5, 10, 15, 20, 30, 40)
REFRESH_EVERY = 10
# A slot is linearised again once a connection has moved by this share of its size.
DRIFT = 0.05
# Each new model of the losses stirs the rounds, so later it takes a larger move.
LATE_ROUNDS, LATE_DRIFT = 20, 0.2


def _relaxed(offered_kw: Matrix, last_kw: Matrix) -> Matrix:
    """Over-relaxation: α x + (1 − α) z."""
    return RELAXATION * offered_kw + (1 - RELAXATION) * last_kw


@dataclass(frozen=True)
class Residuals:
    power: float
    """The primal residual: the root mean square mismatch, as a share of the offered power."""
    price: float
    """The dual residual, as a share of ten times the network price."""
    gap: float
    """What both are worth in money, as a share of the offered energy at the price level plus its
    network price. It estimates how far the plan's cost is from the optimum."""
    mismatch_share: float
    """How much of the gap is the primal residual's."""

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

        mismatch_kw, moved_kw = offered_kw - accepted_kw, accepted_kw - last_kw
        scale = max(norm(offered_kw), 1e-3 * norm(size_kw[:, None]), 1e-12)
        price = max(norm(quote.price * offered_kw) / scale, PRICE_FLOOR * level)
        price_error = quote.stiffness * moved_kw / size_kw[:, None]
        mismatch = ((np.abs(quote.price) + LEAST_PRICE * level) * np.abs(mismatch_kw)).sum()
        gap = mismatch + MOVING_SHARE * np.abs(price_error * offered_kw).sum()
        value = ((np.abs(quote.price) + level) * np.abs(offered_kw)).sum()
        return cls(
            norm(mismatch_kw) / scale,
            quote.stiffness * norm(moved_kw) / scale / (10 * price),
            float(gap / (value + 1e-3 * level * size_kw.sum() + 1e-12)),
            float(mismatch / (gap + 1e-300)),
        )

    def within(self, tolerance: float, rounds: int) -> bool:
        """The stopping rule: the gap is under a tolerance that widens in late rounds.

        Under scarcity many schedules cost almost the same, and the rounds wander among them.
        """
        doublings = np.clip((rounds - PATIENT_ROUNDS) / DOUBLING_ROUNDS, 0, np.log2(MOST_WIDENING))
        return bool(self.gap <= tolerance * 2**doublings)


def _first_quote(shape: tuple[int, ...], level: float) -> Quote:
    return Quote(price=np.zeros(shape), stiffness=FIRST_RHO * level)


class Bidder:
    """The x-update: one proximal step per device, around its own share of z (the anchor)."""

    def __init__(self, portfolio: Portfolio, own_kw: Matrix) -> None:
        self._portfolio, self.plan_kw = portfolio, own_kw
        self._anchor_kw, self._price = own_kw, np.zeros_like(own_kw)
        self._rho = FIRST_RHO * portfolio.position.price_level

    def disclosure(self) -> None:
        return None

    def outcome(self) -> tuple[float, float]:
        return self._portfolio.outcome(self.plan_kw)

    def revise(self, quote: Quote) -> None:
        contracts = self._portfolio.contracts
        price = quote.price.reshape(-1, self._portfolio.slots)[contracts.connection]
        # The move of the price tells each device its share of the mismatch.
        share_kw = contracts.max_kw[:, None] * (price - self._price) / self._rho
        self._anchor_kw = _relaxed(self.plan_kw, self._anchor_kw) - share_kw
        self._price, self._rho = price, quote.stiffness
        self.plan_kw = self._portfolio.respond(price, self._anchor_kw, quote.stiffness)


class Operator:
    """The z-update, slot by slot, with relinearisation and the final check in AC."""

    def __init__(self, slots: Slots, settings: DayAheadSettings) -> None:
        self._slots, self._tolerance = slots, settings.tolerance
        self._round = 0
        self._accepted_kw: Matrix | None = None

    def reply(self, offered_kw: Matrix, quote: Quote | None) -> Reply:
        setting, slots = self._slots.setting, self._slots.slots
        self._round += 1
        first = self._accepted_kw is None
        last_kw = offered_kw if self._accepted_kw is None else self._accepted_kw
        target_kw = _relaxed(offered_kw, last_kw)
        quote = quote or _first_quote(offered_kw.shape, setting.price_level)
        price, rho = quote.price, quote.stiffness

        def own(power_kw: Matrix) -> Matrix:
            """The DSO's own point: the aggregators' may have no power-flow solution."""
            own_kw = np.clip(power_kw, np.minimum(offered_kw, 0), setting.size_kw[:, None])
            return np.asarray(own_kw * offered_kw.any(0))

        def refresh(at_kw: Matrix, checked: Mask, losses: bool, stale: Mask | bool = False) -> Mask:
            """Those slots that are `stale`, and those `checked` whose rows prove wrong."""
            renewed = np.zeros_like(checked) | stale
            for t in np.flatnonzero(checked | stale):
                renewed[t] = renewed[t] or slots[t].rows_inaccurate(at_kw[:, t])
                if renewed[t]:
                    slots[t].refresh(at_kw[:, t], target_kw[:, t], price[:, t], rho, losses)
            return renewed

        if (losses := self._round in LOSS_ROUNDS) or self._round % REFRESH_EVERY == 0:
            drift = self._slots.drift(own_kw := own(0 * last_kw if first else last_kw))
            most = DRIFT if self._round <= LATE_ROUNDS else LATE_DRIFT
            refresh(own_kw, drift > 0, losses, stale=losses & (drift > most))
        accepted_kw, ac_ok = self._slots.accept(target_kw, price, rho), False
        # Power spills into further slots as prices rise. Their limits, found late, would jolt them.
        own_kw = own(accepted_kw)
        spilled = self._slots.unsolved(own_kw) > DRIFT
        for t in np.flatnonzero(refresh(own_kw, spilled, losses=True)).tolist():
            accepted_kw[:, t] = slots[t].accept(target_kw[:, t], price[:, t], rho)
        residuals = Residuals.of(
            offered_kw, accepted_kw, last_kw, setting.size_kw, quote, setting.price_level
        )
        close = residuals.within(self._tolerance, self._round)
        if close and self._round > PATIENT_ROUNDS and self._round % REFRESH_EVERY == 0:
            for t, slot in enumerate(slots):
                slot.tighten(offered_kw[:, t])
        if close and all(slot.satisfies_rows(offered_kw[:, t]) for t, slot in enumerate(slots)):
            refresh(offered_kw, self._slots.drift(offered_kw) > 0, losses=False)
            accepted_kw = self._slots.accept(target_kw, price, rho)
            ac_ok = self._slots.hold(offered_kw)
        self._accepted_kw = accepted_kw
        return Reply(connections=setting.model.connections, accepted_kw=accepted_kw, ac_ok=ac_ok)


class Auctioneer:
    """The dual update, the choice of ρ and the stopping rule."""

    def __init__(self, settings: DayAheadSettings, price_level: float, slots: int) -> None:
        self._tolerance, self._level, self._slots = settings.tolerance, price_level, slots
        self._last: tuple[Matrix, Quote] | None = None
        self._history: list[Residuals] = []

    def judge(self, proposals: dict[str, Proposal], reply: Reply) -> Round:
        pool = Pool(reply.connections, proposals)
        offered_kw = pool.offered_kw(proposals, self._slots)
        accepted_kw = reply.accepted_kw.reshape(offered_kw.shape)
        last_kw, quote = self._last or (offered_kw, _first_quote(offered_kw.shape, self._level))
        mismatch_kw = _relaxed(offered_kw, last_kw) - accepted_kw
        change = quote.stiffness * mismatch_kw / pool.size_kw[:, None]
        residuals = Residuals.of(offered_kw, accepted_kw, last_kw, pool.size_kw, quote, self._level)
        self._history.append(residuals)
        price = quote.price + change
        rho = self._next_rho(quote.stiffness, price, offered_kw)
        self._last = accepted_kw, Quote(price=price, stiffness=rho)
        return Round(
            agreed=reply.ac_ok and residuals.within(self._tolerance, len(self._history)),
            price=price,
            quotes={n: Quote(price=price[rows], stiffness=rho) for n, rows in pool.rows.items()},
            operator_quote=self._last[1],
            mismatch_kw=float(np.abs(offered_kw - accepted_kw).max(initial=0)),
            price_change=float(np.abs(change).max(initial=0)),
            gap_share=residuals.gap,
        )

    def _next_rho(self, rho: float, price: Matrix, offered_kw: Matrix) -> float:
        """The rounds are fewest where ρ is about the price that the offered power meets."""
        if len(self._history) > EARLY_ROUNDS:
            return rho * self._rho_factor()
        met = np.linalg.norm(price * offered_kw) / (np.linalg.norm(offered_kw) + 1e-12)
        return max(rho, LEAST_RHO * self._level, RHO_PER_PRICE * float(met))

    def _rho_factor(self) -> float:
        """Residual balancing: the factor on ρ.

        Scarcity needs very high prices, so ρ grows while the primal residual stalls.
        """
        now, then = self._history[-1], self._history[-1 - STALL_ROUNDS]
        if len(self._history) > STUCK_ROUNDS:
            return 1.05 if now.mismatch_share > STUCK_SHARE else 1.0
        if now.power > max(2 * now.price, STALL * then.power):
            return 1.25
        if now.price > max(5 * now.power, STALL * then.price, self._tolerance):
            return 1 / 1.1
        return 1.0


class Admm(Negotiation):
    keys = f"{Negotiation.keys} tolerance"

    def bidder(self, portfolio: Portfolio, own_kw: Matrix) -> Bidder:
        return Bidder(portfolio, own_kw)

    def operator(self, slots: Slots) -> Operator:
        return Operator(slots, self.mechanism.day_ahead)

    def auctioneer(self, price_level: float, slots: int) -> Auctioneer:
        return Auctioneer(self.mechanism.day_ahead, price_level, slots)

    def benchmark(self) -> Negotiation:
        return CentralAdmm(None, self.mechanism)
