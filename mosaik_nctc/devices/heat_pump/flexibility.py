"""An aggregator's model of its heat pumps (Hu et al. 2017, Energies, eqs. A4 to A9).

The bottom of the band gives way at the unserved price per kelvin and hour, so a pump that is too
small, or a network that is too weak, is a result. A plan ends with as much heat in the house as a
thermostat would leave there.
"""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.devices.direct_control import DirectControl, Replanner
from mosaik_nctc.devices.heat_pump.owners import Bids, Outlook
from mosaik_nctc.devices.protocols import DispatchWindow, Valuation
from mosaik_nctc.devices.quadratic_program import QPFlexibility, QuadraticProgram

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
        outlook, powers_kw, temperatures_c = self._outlook, [], []
        for slot in range(first, len(outlook.cop)):
            now_c = self._step.unheated_c(
                now_c, outlook.outdoor_c[slot], outlook.irradiance_w_m2[slot]
            )
            powers_kw.append(
                self._step.power_to_reach(air_c, now_c, outlook.cop[slot], self._max_kw)
            )
            now_c = self._step.heated_c(now_c, powers_kw[-1], outlook.cop[slot])
            temperatures_c.append(now_c)
        return np.array(powers_kw).T, np.array(temperatures_c)

    def _model(self, now_c: Matrix, first: int, most_kw: Matrix) -> QuadraticProgram:
        outlook, step, slots = self._outlook, self._step, most_kw.shape[1]
        min_c, reference_c, max_c = outlook.band_c
        margin_k, states = self._margin_k, ("air", "structure")
        model = QuadraticProgram(
            np.arange(len(now_c)), self._max_kw, slots, ("power", *states, "cold"), self._valuation
        )
        model.power, model.costs = {"power": 1.0}, {"cold": self._valuation.unserved_price}
        # Temperatures count from the thermostat's setting, which keeps the numbers small.
        remembered = np.einsum("bij,bj->bi", step.memory, now_c - reference_c)
        for own, other in ((0, 1), (1, 0)):
            weather = step.per_outdoor_c[:, own, None] * (outlook.outdoor_c[first:] - reference_c)
            weather += step.per_w_m2[:, own, None] * outlook.irradiance_w_m2[first:]
            terms = {
                states[own]: model.changed(step.memory[:, own, own, None]),
                states[other]: -model.lagged(step.memory[:, own, other, None]),
                "power": -step.per_heat_kw[:, own, None] * outlook.cop[first:],
            }
            model.equal(terms, weather + model.in_first_slot(remembered[:, own]))
        model.at_most({"air": -1.0, "cold": -1.0}, reference_c - min_c - margin_k)
        # The sun may push a room over the top. The pump may not.
        anyway_c = self._hold(min_c + margin_k, now_c, first)[1][..., 0].T
        top_k = np.maximum(max_c - margin_k, anyway_c + 0.01) - reference_c
        model.bounds = {"power": (0.0, most_kw), "air": (-np.inf, top_k), "cold": (0.0, np.inf)}
        capacity = outlook.buildings.capacity_kwh_per_k
        weights = capacity / capacity.sum(1, keepdims=True)
        final_k = (weights * (np.minimum(self._final_c, reference_c) - reference_c)).sum(1)
        model.at_most(
            {"air": -weights[:, :1], "structure": -weights[:, 1:], "cold": -1.0},
            np.where(np.arange(slots) == slots - 1, -final_k[:, None], np.inf),
        )
        return model

    def unsteered(self) -> Matrix:
        return self._thermostat_kw

    def steering(self, bids: Bids) -> DirectControl:
        def model(window: DispatchWindow) -> QuadraticProgram:
            return self._model(bids.temperatures_c, window.slot, window.allowance_kw)

        return DirectControl(bids, choose=lambda window: self._replanner.power_kw(window, model))
