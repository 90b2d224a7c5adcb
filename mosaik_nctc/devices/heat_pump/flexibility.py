"""An aggregator's model of its heat pumps (Hu et al. 2017, Energies, eqs. A4 to A9).

The bottom of the band gives way at the unserved price per kelvin and hour, so a pump that is too
small, or a network that is too weak, is a result. A plan ends with as much heat in the house as a
thermostat would leave there.
"""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, clip
from mosaik_nctc.devices.direct_control import DirectControl, Replanner
from mosaik_nctc.devices.heat_pump.owners import Bids, Outlook
from mosaik_nctc.devices.protocols import DispatchWindow, Valuation
from mosaik_nctc.devices.quadratic_program import Limit, QPFlexibility, QuadraticProgram

# Plans stay this share of the band inside it, for the errors of the weather forecast.
MARGIN_SHARE = 0.05


class Flexibility(QPFlexibility):
    def __init__(
        self, outlook: Outlook, max_kw: Vector, slots: int, step_hours: float, valuation: Valuation
    ) -> None:
        self._outlook, self._max_kw, self._valuation = outlook, max_kw, valuation
        self._step, self._hours = outlook.buildings.stepped(step_hours), step_hours
        self._replanner = Replanner()
        min_c, thermostat_c, max_c = outlook.band_c
        self._margin_k = MARGIN_SHARE * (max_c - min_c)
        self._thermostat_kw = self._hold(thermostat_c, outlook.temperatures_c, 0)[0]
        # No plan could match a thermostat inside the upper margin, and each would pay for that.
        reachable_c = min(thermostat_c, max_c - self._margin_k)
        self._final_c = self._hold(reachable_c, outlook.temperatures_c, 0)[1][-1]
        most_kw = np.tile(max_kw[:, None], slots)
        super().__init__(self._model(outlook.temperatures_c, 0, most_kw), step_hours)

    def _hold(self, air_c: float, now_c: Matrix, first: int) -> tuple[Matrix, Matrix]:
        """What a thermostat at this setting draws, and the temperatures after each slot."""
        outlook, step = self._outlook, self._step
        # These are slots by (air, structure) by houses.
        temperatures_c = step.per_outdoor_c.T * outlook.outdoor_c[first:, None, None]
        temperatures_c += step.per_w_m2.T * outlook.irradiance_w_m2[first:, None, None]
        per_kw = step.per_heat_kw.T * outlook.cop[first:, None, None]
        (from_air, from_structure), last_c = step.memory.T.copy(), now_c.T
        powers_kw = np.empty((len(per_kw), len(now_c)))
        for next_c, gain, power_kw in zip(temperatures_c, per_kw, powers_kw, strict=True):
            next_c += from_air * last_c[0] + from_structure * last_c[1]
            power_kw[:] = clip((air_c - next_c[0]) / gain[0], 0.0, self._max_kw)
            next_c += gain * power_kw
            last_c = next_c
        return powers_kw.T, temperatures_c.transpose(0, 2, 1)

    def _model(self, now_c: Matrix, first: int, most_kw: Matrix) -> QuadraticProgram:
        """The states are the air's and the structure's temperature. The controls are the power,
        and the kelvins by which the house is too cold."""
        outlook, step, (houses, slots) = self._outlook, self._step, most_kw.shape
        (min_c, reference_c, max_c), margin_k = outlook.band_c, self._margin_k
        # Temperatures count from the thermostat's setting, which keeps the numbers small.
        drift = step.per_outdoor_c[:, None] * (outlook.outdoor_c[first:, None] - reference_c)
        drift += step.per_w_m2[:, None] * outlook.irradiance_w_m2[first:, None]
        drift[:, 0] += np.einsum("bij,bj->bi", step.memory, now_c - reference_c)
        gain = np.zeros((houses, slots, 2, 2))
        gain[..., 0] = step.per_heat_kw[:, None] * outlook.cop[first:, None]
        # The sun may push a room over the top. The pump may not.
        anyway_c = self._hold(min_c + margin_k, now_c, first)[1][..., 0].T
        top_k = np.maximum(max_c - margin_k, anyway_c + 0.01) - reference_c
        capacity = outlook.buildings.capacity_kwh_per_k
        weights = capacity / capacity.sum(1, keepdims=True)
        final_k = (weights * (np.minimum(self._final_c, reference_c) - reference_c)).sum(1)
        limits = [
            Limit((-1, 0, 0, -1), reference_c - min_c - margin_k),
            Limit((1, 0, 0, 0), top_k),
            Limit(
                -np.c_[weights, np.zeros(houses), np.ones(houses)],
                np.where(np.arange(slots) == slots - 1, -final_k[:, None], np.inf),
            ),
        ]
        return QuadraticProgram(
            np.arange(houses),
            self._max_kw,
            slots,
            self._valuation,
            memory=step.memory,
            gain=gain,
            drift=drift,
            most=np.stack([most_kw, np.full(most_kw.shape, np.inf)], axis=2),
            power=np.array([1.0, 0.0]),
            costs=np.tile([0.0, self._valuation.unserved_price], (slots, 1)),
            limits=limits,
        )

    def unsteered(self) -> Matrix:
        return self._thermostat_kw

    def steering(self, bids: Bids) -> DirectControl:
        def model(window: DispatchWindow) -> QuadraticProgram:
            return self._model(bids.temperatures_c, window.slot, window.allowance_kw)

        return DirectControl(bids, choose=lambda window: self._replanner.power_kw(window, model))
