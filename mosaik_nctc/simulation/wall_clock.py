"""Paced runs: mosaik's `rt_factor`, made to work with same-time loops."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from time import monotonic
from typing import Any

from mosaik import scheduler

SHORTEST_TICK_S = 0.02
MOST_TICKS = 1000

log = logging.getLogger("mosaik_nctc")


@cache
def allow_paced_groups() -> None:
    """mosaik 3.6 and 3.7 fail an assertion when `rt_factor` meets a simulator in a group.

    This leaves such simulators unpaced, and changes nothing else. Ours still keep the pace, since
    they wait for the BaseLoad and the Feeder, which are in no group.
    """
    advance = scheduler.advance_progress

    def advance_progress(sim: Any, world: Any) -> None:
        if not world.rt_factor or len(sim.progress.time) == 1:
            advance(sim, world)
            return
        rt_factor, world.rt_factor = world.rt_factor, None
        try:
            advance(sim, world)
        finally:
            world.rt_factor = rt_factor

    scheduler.advance_progress = advance_progress


def ticks_per_step(step_s: int, rt_factor: float | None) -> int:
    """mosaik lets a step start up to one tick early, so a paced run gets short ticks."""
    if rt_factor is None:
        return 1
    return max(1, min(int(step_s * rt_factor / SHORTEST_TICK_S), MOST_TICKS))


class Pace:
    """One warning at the end, where mosaik gives one per simulator and step, on time or not."""

    def __init__(self, step_s: int, rt_factor: float | None) -> None:
        self._step_wall_s = step_s * (rt_factor or 0)
        self._lags_s: list[float] = []

    def step_done(self) -> None:
        if self._step_wall_s:
            due_s = self._began_s + (len(self._lags_s) + 1) * self._step_wall_s
            self._lags_s.append(monotonic() - due_s)

    @contextmanager
    def kept(self) -> Iterator[None]:
        if not self._step_wall_s:
            yield
            return
        allow_paced_groups()
        self._began_s: float = monotonic()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Simulation too slow")
            yield
        if late := sum(lag_s > 0 for lag_s in self._lags_s):
            log.warning(
                "The run fell behind its pace: %d of %d steps ended late, by up to %.3g s. "
                "Raise parties.rt_factor.",
                *(late, len(self._lags_s), max(self._lags_s)),
            )
