"""The two-state building of Hu et al. 2017 (Energies), eqs. A5 to A7, stepped exactly."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from mosaik_nctc._arrays import Matrix, Vector, clip
from mosaik_nctc._wire import Wire, WireVector

SUPPLY_C, CARNOT_SHARE, COP_RANGE = 40.0, 0.45, (1.0, 5.0)


def cop_at(outdoor_c: Vector) -> Vector:
    carnot = (SUPPLY_C + 273.15) / np.maximum(SUPPLY_C - outdoor_c, 1)
    return np.clip(CARNOT_SHARE * carnot, *COP_RANGE)


class Buildings(Wire):
    """Per building: Ca dTa/dt = heat + sun/2 − k1 (Ta − To) − k2 (Ta − Ts), and
    Cs dTs/dt = sun/2 + k2 (Ta − Ts) − k3 (Ts − To)."""

    air_kwh_per_k: WireVector
    structure_kwh_per_k: WireVector
    air_loss_kw_per_k: WireVector
    exchange_kw_per_k: WireVector
    structure_loss_kw_per_k: WireVector
    solar_m2: WireVector

    def stepped(self, step_hours: float) -> "Step":
        k1, k2, k3 = self.air_loss_kw_per_k, self.exchange_kw_per_k, self.structure_loss_kw_per_k
        one, sun = np.ones_like(k1), self.solar_m2 / 2e3
        rates = np.zeros((len(k1), 5, 5))
        rates[:, 0] = np.c_[-k1 - k2, k2, one, k1, sun] / self.air_kwh_per_k[:, None]
        rates[:, 1] = np.c_[k2, -k2 - k3, 0 * one, k3, sun] / self.structure_kwh_per_k[:, None]
        exact = expm(step_hours * rates)[:, :2]
        return Step(exact[..., :2], exact[..., 2], exact[..., 3], exact[..., 4])

    def settled_c(self, air_c: float, outdoor_c: float) -> Matrix:
        """Buildings by (air, structure), once the structure has come to rest."""
        k2, k3 = self.exchange_kw_per_k, self.structure_loss_kw_per_k
        return np.asarray(np.c_[np.full(len(k2), air_c), (k2 * air_c + k3 * outdoor_c) / (k2 + k3)])

    @property
    def capacity_kwh_per_k(self) -> Matrix:
        return np.asarray(np.c_[self.air_kwh_per_k, self.structure_kwh_per_k])


@dataclass(frozen=True)
class Step:
    """The exact discretisation: T' = memory · T + the three gains times their inputs.

    Arrays are buildings by (air, structure), and `memory` is each one's 2 × 2 transition matrix.
    """

    memory: Matrix
    per_heat_kw: Matrix
    per_outdoor_c: Matrix
    per_w_m2: Matrix

    def unheated_c(self, now_c: Matrix, outdoor_c: float, irradiance_w_m2: float) -> Matrix:
        remembered = np.einsum("bij,bj->bi", self.memory, now_c)
        return np.asarray(
            remembered + self.per_outdoor_c * outdoor_c + self.per_w_m2 * irradiance_w_m2
        )

    def power_to_reach(
        self, air_c: float, unheated_c: Matrix, cop: float, max_kw: Vector
    ) -> Vector:
        return clip((air_c - unheated_c[:, 0]) / (cop * self.per_heat_kw[:, 0]), 0, max_kw)

    def heated_c(self, unheated_c: Matrix, power_kw: Vector, cop: float) -> Matrix:
        return unheated_c + self.per_heat_kw * (cop * power_kw)[:, None]
