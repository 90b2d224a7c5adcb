"""The ledger written again from power and prices, as docs/settlement.md gives each item."""

import numpy as np
import pandas as pd

from tests.replay.comparing import differences, summary_differences

CLOSE = 1e-5
TABLES = {"ev": "evs", "battery": "batteries", "outside_battery": "outside_batteries", "pv": "pv"}
TO_THE_DSO = [
    "congestion",
    "losses",
    "withholding",
    "tariff",
    "dynamic_tariff",
    "time_of_use",
    "capacity_tariff",
]


def faults(folder):
    if isinstance(folder.scenario["prices"]["tariff"], str):
        yield "ledger.tariff: the prices of a tariff file are not stored"
        return
    ledger = folder.table("ledger")
    booked = dict(list(ledger.groupby("item")))
    for item, due, payer, payee in (*_wholesale(folder), *_owners(folder), *_network(folder)):
        yield from _item(item, booked.pop(item, ledger[:0]), due, payer, payee)
    yield from _compensation(folder, booked.pop("compensation", ledger[:0]))
    yield from _passed_on(folder, booked.pop("network_charge", ledger[:0]))
    for item in booked:
        yield f"ledger.{item}: the manual has no such item"
    yield from _totals(folder, ledger)


def _item(item, rows, due, payer, payee):
    """`due` is steps by parties. `payer` and `payee` are a name, or a name for each party."""
    steps, parties = np.nonzero(due.to_numpy())
    sides = (pd.Series(side, due.columns).to_numpy()[parties] for side in (payer, payee))
    index = pd.MultiIndex.from_arrays([due.index[steps], *sides], names=["time", "payer", "payee"])
    replayed = pd.Series(due.to_numpy()[steps, parties], index)
    stored = rows.groupby(index.names).amount.sum(skipna=False)
    keys = stored.index.union(index, sort=False)
    pair = (own.reindex(keys, fill_value=0.0) for own in (stored, replayed))
    yield from differences(f"ledger.{item}", *pair, CLOSE)


def _aggregators(folder):
    return [own["name"] for own in folder.scenario["aggregator"]]


def _market(folder, column):
    return folder.by_step("market", "aggregator", column, _aggregators(folder))


def _day_ahead_price(folder):
    return folder.table("market").groupby("time").day_ahead_price.first().reindex(folder.times)


def _wholesale(folder):
    names, bought = _aggregators(folder), _market(folder, "bought_kwh")
    yield "day_ahead", bought * _market(folder, "day_ahead_price"), names, "day_ahead_market"
    imbalance = (_market(folder, "consumed_kwh") - bought) * _market(folder, "regulating_price")
    yield "imbalance", imbalance, names, "regulating_market"


def _rate(folder, keys, default):
    """Per owner, what their table states under their kind's key. Other kinds get nothing."""
    tables = {own["name"]: own for own in folder.scenario["aggregator"]}
    return [
        tables[name][TABLES[own]].get(keys[own], default) if own in keys else 0.0
        for name, own in zip(folder.devices.aggregator, folder.devices.kind, strict=True)
    ]


def wear(folder):
    """Steps by owners."""
    keys = {"ev": "v2g_wear_per_kwh", "battery": "wear_per_kwh", "outside_battery": "wear_per_kwh"}
    rate = _rate(folder, keys, folder.summary["base_price_per_kwh"] / 10)
    return -folder.step_hours * folder.device_kw.clip(upper=0) * rate


def _owners(folder):
    devices = folder.devices
    owners, kind, firm = devices.index, devices.kind, devices.aggregator
    kwh, base = folder.step_hours * folder.device_kw[owners], folder.summary["base_price_per_kwh"]
    yield "charging", kwh * base * (kind == "ev"), owners, firm
    yield "heating", kwh * base * (kind == "heat_pump"), owners, firm
    yield "consumption", kwh * base * (kind == "outside_load"), owners, firm
    yield "feed_in", kwh.mul(_day_ahead_price(folder), axis=0) * (kind == "pv"), owners, firm
    yield "wear", wear(folder), firm, owners
    price = _day_ahead_price(folder)
    below_mean = price.groupby(_planning_day(folder, folder.times)).transform("mean") - price
    share = folder.scenario["settlement"].get("savings_to_owners_pct", 0) / 100
    yield "savings", share * kwh.mul(below_mean, axis=0) * (kind != "pv"), firm, owners
    states = folder.table("states").dropna(subset="curtailed_kw")
    lost_kwh = folder.step_hours * _wide(folder, states, states.curtailed_kw, "device", owners)
    rate = _rate(folder, {"pv": "curtailment_per_kwh"}, base / 2)
    limit_pct = folder.scenario.get("rules", {}).get("inverters", {}).get("export_limit_pct")
    if limit_pct is not None:  # nobody pays for what the limit takes
        most_kwh = folder.step_hours * limit_pct / 100 * folder.table("devices").max_kw.to_numpy()
        lost_kwh = lost_kwh.clip(upper=(most_kwh + kwh).clip(lower=0))
    yield "curtailment", lost_kwh * rate, firm, owners
    given_up = folder.table("reductions")
    paid = _wide(folder, given_up, given_up.reduction_kwh * given_up.price, "device", owners)
    yield "reimbursement", paid, firm, owners


def _wide(folder, rows, values, key, keys):
    summed = values.groupby([rows.time, rows[key]]).sum(skipna=False).unstack(fill_value=0.0)
    return summed.reindex(index=folder.times, columns=keys, fill_value=0.0).astype(float)


def _audited_kw(rows, trusted_kw, whole):
    """On each side of zero: a booking that is neither backed nor used is added, and only one that
    is both goes free. An audit never lowers a charge."""
    priced_kw = rows.p_kw
    for side in (1, -1):
        agreed, backed, drawn = (
            (side * rows[c]).clip(0) for c in ("agreed_kw", "backed_kw", "p_kw")
        )
        idle = (agreed - np.maximum(backed, drawn)).clip(0)
        priced_kw = priced_kw + side * (idle - (0 if whole else np.minimum(backed, drawn)))
    price = rows.congestion_price + rows.loss_price
    return priced_kw.where(price * priced_kw > price * trusted_kw, trusted_kw)


def _network(folder):
    names, keys = _aggregators(folder), ["time", "aggregator", "connection"]
    places = folder.devices[["aggregator", "connection_name"]].set_axis(keys[1:], axis=1)
    drawn_kw = folder.table("dispatch").join(places, on="device").groupby(keys).p_kw.sum()
    rows = folder.table("schedule").join(drawn_kw, on=keys).fillna({"p_kw": 0.0})
    whole = folder.scenario["settlement"]["congestion"] == "whole"
    priced_kw = rows.p_kw if whole else rows.p_kw - rows.agreed_kw
    if "backed_kw" in rows:
        priced_kw = priced_kw.mask(rows.backed_kw.notna(), _audited_kw(rows, priced_kw, whole))
    per_hour = {
        "congestion": priced_kw * rows.congestion_price,
        "losses": priced_kw * rows.loss_price,
        "dynamic_tariff": rows.agreed_kw * rows.tariff_price,
    }
    if "withheld_price" in rows:  # on what is both drawn and priced, and never paid out
        owed_kw = priced_kw.clip(rows.p_kw.clip(upper=0), rows.p_kw.clip(lower=0))
        per_hour["withholding"] = (owed_kw * rows.withheld_price.fillna(0.0)).clip(lower=0)
    for item, own in per_hour.items():
        yield item, folder.step_hours * _wide(folder, rows, own, "aggregator", names), names, "dso"
    taken_kwh = folder.step_hours * _wide(
        folder, rows, rows.p_kw.clip(lower=0), "aggregator", names
    )
    yield "tariff", taken_kwh * folder.scenario["prices"]["tariff"], names, "dso"
    rules = folder.scenario.get("rules", {})
    if "time_of_use" in rules:
        rows = folder.table("terms").join(drawn_kw, on=keys).fillna({"p_kw": 0.0})
        due = folder.step_hours * rows.p_kw.clip(lower=0) * rows.import_price
        due = _wide(folder, rows, due, "aggregator", names)
        yield "time_of_use", _as_billed_where_unheard(folder, due), names, "dso"
    if "capacity_tariff" in rules:
        yield "capacity_tariff", _added_to_peaks(folder, names), names, "dso"


def _as_billed_where_unheard(folder, due):
    """The prices of a day on which an aggregator missed the terms are not stored."""
    deaf = folder.table("links").query("missed_terms == True")
    billed = folder.table("ledger").query("item == 'time_of_use'")
    billed = _wide(folder, billed, billed.amount, "payer", due.columns)
    for day, name in zip(_planning_day(folder, deaf.time), deaf.aggregator, strict=True):
        due[name] = due[name].mask(_planning_day(folder, due.index) == day, billed[name])
    return due


def _added_to_peaks(folder, names):
    """What devices add to a household's charge, split by the ratings of those that draw."""
    independent = [own["name"] for own in folder.scenario["aggregator"] if own["independent"]]
    devices = folder.devices[~folder.devices.aggregator.isin(independent)]
    weight = devices.max_kw.where(devices.kind != "pv", 1e-12)
    share = weight / weight.groupby(devices.household).transform("sum")
    rows = folder.table("peaks").merge(devices.assign(share=share), on="household")
    return _wide(folder, rows, rows.share * (rows.charge - rows.own_charge), "aggregator", names)


def _planning_day(folder, times):
    clock = pd.DatetimeIndex(times).tz_localize(None)
    return (clock - folder.times[0].tz_localize(None)).days.to_numpy()


def _rescheduling_cost(day):
    """Energy that the agreement adds or drops is no rescheduling: it counts at the mean price."""
    weights = day.own_kwh.clip(lower=0)
    mean_price = np.average(day.day_ahead_price, weights=weights if weights.any() else None)
    return max((day.bought_kwh - day.own_kwh) @ (day.day_ahead_price - mean_price), 0.0)


def _compensation(folder, rows):
    market, rounds = folder.table("market"), folder.table("rounds")
    days = market.groupby([_planning_day(folder, market.time), market.aggregator])
    due = days[["own_kwh", "bought_kwh", "day_ahead_price"]].apply(_rescheduling_cost)
    if not folder.scenario["settlement"]["compensation"]:
        due *= 0
    if "fell_back" in rounds:
        without_agreement = _planning_day(folder, rounds.time[rounds.fell_back])
        due[due.index.get_level_values(0).isin(without_agreement)] = 0.0
    if "links" in folder.summary.get("tables", ()):
        deaf = folder.table("links").query("missed_grant == True")
        unheard = list(zip(_planning_day(folder, deaf.time), deaf.aggregator, strict=True))
        due[due.index.isin(unheard)] = 0.0
    paid = rows.amount.where(rows.payer == "dso")
    paid = paid.groupby([_planning_day(folder, rows.time), rows.payee]).sum(skipna=False)
    keys = due.index.union(paid.index, sort=False)
    paid, due = (own.reindex(keys, fill_value=0.0) for own in (paid, due))
    schedule, ledger = folder.table("schedule"), folder.table("ledger")
    # The audit's own plans are not stored, so for a user's plans there are only bounds.
    users = [a["name"] for a in folder.scenario["aggregator"] if {"policy", "simulator"} & set(a)]
    due = due.mask(due.index.get_level_values(1).isin(users), np.minimum(due, paid.clip(lower=0)))
    if "backed_kw" in schedule:
        audited = schedule.dropna(subset="backed_kw")
        rent = ledger[ledger["item"].isin(["congestion", "losses", "dynamic_tariff"])]
        rent = rent.amount.groupby([_planning_day(folder, rent.time), rent.payer]).sum()
        for key in set(zip(_planning_day(folder, audited.time), audited.aggregator, strict=True)):
            due[key] = max(min(due[key], rent.get(key, 0.0)), 0.0)
    yield from differences("ledger.compensation", paid, due, CLOSE)


def _passed_on(folder, rows):
    """In each step, an aggregator's owners together pay their share of its network charges."""
    ledger, names = folder.table("ledger"), _aggregators(folder)
    charged = ledger[ledger.payee == "dso"]
    share = folder.scenario["settlement"].get("network_to_owners_pct", 0) / 100
    yield from differences(
        "ledger.network_charge",
        _wide(folder, rows, rows.amount, "payee", names),
        share * _wide(folder, charged, charged.amount, "payer", names),
        CLOSE,
    )


def _totals(folder, ledger):
    def received(parties):
        amount = ledger.amount
        return amount[ledger.payee.isin(parties)].sum() - amount[ledger.payer.isin(parties)].sum()

    def total(*items):
        return ledger.amount[ledger.item.isin(items)].sum()

    names, price = _aggregators(folder), folder.step_hours * _day_ahead_price(folder).to_numpy()
    yield from summary_differences(
        folder,
        CLOSE,
        aggregator_profit=received(names),
        owners_paid=-received(folder.devices.index),
        dso_income=received(["dso"]),
        network_charges=total(*TO_THE_DSO),
        compensation=total("compensation"),
        reimbursement=total("reimbursement"),
        energy_cost=price @ folder.device_kw.sum(axis=1),
        loss_cost=price @ folder.table("feeder").loss_kw,
    )
    profits = [folder.summary["aggregators"][name]["profit"] for name in names]
    yield from differences("summary.aggregators", profits, [received([n]) for n in names], CLOSE)
