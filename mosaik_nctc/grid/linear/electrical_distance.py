"""Electrical distance."""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.linear.linearised import GridModel
from mosaik_nctc.grid.opendss.controls import Positions

BATCH = 128


def self_sensitivity(model: GridModel, demand: Demand, positions: Positions) -> Vector:
    """Per connection: the pu by which its own voltage falls per kW drawn there, at no load.

    Unlike ohms, this can be compared across voltage levels.
    """
    flow, count = model.flow, len(model.connections)
    idle = demand.model_copy(update={"p_kw": 0 * demand.p_kw, "q_kvar": 0 * demand.q_kvar})
    tangent = model.sensitivities.at(flow.solve(idle, np.zeros(count), positions, act=False), idle)
    branches = model.first_branches
    if model.street is None:
        sag = [-tangent.rows(branches[k : k + BATCH]).diagonal(k) for k in range(0, count, BATCH)]
        return np.concatenate([np.zeros(0), *sag])
    near, reach = tangent.street_rows(branches, np.full(count, -1.0))
    backbone = tangent.partition.backbone
    far = [
        backbone.outflow[k : k + BATCH]
        .multiply(backbone.lu.solve(reach[k : k + BATCH].T.toarray(), trans="T").T)
        .sum(1)
        for k in range(0, count, BATCH)
    ]
    return np.asarray(near.diagonal() + np.concatenate(far))
