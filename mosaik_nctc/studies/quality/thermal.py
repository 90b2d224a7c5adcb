"""An oil-filled distribution transformer's temperatures and ageing, after IEC 60076-7."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector

OIL_RISE_K, GRADIENT_K, LOSS_RATIO = 55.0, 23.0, 5.0
OIL_EXPONENT, WINDING_EXPONENT = 0.8, 1.6
# With k11 = k21 = 1, the gradient has one state. Its time is the winding's 4 minutes × k22 = 2.
OIL_MINUTES, GRADIENT_MINUTES = 180.0, 8.0
NORMAL_AGEING_C, DOUBLING_K = 98.0, 6.0


@dataclass(frozen=True)
class Temperatures:
    """Intervals by transformers, as each interval ends."""

    top_oil_c: Matrix
    hot_spot_c: Matrix
    ageing_hours: Vector
    """Per transformer: the hours at 98 °C that would age plain paper as much."""


def temperatures(load: Matrix, air_c: Vector, minutes: int, start_load: Vector) -> Temperatures:
    """`load` is intervals by transformers: the current over the nameplate's.

    Each starts as if it had long carried `start_load`. Ageing is added up minute by minute.
    """

    def targets(load: Matrix) -> tuple[Matrix, Matrix]:
        losses = (1 + LOSS_RATIO * load**2) / (1 + LOSS_RATIO)
        return OIL_RISE_K * losses**OIL_EXPONENT, GRADIENT_K * load**WINDING_EXPONENT

    elapsed = np.arange(1, minutes + 1)[:, None]
    oil_left, gradient_left = np.exp(-elapsed / OIL_MINUTES), np.exp(-elapsed / GRADIENT_MINUTES)
    rise_k, gradient_k = targets(start_load)
    oil_c, ageing_minutes = air_c[0] + rise_k, np.zeros(len(start_load))
    top_oil_c, hot_spot_c = np.empty_like(load), np.empty_like(load)
    for now, (rise_to, gradient_to) in enumerate(zip(*targets(load), strict=True)):
        oil_to = air_c[now] + rise_to
        oils_c = oil_to + (oil_c - oil_to) * oil_left
        gradients_k = gradient_to + (gradient_k - gradient_to) * gradient_left
        ageing_minutes += (2 ** ((oils_c + gradients_k - NORMAL_AGEING_C) / DOUBLING_K)).sum(0)
        oil_c, gradient_k = oils_c[-1], gradients_k[-1]
        top_oil_c[now], hot_spot_c[now] = oil_c, oil_c + gradient_k
    return Temperatures(top_oil_c, hot_spot_c, ageing_minutes / 60)
