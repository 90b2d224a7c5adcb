"""Takes from a charging log what a run replays, with an account of every kWh in the file."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.ev.recorded import Log
from mosaik_nctc.devices.ev.settings import EVSettings
from mosaik_nctc.devices.ev.trips import Sessions
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.readers import sessions as reader
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.inputs.replay import Replay
from mosaik_nctc.inputs.timeaxis import TimeAxis


@dataclass(frozen=True)
class Selection:
    names: list[str]
    """The EVs that charge in the run or in its history, sorted."""
    log: Log
    account: Json
    read: list[str]
    assumed: list[str]


def select(path: Path, settings: EVSettings, surroundings: Surroundings) -> Selection:
    axis = surroundings.axis
    file = reader.read_sessions(path, zone=axis.zone.key, layout=settings.sessions_format)
    replay = Replay(axis, file.zone, settings.replay_from)
    names, moved = _on_run_clock(file, replay)
    _require_cover(path, file, moved, replay, axis)
    start_s, end_s = axis.start_s, axis.time_s(axis.steps)
    squeezed = moved.departure_s <= moved.arrival_s
    lost, sessions = moved[squeezed], moved[~squeezed]
    lost = lost[(lost.arrival_s >= start_s) & (lost.arrival_s < end_s)]

    history_s = start_s - DAY_S * settings.history_days
    devices = np.unique(sessions.overlapping(history_s, end_s).device)
    kept = sessions.overlapping(history_s, axis.time_s(axis.horizon_end))
    kept = kept[np.isin(kept.device, devices)]
    first_midnight = 24 * (axis.clock_hours(moved.arrival_s.min(keepdims=True)) // 24)
    log = Log(
        device=np.searchsorted(devices, kept.device),
        arrival_s=kept.arrival_s,
        departure_s=kept.departure_s,
        energy_kwh=kept.energy_kwh,
        begins_s=int(axis.instants_s(first_midnight)[0]),
        history_days=settings.history_days,
    )
    account = _account(path, file, replay, sessions.overlapping(start_s, end_s), lost, axis)
    read = list(file.notes)
    if len(lost.device):
        read.append(
            f"Dropped {counted(len(lost.device), 'session')} ({lost.energy_kwh.sum():,.2f} kWh) "
            "for which a clock change leaves no time on the replayed date."
        )
    assumed = [f"In {path.name}, {replay}."] if settings.replay_from else []
    assumed += _assumptions(path, log, len(devices), surroundings)
    return Selection([names[device] for device in devices], log, account, read, assumed)


def _on_run_clock(file: reader.SessionFile, replay: Replay) -> tuple[list[str], Sessions]:
    names, device = np.unique(np.array(file.ev, object), return_inverse=True)
    arrival_s, departure_s = replay.to_run(file.arrival_s), replay.to_run(file.departure_s)
    # The file's clock ran through one autumn hour twice, so a car may seem to be there twice.
    left_s = pd.Series(departure_s).groupby(device).cummax()
    before_s = left_s.groupby(device).shift(fill_value=arrival_s.min()).to_numpy(np.int64)
    arrival_s = np.maximum(arrival_s, before_s)
    return names.tolist(), Sessions(device, arrival_s, departure_s, file.energy_kwh)


def _require_cover(
    path: Path, file: reader.SessionFile, moved: Sessions, replay: Replay, axis: TimeAxis
) -> None:
    """A planning day outside the log would pass for a day on which nobody charged."""
    first_day_end_s = axis.time_s(axis.day(0).end)
    last_day_s = axis.time_s(axis.day(axis.days - 1).first)
    if moved.arrival_s.min() >= first_day_end_s or moved.departure_s.max() <= last_day_s:
        start, end = map(replay.label, replay.to_file(axis.starts_s(0, axis.steps + 1)[[0, -1]]))
        raise InputError(
            f"{path.name} covers {replay.label(file.arrival_s.min())} to "
            f"{replay.label(file.departure_s.max())}, but the run needs {start} to {end}. "
            "Set replay_from to a date of the file that leaves room for the whole run."
        )


def _account(
    path: Path,
    file: reader.SessionFile,
    replay: Replay,
    played: Sessions,
    lost: Sessions,
    axis: TimeAxis,
) -> Json:
    """The results add what became of `replayed_kwh`."""
    dropped_s = replay.to_run(file.dropped_arrival_s)
    in_run = (dropped_s >= axis.start_s) & (dropped_s < axis.time_s(axis.steps))
    lost_kwh, played_kwh = _total(lost.energy_kwh), _total(played.energy_kwh)
    replayed_kwh = _total(played.since(axis.start_s).energy_kwh)
    dropped_kwh = _total(file.dropped_energy_kwh[in_run])
    return {
        "file": path.name,
        "file_rows": file.file_rows,
        "file_kwh": file.file_kwh,
        "rows": [asdict(tally) for tally in file.tallies],
        "outside_run_kwh": round(file.file_kwh - played_kwh - lost_kwh - dropped_kwh, 9) + 0.0,
        "dropped_kwh": dropped_kwh + lost_kwh,
        "before_start_kwh": played_kwh - replayed_kwh,
        "replayed_sessions": len(played.device),
        "replayed_kwh": replayed_kwh,
    }


def _total(energy_kwh: Vector) -> float:
    return float(energy_kwh.sum())


def _assumptions(path: Path, log: Log, count: int, surroundings: Surroundings) -> list[str]:
    axis = surroundings.axis
    notes = [
        "Recorded sessions ask for the energy that they took, and state their departure on "
        "arrival. Owners' response curves are synthetic."
    ]
    if ((log.arrival_s < axis.start_s) & (log.departure_s > axis.start_s)).any():
        notes.append("A car that is plugged in as the run starts has had its energy pro rata.")
    edges_s = [axis.time_s(axis.day(day).first) for day in range(axis.days)]
    arrivals, _ = np.histogram(log.arrival_s, [*edges_s, axis.time_s(axis.steps)])
    if not arrivals.all():
        notes.append(
            f"{path.name} has no arrival on {counted(int((arrivals == 0).sum()), 'planning day')} "
            f"(first the one from {axis.label(edges_s[arrivals.argmin()])}). That counts as no "
            "charging, not as missing data."
        )
    if not surroundings.forecast.perfect:
        new = count - len(np.unique(log.device[log.arrival_s <= axis.start_s]))
        notes.append(
            f"{surroundings.aggregator} expects each EV daily at its usual time, for its mean "
            f"daily energy over the last {counted(log.history_days, 'day')}. An EV with no session "
            f"in them is not expected, and is served in real time: {new} of {count} at the start."
        )
    return notes
