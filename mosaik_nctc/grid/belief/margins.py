"""Margins that tune themselves to a risk: adaptive conformal inference (Gibbs and Candès 2021).

Arrays are per kind of limit, in the order of `KINDS`, and margins are counted in `GAIN`s.
"""

from typing import Self

import numpy as np

from mosaik_nctc._arrays import Vector, ratio
from mosaik_nctc._wire import Wire, WireVector

KINDS = ("under_voltage", "over_voltage", "loading")
COLUMNS = ("floor_margin_pu", "ceiling_margin_pu", "loading_margin_pct")
# What one broken step adds to a margin: pu, pu and points of loading.
GAIN = np.array([0.002, 0.002, 1.0])
FIRST, MOST = 5.0, 25.0
KEPT_AFTER_FIT = 2.0


class Margins(Wire):
    gains: WireVector
    enough: WireVector
    """The least that would have cured every step so far. No margin grows far beyond it."""

    @classmethod
    def first(cls, risk_pct: float | None) -> Self:
        gains = np.full(len(KINDS), FIRST if risk_pct else 0.0)
        return cls(gains=gains, enough=gains)

    def tuned(self, risk_pct: float, broken: Vector, needed: Vector) -> Self:
        """After a step that was `broken` with these probabilities, and `needed` these margins.

        The kinds share the risk in proportion to their margins. So they hold it together, and a
        margin that is never needed fades.
        """
        enough = np.where(broken > 0, np.maximum(self.enough, needed), self.enough)
        gains = self.gains + broken - risk_pct / 100 * ratio(self.gains, self.gains.sum())
        return type(self)(gains=np.clip(gains, 0, np.minimum(enough + 1, MOST)), enough=enough)

    def after_fit(self, at_dawn: Vector) -> Self:
        """Most of what a day with wrong phases added is not needed once they are corrected."""
        return self.model_copy(update={"gains": np.minimum(self.gains, at_dawn + KEPT_AFTER_FIT)})
