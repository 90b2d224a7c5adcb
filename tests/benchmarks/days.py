"""Whole runs: against a bare day, against smaller runs, and against the release."""

import bare
import release
from drivers import HOURLY, NAMES, in_simulation, through_mosaik
from measuring import apart, compared, median, scenario_file, verdict
from reports import opening
from towns import write_town

UNCONTROLLED = {"day_ahead.method": "price_only", "real_time.method": "uncontrolled"}


def _in_bare_days(name, overrides, driver, most, small, folder, repeats=3):
    strategy = "an uncontrolled" if overrides else "a transactive"
    overrides, repeats = (overrides | HOURLY, 1) if small else (overrides, repeats)
    ours = median(apart(driver, scenario_file(name), overrides, folder) for _ in range(repeats))
    floor = median(apart(bare.replay, folder) for _ in range(1 if small else 3))
    return compared(f"{strategy} day {NAMES[driver]} / a bare day", ours, floor, most=most)


def street(small, folder):
    cases = ((UNCONTROLLED, in_simulation, 8), ({}, in_simulation, 25), ({}, through_mosaik, 45))
    for number, case in enumerate(cases):
        yield _in_bare_days("european_lv", *case, small, folder / str(number))


def all_devices(small, folder):
    yield _in_bare_days("all_devices", {}, in_simulation, 90, small, folder)


def large_feeder(name, small, folder):
    yield _in_bare_days(name, {}, through_mosaik, 10, small, folder, repeats=1)
    yield opening(folder)


def aggregators(small, folder):
    """The street's 55 cars. Each aggregator draws its own trips, so only their number is equal."""

    def cost(driver, count):
        fleets = [
            {"name": f"a{n}", "evs": {"count": len(range(n, 55, count)), "charger_kw": 7.4}}
            for n in range(count)
        ]
        overrides = {"aggregator": fleets} | (HOURLY if small else {})
        own = folder / f"{driver.__name__}-{count}"
        return apart(driver, scenario_file("european_lv"), overrides, own)

    for driver, name in NAMES.items():
        yield compared(f"20 aggregators / one, {name}", cost(driver, 20), cost(driver, 1), most=6)


def town(small, folder, checkout=None):
    few, old = 200 if small else 2000, release.checkout(checkout, folder / "release")
    warm_up = write_town(folder / "warm-up", few // 5)
    towns = {evs: write_town(folder / str(evs), evs) for evs in (few, 10 * few)}
    less, more = (
        apart(through_mosaik, town, {}, town.parent / "results", warm_up) for town in towns.values()
    )
    yield compared(f"a synthetic town of {10 * few:,} EVs / of {few:,}", more, less, most=12)
    if not small:
        yield f"{more.peak_mb:,.0f} MB. Target at most 2,500 MB: {verdict(more.peak_mb <= 2500)}"
    before = apart(release.using, old, through_mosaik, towns[10 * few], {}, folder / "old", warm_up)
    yield compared(f"{10 * few:,} EVs, now / in the release", more, before, most=0.5)


def year(small, folder):
    """The public prices cover ten weeks, so these are synthetic."""
    few, many = (2, 8) if small else (10, 365)
    european, prices = scenario_file("european_lv"), {"day_ahead": "synthetic"}
    prices |= {"regulating": "synthetic"}
    less, more = (
        apart(through_mosaik, european, {"prices": prices, "time.days": days}, folder / str(days))
        for days in (few, many)
    )
    yield compared(f"{many} days / {few}", more, less, most=round(40 / 36.5 * many / few, 1))
    growth = more.peak_mb / less.peak_mb
    yield f"memory: {growth:.2f}×. Target at most 1.5×: {verdict(growth <= 1.5)}"
    yield opening(folder / str(many))
