"""Takes from a charging log what a run replays, with an account of every kWh in the file."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.ev.learning import Memory
from mosaik_nctc.devices.ev.recorded import Log
from mosaik_nctc.devices.ev.resampling import resample
from mosaik_nctc.devices.ev.settings import EVSettings
from mosaik_nctc.devices.ev.trips import Sessions
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.readers import sessions as reader
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.inputs.replay import Replay
from mosaik_nctc.inputs.timeaxis import TimeAxis

AS_RECORDED = (
    "Recorded sessions ask for the energy that they took, and state their departure on arrival. "
    "Owners' response curves are synthetic."
)


@dataclass(frozen=True)
class Selection:
    names: list[str] | None
    """The EVs that charge in the run or in its history, sorted. Drawn EVs have no names."""
    log: Log
    memory: Memory | None
    account: Json | None
    """Drawn EVs have none, since they may play a session any number of times."""
    read: list[str]
    assumed: list[str]


def select(path: Path, settings: EVSettings, surroundings: Surroundings) -> Selection:
    axis = surroundings.axis
    file = reader.read_sessions(path, zone=axis.zone.key, layout=settings.sessions_format)
    replay = Replay(axis, file.zone, settings.replay_from)
    names, moved = _on_run_clock(file, replay)
    assumed = [f"In {path.name}, {replay}."] if settings.replay_from else []
    assumed.append(AS_RECORDED)
    if settings.is_resampled:
        drawn = resample(path.name, names, moved, settings, surroundings)
        log = Log(**vars(drawn.sessions), begins_s=0, history_days=settings.history_days)
        memory = _memory(drawn.known_s, settings, replay)
        assumed += [drawn.note, *_forecast_note(log, memory, len(drawn.known_s), surroundings)]
        return Selection(None, log, memory, None, list(file.notes), assumed)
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
    first_s = pd.Series(sessions.arrival_s).groupby(sessions.device).min()[devices].to_numpy()
    learns = surroundings.forecast.recorded_evs == "past_days"
    learned = _memory(first_s, settings, replay) if learns else None
    assumed += _replay_notes(path, log, axis)
    assumed += _forecast_note(log, learned, len(devices), surroundings)
    return Selection([names[device] for device in devices], log, learned, account, read, assumed)


def _memory(known_s: Integers, settings: EVSettings, replay: Replay) -> Memory:
    moved = (replay.run_date - replay.file_date).days
    return Memory(days=settings.history_days, known_s=known_s, dates_moved=moved)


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


def _replay_notes(path: Path, log: Log, axis: TimeAxis) -> list[str]:
    notes = []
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
    return notes


def _forecast_note(log: Log, memory: Memory | None, count: int, around: Surroundings) -> list[str]:
    if around.forecast.perfect:
        return []
    new = count - len(np.unique(log.device[log.arrival_s <= around.axis.start_s]))
    how = (
        "to do as on one of"
        if memory
        else "daily at its usual time, for its mean daily energy over"
    )
    return [
        f"{around.aggregator} expects each EV {how} the last {counted(log.history_days, 'day')}. "
        "An EV with no session in them is not expected, and is served in real time: "
        f"{new} of {count} at the start."
    ]
