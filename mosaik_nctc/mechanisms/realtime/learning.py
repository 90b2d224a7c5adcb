"""What an aggregator learns of its owners' response (Liu et al. 2018, eq. 12)."""

from dataclasses import dataclass, field

import numpy as np

from mosaik_nctc._arrays import Mask, Matrix
from mosaik_nctc.devices.protocols import Waiting
from mosaik_nctc.mechanisms.realtime.clearing import Market

# At first the prior counts as this many hours: half with no reduction at no price, and half
# with this reduction per owner at the price that the prior response asks for it.
PRIOR_HOURS, PRIOR_KW = 0.5, 5.0
# Saturated owners make the price look flat. A little slope keeps Θ finite and positive.
LEAST_SLOPE_SHARE = 0.01
# A bid under this counts as part of an owner, and a smaller answer per owner as part of a clearing.
# With a threshold in their place, rounding would decide what is learned.
SLIGHT_KW = 0.1


@dataclass
class ResponseEstimator:
    """A least-squares line through past clearings: the price against the reduction per owner.

    With n owners bidding, Θ = n / slope and ζ = −n offset / slope.
    """

    prior_response: float
    moments: Matrix = field(default_factory=lambda: np.zeros((2, 3)))

    def observe(
        self, market: Market, price: float, bidding: Mask, scale: float, hours: float
    ) -> None:
        """Learn from a clearing, as far as its price moved anyone. `scale` is the baselines'."""
        answered_kw = (market.high_kw - market.power_kw(price))[bidding].sum()
        if answered_kw <= 0:
            return
        baseline_kw, slight_kw = market.baseline_kw[bidding], SLIGHT_KW * scale
        owners = np.clip(baseline_kw / slight_kw, 0, 1).sum()
        # What owners gave up of their own accord. An envelope says nothing about them.
        offered_kw = np.minimum(
            market.curves.reduction_kw(price), market.baseline_kw - market.low_kw
        )[bidding].sum()
        weight = min(answered_kw / (slight_kw * max(owners, 1)), 1)
        self.add(offered_kw / max(owners, 1) / scale, price * scale, weight * hours)

    def add(self, reduction_kw: float, price: float, hours: float) -> None:
        self.moments = self.moments + _moments(reduction_kw, price, hours)

    @property
    def hours(self) -> float:
        return float(self.moments[1, 1])

    def waiting(self) -> Waiting:
        """The fitted line, from past clearings and the prior."""
        # The prior fades, or its two points, far from the real ones, would bias the line for long.
        weight = PRIOR_HOURS / 2 / (1 + self.hours)
        prior = _moments(0, 0, weight) + _moments(PRIOR_KW, PRIOR_KW / self.prior_response, weight)
        (_, total_kw, _), (_, hours, total_price) = moments = self.moments + prior
        slope = np.linalg.solve(moments[:, :2], moments[:, 2])[0]
        slope = max(slope, LEAST_SLOPE_SHARE * total_price / total_kw)
        return Waiting(slope=float(slope), offset=float((total_price - slope * total_kw) / hours))


def _moments(reduction_kw: float, price: float, hours: float) -> Matrix:
    return np.asarray(hours * np.outer([reduction_kw, 1.0], [reduction_kw, 1.0, price]))
