"""ACN-Sim's day beside ours, for the same charging sessions and steps."""

import json
import subprocess
import sys
from pathlib import Path

from days import UNCONTROLLED
from drivers import HOURLY, in_simulation
from measuring import apart, median, scenario_file


def _day(folder):
    """Its one limit is a cap on the cars' total, at the peak that our run reached."""
    import mosaik_nctc

    results = mosaik_nctc.open_results(folder)
    times = results.feeder.time
    steps, sessions = len(times), []
    for one in results.sessions.itertuples():
        first, end = (int(times.searchsorted(t)) for t in (one.arrival, one.departure))
        if first < (end := min(end, steps - 1)) and one.requested_kwh > 0:
            sessions.append(
                {"device": one.device, "first": first, "end": end, "kwh": one.requested_kwh}
            )
    return {
        "steps": steps,
        "minutes": (times[1] - times[0]).total_seconds() / 60,
        "charger_kw": float(results.devices.max_kw.max()),
        "cap_kw": results.summary["peak_flexible_kw"],
        "sessions": sessions,
    }


def beside_ours(small, folder, python=None):
    python = python or sys.executable
    if subprocess.run([python, "-c", "import acnportal"], capture_output=True).returncode:
        yield f"not run: {python} has no acnportal. Install it, or pass --acn-python"
        return
    for ours, theirs, overrides in (
        ("uncontrolled", "uncontrolled", UNCONTROLLED),
        ("transactive", "least laxity first", {}),
    ):
        overrides = overrides | (HOURLY if small else {})
        case = scenario_file("european_lv"), overrides, folder / ours
        cost = median(apart(in_simulation, *case) for _ in range(1 if small else 3))
        day, script = apart(_day, folder / ours), Path(__file__).with_name("acn_day.py")
        printed = subprocess.check_output([python, script], input=json.dumps(day), text=True)
        seconds = json.loads(printed)[theirs]
        yield (
            f"our {ours} day / ACN-Sim's {theirs}, {len(day['sessions'])} sessions in "
            f"{day['steps']} steps: {cost.seconds / seconds:.3g}× ({cost.seconds:.3g} s / "
            f"{seconds:.3g} s). No target"
        )
    yield (
        "ACN-Sim solves no power flow: it has no voltages, losses or base load, and here only one "
        "cap on the cars' total. Nor does it negotiate, settle or write results"
    )
