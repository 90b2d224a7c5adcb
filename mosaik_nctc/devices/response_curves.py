"""Response curves: what owners give up for a price (Liu et al. 2018, eqs. 2 and 4)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Vector


@dataclass(frozen=True)
class Curves:
    """Two straight pieces per owner, in kW given up per unit of price.

    Being in kW, not kWh per step, an hour of waiting costs the same at any step length.
    """

    response: Vector
    knee_kw: Vector
    response_beyond: Vector

    @classmethod
    def straight(cls, response: Vector) -> "Curves":
        return cls(response, np.zeros(len(response)), response)

    @classmethod
    def joined(cls, parts: Sequence["Curves"]) -> "Curves":
        if len(parts) == 1:
            return parts[0]
        columns = zip(
            *(vars(part).values() for part in [cls.straight(np.zeros(0)), *parts]), strict=True
        )
        return cls(*map(np.concatenate, columns))

    def reduction_kw(self, price: float | Vector) -> Vector:
        beyond = np.maximum(price - self.knee_kw / self.response, 0)
        return np.minimum(self.response * price, self.knee_kw) + self.response_beyond * beyond

    def price(self, reduction_kw: Vector) -> Vector:
        """The lowest price at which each owner gives up this much."""
        beyond_kw = np.maximum(reduction_kw - self.knee_kw, 0)
        return (reduction_kw - beyond_kw) / self.response + beyond_kw / self.response_beyond

    def area(self, reduction_kw: Vector) -> Vector:
        """What giving up this much costs each owner per hour: the integral of `price`."""
        beyond_kw = np.maximum(reduction_kw - self.knee_kw, 0)
        first = (reduction_kw**2 - beyond_kw**2) / self.response
        return np.asarray((first + beyond_kw**2 / self.response_beyond) / 2)
