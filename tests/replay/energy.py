"""The devices' power, added up again by step, by aggregator and by charging session."""

from collections import defaultdict

import numpy as np

from tests.replay.comparing import differences, summary_differences

CLOSE_KWH = 1e-4
# Less than this does not leave a car short.
SHORT_KWH = 0.01


def faults(folder, served):
    yield from _totals(folder)
    yield from _stays(folder)
    sessions = folder.table("sessions")
    lacking_kwh = (sessions.requested_kwh - sessions.delivered_kwh).clip(lower=0)
    yield from summary_differences(
        folder,
        CLOSE_KWH,
        requested_kwh=sessions.requested_kwh[sessions.ended].sum(),
        open_kwh=lacking_kwh[~sessions.ended].sum(),
    )
    yield from summary_differences(folder, SHORT_KWH, unmet_kwh=lacking_kwh[sessions.ended].sum())
    if (sessions.delivered_kwh > sessions.requested_kwh + CLOSE_KWH).any():
        yield "sessions.requested_kwh: a car got more than it asked for"
    if served:
        stay_hours = (sessions.departure - sessions.arrival).dt.total_seconds() / 3600
        possible_kwh = stay_hours * folder.devices.max_kw[sessions.device].to_numpy()
        short_kwh = np.minimum(sessions.requested_kwh, possible_kwh) - sessions.delivered_kwh
        if (short := sessions.ended & (short_kwh > SHORT_KWH)).any():
            yield f"served: {short.sum()} cars left short, by {short_kwh[short].sum():.2f} kWh"


def _totals(folder):
    feeder, devices, kw = folder.table("feeder"), folder.devices, folder.device_kw
    dispatch, hours = folder.table("dispatch"), folder.step_hours
    if not (dispatch.device.isin(devices.index) & dispatch.time.isin(folder.times)).all():
        yield "dispatch: a row is of no device or no step of the run"
    most_kw = devices.max_kw.where(devices.kind != "pv", 0.0).to_numpy()
    least_kw = -devices.max_kw.where(devices.kind != "heat_pump", 0.0).to_numpy()
    over = np.where(devices.kind.str.startswith("outside"), 1.05, 1.0)  # such a report may round
    within_kw = np.clip(kw.to_numpy(), over * least_kw, over * most_kw)
    yield from differences("devices.max_kw", kw, within_kw, 1e-4)
    total_kw, base_kw = kw.sum(axis=1), folder.by_step("base_load", "load", "p_kw").sum(axis=1)
    yield from differences("feeder.flexible_kw", feeder.flexible_kw, total_kw, CLOSE_KWH)
    yield from differences("feeder.base_kw", feeder.base_kw, base_kw, CLOSE_KWH)
    consumed = folder.by_step("market", "aggregator", "consumed_kwh")
    drawn_kwh = hours * kw.T.groupby(devices.aggregator).sum().T
    drawn_kwh = drawn_kwh.reindex(columns=consumed.columns, fill_value=0.0)
    yield from differences("market.consumed_kwh", consumed, drawn_kwh, CLOSE_KWH)
    yield from summary_differences(
        folder,
        CLOSE_KWH,
        delivered_kwh=hours * kw[folder.of_kind("ev")].to_numpy().sum(),
        loss_kwh=hours * feeder.loss_kw.sum(),
        peak_flexible_kw=max(total_kw.max(), 0),
        curtailed_kwh=hours * folder.table("states").curtailed_kw.sum(),
        discomfort_kh=folder.table("states").discomfort_kh.sum(),
    )


def _stays(folder):
    """A car draws only while it is plugged in, and each stay gets what was drawn during it."""
    sessions, cars = folder.table("sessions").sort_values("arrival"), folder.of_kind("ev")
    kwh = folder.step_hours * folder.device_kw[cars].to_numpy().T
    arrival, departure = (
        ((sessions[key] - folder.times[0]) / folder.step).to_numpy()[:, None]
        for key in ("arrival", "departure")
    )
    steps, car_of = np.arange(len(folder.times)), cars.get_indexer(sessions.device)
    share = (np.minimum(departure, steps + 1) - np.maximum(arrival, steps)).clip(min=0)
    plugged = np.zeros_like(kwh)
    np.add.at(plugged, car_of, share)
    most_kwh = plugged * folder.step_hours * folder.devices.max_kw[cars].to_numpy()[:, None]
    yield from differences("sessions.stay", kwh, kwh.clip(-most_kwh, most_kwh), CLOSE_KWH)
    # Two stays that touch one step cannot be told apart in it, so they are added up.
    spells = defaultdict(list)
    for car, during, got_kwh in zip(car_of, share > 0, sessions.delivered_kwh, strict=True):
        if spells[car] and (spells[car][-1][0] & during).any():
            earlier, earlier_kwh = spells[car].pop()
            during, got_kwh = during | earlier, got_kwh + earlier_kwh
        spells[car].append((during, got_kwh))
    pairs = [(got, kwh[car, during].sum()) for car, own in spells.items() for during, got in own]
    yield from differences("sessions.delivered_kwh", *np.reshape(pairs, (-1, 2)).T, CLOSE_KWH)
