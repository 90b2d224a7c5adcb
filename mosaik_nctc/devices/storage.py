"""The linear model of a battery, in a house or in a car.

Charging and discharging at once would burn energy, which pays at negative prices. So the upper
bound is kept on an optimistic count of the energy, which sees only the net power. Burning then
gains nothing, and the net power of every plan can really be followed.
"""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc.devices.protocols import Valuation
from mosaik_nctc.devices.quadratic_program import Limit, QuadraticProgram


@dataclass(frozen=True)
class Stores:
    """One row per battery or charging session. Matrices are rows by slots."""

    device: Integers
    charge_kw: Matrix
    discharge_kw: Matrix
    stored_kwh: Vector
    capacity_kwh: Vector
    final_kwh: Vector
    """What it should hold at the end."""
    efficiency_in: float
    efficiency_out: float
    wear_price: Matrix | float
    """Per kWh fed in, with all that such a kWh earns less than one drawn costs."""
    leeway_kwh: Vector | float = 0.0
    """A store that must end full needs slack in the optimistic count for its losses."""


def program(
    stores: Stores, max_kw: Vector, step_hours: float, valuation: Valuation
) -> QuadraticProgram:
    """The states are the stored kWh and their optimistic count. The controls charge and discharge.

    In one more stage after the slots, the second control is the kWh that the store ends short by.
    """
    rows, slots = stores.charge_kw.shape
    into, out_of = step_hours * stores.efficiency_in, step_hours / stores.efficiency_out
    gain, (drift, most) = np.zeros((rows, slots + 1, 2, 2)), np.zeros((2, rows, slots + 1, 2))
    gain[:, :-1], drift[:, 0] = [[into, -out_of], [into, -into]], stores.stored_kwh[:, None]
    most[:, :-1, 0], most[:, :-1, 1], most[:, -1, 1] = stores.charge_kw, stores.discharge_kw, np.inf
    costs, last = np.zeros((rows, slots + 1, 2)), np.arange(slots + 1) == slots
    costs[:, :-1, 1], costs[:, -1, 1] = stores.wear_price, valuation.unserved_price / step_hours
    # A store can only overfill while it charges, and only run empty while it discharges.
    charges, discharges = most[..., 0] > 0, (most[..., 1] > 0) & ~last
    capacity_kwh, leeway_kwh = stores.capacity_kwh[:, None], np.reshape(stores.leeway_kwh, (-1, 1))
    limits = [
        Limit((-1, 0, 0, 0), np.where(discharges, 0.0, np.inf)),
        Limit((1, 0, 0, 0), np.where(charges & (leeway_kwh > 0), capacity_kwh, np.inf)),
        Limit((0, 1, 0, 0), np.where(charges, capacity_kwh + leeway_kwh, np.inf)),
        Limit((-1, 0, 0, -1), np.where(last, -stores.final_kwh[:, None], np.inf)),
    ]
    return QuadraticProgram(
        stores.device,
        max_kw,
        slots,
        valuation,
        memory=np.tile(np.eye(2), (rows, 1, 1)),
        gain=gain,
        drift=drift,
        most=most,
        power=np.array([1.0, -1.0]),
        costs=costs,
        limits=limits,
    )
