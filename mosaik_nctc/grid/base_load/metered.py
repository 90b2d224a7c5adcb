"""Base load from a meter file, and the DSO's forecast of it from earlier days."""

from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Matrix, ratio
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.grid.opendss.loads import Load
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.intervals import staircase_means
from mosaik_nctc.inputs.readers.meters import read_meters
from mosaik_nctc.inputs.readers.tables.cells import counted, listed
from mosaik_nctc.inputs.readers.tables.gaps import gap_cure
from mosaik_nctc.inputs.replay import Replay
from mosaik_nctc.inputs.timeaxis import TimeAxis

HISTORY_DAYS = 7


class Metered:
    """Powers are steps by (kW, kvar) by metered loads. `columns` places those among all loads."""

    def __init__(self, grid: GridSettings, loads: list[Load], axis: TimeAxis) -> None:
        self.path, self._grid, self._axis = Path(grid.base_load), grid, axis
        file = read_meters(
            self.path, zone=axis.zone.key, layout=grid.base_load_format, matched=True
        )
        self.read = list(file.notes)
        self._replay = Replay(axis, grid.base_load_format.zone, grid.base_load_replay_from)
        self._start_s, self._end_s = file.start_s.astype(float), file.end_s.astype(float)
        used, self.columns = self._match(file.loads, [load.name for load in loads])
        self._unmetered = len(loads) - len(used)
        self._has_kvar = file.q_kvar is not None
        rated = np.array([(loads[column].q_kvar, loads[column].p_kw) for column in self.columns])
        p_kw = file.p_kw[:, used]
        q_kvar = p_kw * ratio(*rated.T) if file.q_kvar is None else file.q_kvar[:, used]
        self._powers = np.stack([p_kw, q_kvar], axis=1)
        self._require_cover()

    def _match(self, meters: tuple[str, ...], loads: list[str]) -> tuple[list[int], Integers]:
        patterns = [pattern.lower() for pattern in self._grid.ignore_meters]
        kept = {
            name: index
            for index, name in enumerate(meters)
            if not any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
        }
        column = {name: index for index, name in enumerate(loads)}
        if unknown := [name for name in kept if name not in column]:
            raise InputError(
                f"{self.path.name} has readings of {listed(unknown)}, but the feeder has no such "
                f"load.{did_you_mean(unknown[0], loads)} Its loads are {listed(loads)}. Give each "
                "meter its load in grid.base_load_format.rename, or list it in grid.ignore_meters."
            )
        if not kept:
            raise InputError(f"grid.ignore_meters leaves nothing of {self.path.name}. Narrow it.")
        if (missing := [n for n in loads if n not in kept]) and self._grid.unmetered_loads is None:
            raise InputError(
                f"{self.path.name} has no readings of {counted(len(missing), 'load')}: "
                f'{listed(missing)}. Add them, or set grid.unmetered_loads to "feeder", '
                '"residential" or "zero".'
            )
        if ignored := [name for name in meters if name not in kept]:
            self.read.append(f"Dropped the readings of {listed(ignored)}, by grid.ignore_meters.")
        return list(kept.values()), np.array([column[name] for name in kept], np.int64)

    def _means(self, lows_s: Integers, values: Matrix) -> Matrix:
        lows = lows_s.astype(float)
        return staircase_means(self._start_s, self._end_s, values, lows, lows + self._axis.step_s)

    def _covers(self, lows_s: Integers) -> Mask:
        return ~np.isnan(self._means(lows_s, self._start_s))

    def _file_s(self, first: int, end: int, days_before: int = 0) -> Integers:
        return self._replay.to_file(self._axis.starts_s(first, end), days_before)

    def _require_cover(self) -> None:
        lows_s, label = self._file_s(0, self._axis.steps), self._replay.label
        missing = ~self._covers(lows_s)
        if not missing.any():
            return
        first = int(missing.argmax())
        last = first + int(np.append(missing[first:], False).argmin()) - 1
        later = int(missing[last + 1 :].sum())
        cure = gap_cure(
            self._start_s, self._end_s, lows_s[missing], self._axis.step_s, "grid.base_load_format"
        )
        raise InputError(
            f"{self.path.name} lacks readings from {label(lows_s[first])} to "
            f"{label(lows_s[last] + self._axis.step_s)}"
            + (f", and in {counted(later, 'later step')} of the run" if later else "")
            + f".\nIt covers {label(int(self._start_s[0]))} to {label(int(self._end_s[-1]))}. "
            + "".join(f"{note} " for note in self.read if "has no reading" in note)
            + f"Move time.start, set grid.base_load_replay_from, or {cure}."
        )

    def real(self, first: int, end: int) -> Matrix:
        """Where the look-ahead has no reading, the day before repeats, or else the last step."""
        powers = self._means(self._file_s(first, end), self._powers)
        missing = np.isnan(powers[:, 0, 0])
        if missing.any():
            powers[missing] = self._means(self._file_s(first, end, 1)[missing], self._powers)
            for step in np.flatnonzero(np.isnan(powers[:, 0, 0])):
                powers[step] = powers[step - 1]
        return powers

    def _history(self, first: int, end: int) -> list[tuple[Integers, Mask]]:
        """Per earlier day: the same clock times, and which were metered before step `first`."""
        now_s = self._file_s(first, first + 1)[0]
        days = (self._file_s(first, end, before) for before in range(1, HISTORY_DAYS + 1))
        # A reading is known once its interval is over, which may be after the step's end.
        known_s = np.max(self._end_s, where=self._end_s <= now_s, initial=-np.inf)
        return [(s, self._covers(s) & (s + self._axis.step_s <= known_s)) for s in days]

    def expected(self, first: int, end: int, error: Matrix) -> Matrix:
        """The mean of earlier days. A step without any is the reading times `error`."""
        total, days = np.zeros((end - first, *self._powers.shape[1:])), np.zeros(end - first)
        for lows_s, known in self._history(first, end):
            total[known] += self._means(lows_s[known], self._powers)
            days += known
        powers = total / np.maximum(days, 1)[:, None, None]
        if not days.all():
            powers[days == 0] = (self.real(first, end) * error[:, None, self.columns])[days == 0]
        return powers

    def assumptions(self, forecast: ForecastSettings) -> list[str]:
        """The forecast's notes for the summary.

        Refuses a forecast that would be the truth without `forecast.perfect` saying so.
        """
        axis, name = self._axis, self.path.name
        notes = [f"In {name}, {self._replay}."] if self._grid.base_load_replay_from else []
        if not self._has_kvar:
            notes.append(f"{name} has no reactive power, so each load keeps its power factor.")
        if self._unmetered:
            fate = {
                "feeder": "follow the feeder's own kW and shapes",
                "residential": "are synthetic households",
                "zero": "draw nothing",
            }[str(self._grid.unmetered_loads)]
            notes.append(f"The loads that {name} lacks, {self._unmetered} in all, {fate}.")
        if forecast.perfect:
            return notes
        blind = sum(
            not np.any([known for _, known in self._history(day.first, day.horizon_end)], 0).all()
            for day in map(axis.day, range(axis.days))
        )
        if blind and not forecast.base_load_error_pct:
            raise InputError(
                f"forecast.base_load_error_pct: {name} lacks earlier days to forecast from, so "
                "with 0 the DSO would know the readings to come. Add a day before the run, raise "
                "the error, or set forecast.perfect."
            )
        notes.append(
            f"The DSO expects each metered load's mean of up to {HISTORY_DAYS} earlier days."
        )
        if blind:
            notes.append(
                f"In {blind} of {counted(axis.days, 'plan')}, {name} has no earlier day for some "
                "steps. There the DSO expects the readings themselves, with an error of "
                f"{forecast.base_load_error_pct:g}% per load and hour."
            )
        return notes
