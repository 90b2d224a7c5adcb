"""The linear model of a battery, in a house or in a car.

Charging and discharging at once would burn energy, which pays at negative prices. So the upper
bound is kept on an optimistic count of the energy, which sees only the net power. Burning then
gains nothing, and the net power of every plan can really be followed.
"""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc.devices.protocols import Valuation
from mosaik_nctc.devices.quadratic_program import QuadraticProgram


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
    wear_price: float
    """Per kWh fed in."""
    leeway_kwh: Vector | float = 0.0
    """A store that must end full needs slack in the optimistic count for its losses."""


def program(
    stores: Stores, max_kw: Vector, step_hours: float, valuation: Valuation
) -> QuadraticProgram:
    slots = stores.charge_kw.shape[1]
    blocks = ("charge", "discharge", "stored", "optimistic", "short")
    model = QuadraticProgram(stores.device, max_kw, slots, blocks, valuation)
    model.power = {"charge": 1.0, "discharge": -1.0}
    model.costs = {"discharge": stores.wear_price, "short": valuation.unserved_price / step_hours}
    into, out_of = step_hours * stores.efficiency_in, step_hours / stores.efficiency_out
    start_kwh, last = model.in_first_slot(stores.stored_kwh), np.arange(slots) == slots - 1
    model.equal({"stored": model.changed(), "charge": -into, "discharge": out_of}, start_kwh)
    model.equal({"optimistic": model.changed(), "charge": -into, "discharge": into}, start_kwh)
    model.bounds = {
        "charge": (0.0, stores.charge_kw),
        "discharge": (0.0, stores.discharge_kw),
        "stored": (0.0, stores.capacity_kwh[:, None] if np.any(stores.leeway_kwh) else np.inf),
        "optimistic": (-np.inf, (stores.capacity_kwh + stores.leeway_kwh)[:, None]),
        "short": (0.0, np.where(last, np.inf, 0.0)),
    }
    model.at_most(
        {"stored": -1.0, "short": -1.0}, np.where(last, -stores.final_kwh[:, None], np.inf)
    )
    return model
