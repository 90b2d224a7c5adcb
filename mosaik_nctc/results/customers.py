"""How each household fared in a run, with or without devices."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.protocols import Tables
from mosaik_nctc.results.legacy import stored_settings

COLUMNS = (
    "devices bill own_bill device_bill own_kwh waiting_cost unmet_kwh discomfort_kh curtailed_kwh "
    "v_min_pu v_max_pu"
)


def household_rows(customers: dict[str, list[str]]) -> Tables:
    """The table `households`, from the Feeder's customers by connection."""
    pairs = [
        (name.removeprefix("load."), connection)
        for connection, names in customers.items()
        for name in names
        if name.startswith("load.")
    ]
    return {"households": {"household": [p[0] for p in pairs], "connection": [p[1] for p in pairs]}}


def customers(results: Any, by_day: Callable[[str], Iterable[pd.DataFrame]]) -> pd.DataFrame:
    """One row per household. `by_day` gives a table of these results a day at a time."""
    summary, devices = results.summary, results.devices
    if results.households.empty:
        raise InputError(
            f"{results.folder} has no table of households: version 0.1.0 began the run, or it "
            "finished no step. Run the study again."
        )
    step_hours = stored_settings(results.folder)["step_minutes"] / 60
    at_buses = devices[["household", "connection_name"]].set_axis(
        results.households.columns, axis=1
    )
    voltages = _worst_voltages(by_day("voltages"), pd.concat([results.households, at_buses]))
    homes = voltages.index
    of_devices = (
        _by_device(results, step_hours).groupby(devices.set_index("device").household).sum()
    )
    rows = of_devices.reindex(homes, fill_value=0).join(voltages)
    if summary["waiting_cost"] is None:
        rows["waiting_cost"] = float("nan")
    own = _own_loads(by_day("base_load"), results.market, summary, step_hours)
    own = own.reindex(homes, fill_value=0.0 if len(own) else float("nan"))
    own["own_bill"] += results.peaks.groupby("household").own_charge.sum().reindex(homes).fillna(0)
    rows = rows.join(own).assign(bill=lambda rows: rows.own_bill + rows.device_bill)
    return rows[COLUMNS.split()].rename_axis("household").reset_index()


def _own_loads(
    base_load: Iterable[pd.DataFrame], market: pd.DataFrame, summary: Json, step_hours: float
) -> pd.DataFrame:
    """By load: its energy, and that at the owners' prices. `base_load` comes a day at a time."""
    day_ahead_price, days = market.groupby("time").day_ahead_price.first(), []
    for rows in base_load:
        price = rows.time.map(day_ahead_price).where(rows.p_kw < 0, summary["base_price_per_kwh"])
        own = pd.DataFrame({"own_kwh": rows.p_kw, "own_bill": rows.p_kw * price})
        days.append(step_hours * own.groupby(rows.load).sum())
    return pd.concat(days).groupby(level=0).sum()


def _worst_voltages(voltages: Iterable[pd.DataFrame], households: pd.DataFrame) -> pd.DataFrame:
    """By household, over all its connections. `voltages` comes a day at a time."""
    worst = {"v_pu": "min", "v_max_pu": "max"}
    days = pd.concat(rows.groupby("connection").agg(worst) for rows in voltages)
    table = households.join(days, on="connection").groupby("household").agg(worst)
    return table.rename(columns={"v_pu": "v_min_pu"})


def service_by_device(
    sessions: pd.DataFrame, states: Iterable[pd.DataFrame], step_hours: float
) -> pd.DataFrame:
    """What each owner went without. `states` may come a day at a time."""
    ended, lacks = sessions[sessions.ended], ["discomfort_kh", "curtailed_kw"]
    short_kwh = ended.requested_kwh - ended.delivered_kwh
    sums = pd.concat(day.groupby("device")[lacks].sum() for day in states).groupby(level=0).sum()
    columns = {
        "unmet_kwh": short_kwh.where(short_kwh > 1e-6, 0.0).groupby(ended.device).sum(),
        "discomfort_kh": sums.discomfort_kh,
        "curtailed_kwh": step_hours * sums.curtailed_kw,
    }
    return pd.DataFrame(columns).fillna(0.0)


def _by_device(results: Any, step_hours: float) -> pd.DataFrame:
    owners = results.statements.query("role == 'owner'").set_index("party")
    columns = {
        "device_bill": 0.0 - owners.total,
        "waiting_cost": results.owner_costs.groupby("device").waiting_cost.sum(),
        **service_by_device(results.sessions, [results.states], step_hours).to_dict("series"),
    }
    return pd.DataFrame(columns, index=owners.index).fillna(0.0).assign(devices=1)
