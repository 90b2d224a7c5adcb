"""The parts of a reward beside the profit. They are taken from the rows that the results get."""

import numpy as np

from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.protocols import Tables
from mosaik_nctc.simulation.prepare import PreparedRun

ROUNDING_KWH = 1e-6


def _short_kwh(sessions: dict[str, list[float]]) -> list[float]:
    pairs = zip(sessions["requested_kwh"], sessions["delivered_kwh"], strict=True)
    return [requested - delivered for requested, delivered in pairs]


def shortfall_cost(rows: Tables, run: PreparedRun) -> float:
    """Of the cars that left in this step, and the houses that were cold. `rows` are one Fleet's."""
    cold_kh = sum(filter(None, rows.get("states", {}).get("discomfort_kh", ())))
    unmet_kwh = 0.0
    if sessions := rows.get("sessions"):
        pairs = zip(_short_kwh(sessions), sessions["ended"], strict=True)
        unmet_kwh = sum(kwh for kwh, ended in pairs if ended and kwh > ROUNDING_KWH)
    return float(
        unmet_kwh * run.about["unmet_value_per_kwh"] + cold_kh * run.about["cold_value_per_kh"]
    )


def closing_cost(rows: Tables, run: PreparedRun, aggregator: str) -> float:
    """What the last step leaves to the time after it, so that the end is nothing to gain from.

    Stored energy counts as in the split of gains: at the mean day-ahead price, less the base price
    where owners are billed for it. But a sale that was not made earns nothing.
    """
    axis, held = run.axis, rows["owner_costs"]
    stored_kwh, mean_price = np.array(held["stored_kwh"]), run.prices.day_ahead[: axis.steps].mean()
    billed = np.array([KINDS[kind].bill is not None for kind in held["kind"]])
    margin = (run.base_price - mean_price) * stored_kwh
    cost = np.where(billed, np.maximum(margin, 0), -mean_price * stored_kwh).sum()
    if sessions := rows.get("sessions"):
        contracts = run.devices[aggregator].contracts
        rating_kw = dict(zip(contracts.names, contracts.max_kw, strict=True))
        hours = (np.array(sessions["departure"]) - axis.time_s(axis.steps)) / 3600
        too_late_kwh = _short_kwh(sessions) - hours * [rating_kw[ev] for ev in sessions["device"]]
        counts = ~np.array(sessions["ended"]) & (too_late_kwh > ROUNDING_KWH)
        cost += run.about["unmet_value_per_kwh"] * too_late_kwh[counts].sum()
    return float(cost)
