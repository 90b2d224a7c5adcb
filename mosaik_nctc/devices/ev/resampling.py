"""A fleet of any size from a charging log: each EV lives some weeks of one recorded user."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers
from mosaik_nctc._errors import InputError
from mosaik_nctc.devices.ev.settings import EVSettings
from mosaik_nctc.devices.ev.trips import Sessions
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.readers.tables.cells import counted

WEEK_HOURS = 168
# With `replay_from`, the draws keep to its season.
NEAR_WEEKS = 4


@dataclass(frozen=True)
class Resampled:
    sessions: Sessions
    known_s: Integers
    """Per EV: its user's first arrival, moved as its sessions are."""
    note: str


def resample(
    file: str, names: list[str], log: Sessions, settings: EVSettings, around: Surroundings
) -> Resampled:
    """`log` is on the run's clock. Sessions move by whole weeks, and so keep their weekday."""
    axis, count = around.axis, settings.count or 0
    arrival, departure = axis.clock_hours(log.arrival_s), axis.clock_hours(log.departure_s)
    start, end, horizon = axis.clock_hours(
        np.array([axis.time_s(step) for step in (0, axis.steps, axis.horizon_end)])
    )
    rows = pd.DataFrame({"user": log.device, "arrival": arrival, "departure": departure})
    spans = rows.groupby("user").agg(first=("arrival", "min"), last=("departure", "max"))
    # Outside a user's first and last session, a day without one says nothing.
    earliest = np.ceil((spans["first"].to_numpy() - start) / WEEK_HOURS).astype(int)
    latest = np.floor((spans["last"].to_numpy() - end) / WEEK_HOURS).astype(int)
    if settings.replay_from:
        earliest, latest = np.maximum(earliest, -NEAR_WEEKS), np.minimum(latest, NEAR_WEEKS)
    pool = [
        (user, week)
        for user, low, high in zip(spans.index, earliest, latest, strict=True)
        if not re.search(r"#\d+#*$", names[user])  # a second car shows only when both plug in
        for week in range(low, high + 1)
    ]
    near = f" within {NEAR_WEEKS} weeks of replay_from" if settings.replay_from else ""
    if not pool:
        cure = "Remove replay_from, shorten the run" if near else "Shorten the run"
        raise InputError(
            f"{file} has no user whose sessions span the run's weekdays and length{near}, so "
            f"there is nobody to draw. {cure}, or remove `count` to replay the log as it is."
        )
    order = around.stream("habit", "recorded user").permutation(len(pool))
    user, week = np.array(pool)[np.resize(order, count)].T

    cars = pd.DataFrame({"device": np.arange(count), "user": user, "by": -WEEK_HOURS * week})
    played = cars.merge(rows.assign(energy_kwh=log.energy_kwh), on="user")
    hours = played[["arrival", "departure"]].to_numpy().T + played["by"].to_numpy()
    wanted = (hours[1] > start - 24 * settings.history_days - 1) & (hours[0] < horizon)
    arrival_s, departure_s = axis.instants_s(hours[:, wanted].ravel()).reshape(2, -1)
    device, energy_kwh = (played[name].to_numpy()[wanted] for name in ("device", "energy_kwh"))
    sessions = Sessions(device, arrival_s, departure_s, energy_kwh)
    first = spans["first"].loc[user].to_numpy() - WEEK_HOURS * week

    note = (
        f"The {counted(count, 'EV')} of {around.aggregator} are drawn from {file}: each is a "
        f"user's sessions, moved by whole weeks. It has {len(pool):,} such choices{near}, from "
        f"{counted(len({user for user, _ in pool}), 'user')}."
    )
    if count > len(pool):
        note += f" {count - len(pool):,} EVs repeat another, which overstates their coincidence."
    return Resampled(sessions[departure_s > arrival_s], axis.instants_s(first), note)
