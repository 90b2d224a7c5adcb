"""The summary's account of a DSO that is unsure, from the table `dso`."""

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.grid.belief.margins import COLUMNS, GAIN, MOST
from mosaik_nctc.inputs.readers.tables.cells import counted

AT_THE_END = (*COLUMNS, "impedance_scale", "source_shift_pu", "moved_customers")


def with_day(before: Json | None, day: pd.DataFrame) -> Json:
    """The figures so far, and this day's rows."""
    figures = before or {"error_pu": 0.0, "error_at": None, "broken": 0.0, "exhausted_steps": 0}
    figures = figures | {key: day[key].tolist()[-1] for key in AT_THE_END}
    figures["broken"] += float(day.broken.sum())
    exhausted = (day[list(COLUMNS)] >= (MOST - 1) * GAIN).any(axis=1)
    figures["exhausted_steps"] += int(exhausted.sum())
    if (size := day.error_pu.abs().fillna(0)).max() > abs(figures["error_pu"]):
        worst = day.iloc[size.argmax()]
        figures |= {"error_pu": float(worst.error_pu), "error_at": worst.error_at}
    return figures


def dso_verdict(figures: Json | None) -> list[str]:
    if not figures or not figures["error_at"]:
        return []
    lines = [
        f"The DSO's model was off by at most {abs(figures['error_pu']):.4f} pu, at "
        f"{figures['error_at']}."
        + " No margin covers so much."
        * bool(abs(figures["error_pu"]) > MOST * GAIN[0])
    ]
    if any(margins := [figures[key] for key in COLUMNS]):
        lines.append(
            "Its margins ended at {:.4f} pu on the floor, {:.4f} pu on the ceiling and {:.1f} "
            "points of loading.".format(*margins)
        )
    if steps := figures["exhausted_steps"]:
        lines.append(
            f"In {counted(steps, 'step')} a margin was at its largest, so the DSO may not hold "
            "dso.risk_pct. It needs a better model, or more or faster meters."
        )
    return lines
