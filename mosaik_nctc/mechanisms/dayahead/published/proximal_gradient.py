"""The accelerated proximal gradient method (Nesterov's momentum), on an aggregator's plan."""

from collections.abc import Callable

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.devices.contracts import Contracts

# Each round starts from the last one's plan, so what is left over here is made up in the next.
MOST_STEPS = 60


def descend(
    step: Callable[[Matrix], Matrix], plan_kw: Matrix, contracts: Contracts, accuracy_kw: float
) -> Matrix:
    """Iterate x ← step(y), y ← x + k / (k + 3) × (x − last x). Plans are devices by slots.

    It ends once a step moves no connection's power by more than the accuracy.
    """
    ahead_kw = plan_kw
    for done in range(MOST_STEPS):
        before_kw, plan_kw = plan_kw, step(ahead_kw)
        if np.abs(contracts.per_connection(plan_kw - ahead_kw)).max(initial=0) <= accuracy_kw:
            break
        ahead_kw = plan_kw + done / (done + 3) * (plan_kw - before_kw)
    return plan_kw
