"""Whole runs: against a bare day, and against smaller runs."""

from pathlib import Path
from tempfile import TemporaryDirectory

import bare
from measuring import apart, compared, measured, scenario_file, verdict
from towns import write_town


def timed_run(scenario, overrides, folder=None):
    """Only mosaik's run counts: not the imports, the reading of inputs or the compiling."""
    import mosaik

    import mosaik_nctc

    run_world, costs = mosaik.World.run, []

    def timed(*arguments, **keywords):
        with measured() as cost:
            run_world(*arguments, **keywords)
        costs.append(cost)

    mosaik.World.run = timed
    summary = mosaik_nctc.run(mosaik_nctc.load_scenario(scenario, overrides), folder).summary
    assert summary["complete"] and not summary["violation_steps"]
    return costs[0]


def against_a_bare_day(name):
    with TemporaryDirectory() as scratch:
        folder = Path(scratch) / "results"
        ours = apart(timed_run, scenario_file(name), {}, folder)
        yield compared("a transactive day / a bare day", ours, apart(bare.replay, folder), most=12)


def town(small):
    few = 200 if small else 2000
    with TemporaryDirectory() as scratch:
        less, more = (
            apart(timed_run, write_town(Path(scratch) / str(evs), evs), {})
            for evs in (few, 10 * few)
        )
    yield compared(f"a synthetic town of {10 * few:,} EVs / of {few:,}", more, less, most=12)
    if not small:
        yield f"{more.peak_mb:,.0f} MB. Target under 4,000 MB: {verdict(more.peak_mb < 4000)}"


def year(small):
    """The public prices cover ten weeks, so these are synthetic."""
    few, many = (2, 8) if small else (10, 365)
    prices = {"day_ahead": "synthetic", "regulating": "synthetic"}
    less, more = (
        apart(timed_run, scenario_file("european_lv"), {"prices": prices, "time.days": days})
        for days in (few, many)
    )
    yield compared(f"{many} days / {few}", more, less, most=round(40 / 36.5 * many / few, 1))
    growth = more.peak_mb / less.peak_mb
    yield f"memory: {growth:.2f}×. Target at most 1.5×: {verdict(growth <= 1.5)}"
