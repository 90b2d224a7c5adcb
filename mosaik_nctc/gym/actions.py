"""From an action, which is a share of each device's rating, to the kW of each bid."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosaik_nctc._arrays import Vector, clip, ratio, sum_by
from mosaik_nctc._errors import InputError
from mosaik_nctc.parties.aggregator import Aggregator

Floats = NDArray[np.float32]


class StepBids:
    """One step's bids, of all kinds. A car has none while away, and two if it leaves and returns
    within the step."""

    def __init__(self, aggregator: Aggregator) -> None:
        self._contracts, dispatch = aggregator.setup.contracts, aggregator.dispatch
        self._step, self._by_kind = aggregator.step, aggregator.bid.bids
        self.device, self.target_kw = dispatch.device, dispatch.target_kw
        self.least_kw, self.min_kw = self.stated("least_kw"), self.stated("min_kw")
        self.most_kw = self.stated("most_kw", otherwise="target_kw")
        self._default_kw = dispatch.power_kw
        share = ratio(self.per_device(self._default_kw), self._contracts.max_kw)
        self.baseline: Floats = clip(share, -1, 1).astype(np.float32)
        """The action that the aggregator would take by itself."""

    def stated(self, key: str, otherwise: str = "", column: int | None = None) -> Vector:
        """Per bid: this field, or zero for a kind that has none."""
        parts = [np.zeros(0)]
        for kind in self._contracts.counts:
            own = self._by_kind[kind]
            if (values := own.get(key, own.get(otherwise))) is None or not len(values):
                parts.append(np.zeros(len(own["device"])))
            else:
                parts.append(values if column is None else np.asarray(values)[:, column])
        return np.concatenate(parts)

    def per_device(self, per_bid: Vector) -> Vector:
        return sum_by(self.device, per_bid, len(self._contracts.names))

    def power_kw(self, action: Any) -> Vector:
        """Per bid: the nearest power that it allows. So no house is overheated for the bill's
        sake, and no rival is cut for a request that could not be drawn."""
        share = self._checked(action)
        least_kw, most_kw = self.per_device(self.least_kw), self.per_device(self.most_kw)
        device_kw = clip(share * self._contracts.max_kw, least_kw, most_kw)
        part = ratio(device_kw - least_kw, most_kw - least_kw)[self.device]
        power_kw = (1 - part) * self.least_kw + part * self.most_kw
        power_kw[np.abs(power_kw) < 1e-9] = 0
        too_low = (power_kw > 0) & (power_kw < self.min_kw)
        power_kw = np.where(too_low, self.min_kw * (power_kw >= self.min_kw / 2), power_kw)
        # A share in single precision cannot hold the baseline's last digits.
        as_baseline = share.astype(np.float32) == self.baseline
        return np.where(as_baseline[self.device], self._default_kw, power_kw)

    def _checked(self, action: Any) -> Vector:
        names, opening = self._contracts.names, f"action: in step {self._step} it"
        try:
            share = np.asarray(action)
        except (TypeError, ValueError, RuntimeError):
            share = np.array(None)
        if share.dtype.kind not in "biuf" or share.shape != (len(names),):
            numbers = share.ndim and share.dtype.kind in "biuf"
            got = f"has the shape {share.shape}" if numbers else "is no array of numbers"
            raise InputError(
                f"{opening} {got}. Give one number for each of `devices`, in the shape "
                f"({len(names)},)."
            )
        share = share.astype(float)
        if not (inside := np.abs(share) <= 1 + 1e-6).all():
            first = int(inside.argmin())
            raise InputError(
                f"{opening} holds {share[first]:g} for {names[first]}. Give a share of the "
                "device's rating, from -1 to 1, and not kW. Gymnasium's wrapper ClipAction cuts "
                "finite actions to that range."
            )
        return share
