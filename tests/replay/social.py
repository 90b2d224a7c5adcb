"""The social cost and each side's part in it, from power, prices and the scenario's values."""

import numpy as np
import pandas as pd

from tests.replay.comparing import summary_differences
from tests.replay.money import CLOSE, wear

MINUTE = pd.Timedelta(minutes=1)


def faults(folder):
    if folder.summary.get("social_cost") is None:  # an earlier version wrote some of the days
        return
    found = parts(folder)
    worth = found.pop("stored_worth")
    total = sum(found.values()) - worth
    yield from summary_differences(folder, CLOSE, **found, stored_worth=worth, social_cost=total)


def parts(folder):
    """Only waiting and the heat in houses are taken as stored, since tables lack their inputs."""
    market, sessions = folder.table("market"), folder.table("sessions")
    settings, level = folder.scenario["settlement"], folder.summary["price_level_per_kwh"]
    price = market.groupby("time").day_ahead_price.first()
    ended = sessions[sessions.ended]
    unmet_kwh = (ended.requested_kwh - ended.delivered_kwh).clip(lower=0).sum()
    cold_kh = folder.table("states").discomfort_kh.sum()
    return {
        "wholesale_cost": market.bought_kwh @ market.day_ahead_price
        + (market.consumed_kwh - market.bought_kwh) @ market.regulating_price,
        "waiting_cost": folder.table("owner_costs").waiting_cost.sum(),
        "shortfall_cost": unmet_kwh * settings.get("unmet_value_per_kwh", 10 * level)
        + cold_kh * settings.get("cold_value_per_kh", 5 * level),
        "loss_cost": folder.step_hours * price.to_numpy() @ folder.table("feeder").loss_kw,
        "wear_cost": wear(folder).sum().sum(),
        "stored_worth": price.mean() * stored_kwh(folder).sum(),
    }


def stored_kwh(folder):
    """Per device, as the run ends."""
    stored = folder.table("owner_costs").groupby("device").stored_kwh.last()
    sessions = folder.table("sessions").query("not ended")
    open_kwh = (sessions.requested_kwh - sessions.delivered_kwh).groupby(sessions.device).sum()
    soc_pct = folder.table("states").groupby("device").soc_pct.last()
    tables = {own["name"]: own for own in folder.scenario["aggregator"]}
    for name, device in folder.devices.iterrows():
        own = tables[device.aggregator]
        if device.kind == "battery":
            own = own["batteries"]
            gained_kwh = (soc_pct[name] - own["soc_pct"]) / 100 * own["capacity_kwh"]
            stored[name] = gained_kwh / own["round_trip_efficiency"] ** 0.5
        elif device.kind == "ev" and own["evs"].get("trips_per_day", 1) == 1:
            stored[name] = -open_kwh.get(name, 0.0)
    return stored


def outcomes(folder):
    """What each side is left with, from the ledger's rows."""
    ledger, found = folder.table("ledger"), parts(folder)

    def received(parties):
        amount = ledger.amount
        return amount[ledger.payee.isin(parties)].sum() - amount[ledger.payer.isin(parties)].sum()

    paid_for_kwh = stored_kwh(folder)[folder.of_kind("ev", "heat_pump")].sum()
    held = paid_for_kwh * folder.summary["base_price_per_kwh"]
    borne = found["waiting_cost"] + found["shortfall_cost"] + found["wear_cost"]
    return pd.Series(
        {
            "owners": received(folder.devices.index) + held - borne,
            "aggregators": received(set(folder.devices.aggregator)) + found["stored_worth"] - held,
            "dso": received(["dso"]) - found["loss_cost"],
        }
    )


def waiting_cost(folder, price_at):
    """Minute by minute, for cars with one trip a day that do not feed in.

    `price_at` gives the owner's curve: the price at which they give up so many kW.
    """
    total, start = 0.0, folder.times[0]
    for stay in folder.table("sessions").itertuples():
        ends = max(stay.arrival, start), min(stay.departure, folder.times[-1] + folder.step)
        first, last = ((end - start) / MINUTE for end in ends)
        edges = np.unique(np.r_[first, np.arange(np.ceil(first), last), last])
        hours, step = np.diff(edges) / 60, (edges[:-1] // (folder.step / MINUTE)).astype(int)
        plugged_hours = np.bincount(step, hours)[step]
        step_kwh = folder.step_hours * folder.device_kw[stay.device].to_numpy()[step]
        power_kw = step_kwh / plugged_hours
        room_kwh = stay.requested_kwh - np.cumsum(power_kw * hours) + power_kw * hours / 2
        wanted_kw = np.minimum(folder.devices.max_kw[stay.device], room_kwh)
        given_up_kw = np.linspace(0, np.maximum(wanted_kw - power_kw, 0), 101)
        prices = price_at(given_up_kw)
        total += hours @ (np.diff(given_up_kw, axis=0) * (prices[1:] + prices[:-1]) / 2).sum(0)
    return total
