"""What EN 50160 and ANSI C84.1 ask of a customer's voltage."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Mask, Matrix, Phasors, Vector

MEAN_MINUTES, WEEK_MINUTES = 10, 7 * 24 * 60
EUROPEAN_V = 230.0
# From phase to neutral: the bases from 380 to 433 V that feeders of the 230 V world are given.
EUROPEAN_BASES_V = (215.0, 255.0)
TURN = np.exp(2j * np.pi / 3)


def sequence_unbalance_pct(volts: Phasors) -> Vector:
    """Negative over positive sequence, of buses by three phases, whichever way they rotate."""
    both = np.abs(volts @ np.array([[1, TURN, TURN**2], [1, TURN**2, TURN]]).T)
    return np.asarray(100 * both.min(-1) / both.max(-1))


def line_unbalance_pct(volts: Phasors) -> Vector:
    """The largest deviation of the line voltages from their mean, over that mean."""
    lines_v = np.abs(volts - np.roll(volts, 1, -1))
    return np.asarray(100 * np.abs(lines_v / lines_v.mean(-1, keepdims=True) - 1).max(-1))


def is_european(base_v: Vector) -> Mask:
    return (base_v > EUROPEAN_BASES_V[0]) & (base_v < EUROPEAN_BASES_V[1])


@dataclass(frozen=True)
class Standard:
    """Ranges are shares of the nominal voltage."""

    title: str
    usual: tuple[float, float]
    always: tuple[float, float]
    allowed_pct: float
    """How many of a week's means may lie outside `usual`, or over `unbalance_limit_pct`."""
    unbalance_pct: Callable[[Phasors], Vector]
    unbalance_limit_pct: float
    fixes_230_v: bool

    def nominal_v(self, base_v: Vector) -> Vector:
        return np.where(self.fixes_230_v & is_european(base_v), EUROPEAN_V, base_v)


STANDARDS = {
    "en50160": Standard("EN 50160", (0.9, 1.1), (0.85, 1.1), 5, sequence_unbalance_pct, 2, True),
    "ansi": Standard(
        "ANSI C84.1", (0.95, 1.05), (0.917, 1.058), 0, line_unbalance_pct, np.inf, False
    ),
}


def means(values: Matrix, minutes: int) -> Matrix:
    """The root mean square over each ten minutes, of intervals by places. Longer ones stay."""
    if minutes >= MEAN_MINUTES:
        return values
    squares = (values**2).repeat(minutes, 0)
    starts = np.arange(0, len(squares), MEAN_MINUTES)
    counts = np.diff(np.r_[starts, len(squares)])
    return np.asarray(np.sqrt(np.add.reduceat(squares, starts) / counts[:, None]))


def worst_week_pct(outside: Mask, minutes: int) -> Vector:
    """Per place: the most means outside in any seven days, or in all of a shorter run."""
    week = min(WEEK_MINUTES // minutes, len(outside))
    so_far = np.cumsum(np.r_[np.zeros_like(outside[:1]), outside], 0, np.int32)
    return np.asarray(100 * (so_far[week:] - so_far[:-week]).max(0) / week)


def faults(
    standard: Standard, low: float, high: float, outside_pct: float, unbalanced_pct: float
) -> list[str]:
    """Why a customer fails, whose means reach from `low` to `high` times the nominal voltage."""
    too_often = outside_pct > standard.allowed_pct
    found = {
        "under_voltage": low < standard.always[0] or (too_often and low < standard.usual[0]),
        "over_voltage": high > standard.always[1] or (too_often and high > standard.usual[1]),
        "unbalance": unbalanced_pct > standard.allowed_pct,
    }
    return [fault for fault, applies in found.items() if applies]
