"""Whole runs: against a bare day, and against smaller runs."""

import bare
from measuring import apart, compared, measured, median, peak_mb, scenario_file, verdict
from reports import opening
from towns import write_town


def timed_run(scenario, overrides, folder):
    """The time is that of mosaik's run, without the imports, the inputs and the compiling.

    The memory is the peak of the whole, the report included.
    """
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
    costs[0].peak_mb = peak_mb()
    return costs[0]


def against_a_bare_day(name, small, folder):
    ours = apart(timed_run, scenario_file(name), {"time.step_minutes": 60} if small else {}, folder)
    floor = median(apart(bare.replay, folder) for _ in range(3))
    yield compared("a transactive day / a bare day", ours, floor, most=12)
    yield opening(folder)


def town(small, folder):
    few = 200 if small else 2000
    less, more = (
        apart(timed_run, write_town(folder / str(evs), evs), {}, folder / str(evs) / "results")
        for evs in (few, 10 * few)
    )
    yield compared(f"a synthetic town of {10 * few:,} EVs / of {few:,}", more, less, most=12)
    if not small:
        yield f"{more.peak_mb:,.0f} MB. Target under 4,000 MB: {verdict(more.peak_mb < 4000)}"


def year(small, folder):
    """The public prices cover ten weeks, so these are synthetic."""
    few, many = (2, 8) if small else (10, 365)
    european, prices = scenario_file("european_lv"), {"day_ahead": "synthetic"}
    prices |= {"regulating": "synthetic"}
    less, more = (
        apart(timed_run, european, {"prices": prices, "time.days": days}, folder / str(days))
        for days in (few, many)
    )
    yield compared(f"{many} days / {few}", more, less, most=round(40 / 36.5 * many / few, 1))
    growth = more.peak_mb / less.peak_mb
    yield f"memory: {growth:.2f}×. Target at most 1.5×: {verdict(growth <= 1.5)}"
    yield opening(folder / str(many))
