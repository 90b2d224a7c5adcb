"""A plan that holds, for a day on which the negotiation found no agreement."""

import numpy as np

from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.protocol import Pool, Proposal
from mosaik_nctc.mechanisms.realtime.dso_curtailment import check
from mosaik_nctc.mechanisms.realtime.requests import PooledRequests


def cut_to_hold(slots: Slots, pool: Pool, proposals: dict[str, Proposal]) -> dict[str, Proposal]:
    """The last proposals, curtailed slot by slot as in real time, to the plan's margin."""
    model, margin, count = slots.setting.model, slots.setting.margin, len(slots.slots)
    rows = [pool.rows[name] for name in proposals]
    power_kw = np.concatenate([p.power_kw.reshape(-1, count) for p in proposals.values()])
    for slot, asked_kw in zip(slots.slots, power_kw.T, strict=True):
        asked = PooledRequests(np.concatenate(rows), asked_kw, 0 * asked_kw, 0 * asked_kw)
        asked_kw[:] = check(model, slot.demand, slot.positions, asked, margin).allowed_kw
    parts = np.split(power_kw, np.cumsum(list(map(len, rows))))
    return {
        name: proposal.model_copy(update={"power_kw": part})
        for (name, proposal), part in zip(proposals.items(), parts, strict=False)
    }
