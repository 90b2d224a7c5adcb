"""What holds for any run, shown on a small street of our own."""

import asyncio

import pandas as pd
import pytest

from mosaik_nctc import ConvergenceError, InputError, load_scenario, open_results, run
from mosaik_nctc.results.tables import TABLES

DECISIONS = ("dispatch", "market", "ledger", "feeder", "caps")
START = pd.Timestamp("2024-10-15 12:00", tz="Europe/Copenhagen")


@pytest.fixture(scope="module")
def two_days(street):
    return run(load_scenario(street, {"time.days": 2}))


@pytest.mark.slow
def test_the_stored_scenario_gives_the_same_tables_again(two_days):
    again = run(two_days.folder / "scenario.toml")
    for table in TABLES:
        pd.testing.assert_frame_equal(
            getattr(again, table), getattr(two_days, table), check_exact=True
        )


@pytest.mark.slow
def test_another_seed_gives_other_trips(street, two_days):
    other = run(load_scenario(street, {"seed": 2}))
    assert not set(other.sessions.requested_kwh) & set(two_days.sessions.requested_kwh)


@pytest.mark.slow
def test_forecasts_differ_from_what_happens_unless_perfect(street, two_days):
    perfect = {"forecast.perfect": True, "real_time.method": "schedule", "time.days": 2}
    seer = run(load_scenario(street, perfect))
    assert seer.market.consumed_kwh.to_numpy() == pytest.approx(seer.market.bought_kwh, abs=1e-4)
    assert seer.sessions.requested_kwh.tolist() == two_days.sessions.requested_kwh.tolist()
    assert seer.base_load.equals(two_days.base_load)
    guess = run(load_scenario(street, perfect | {"forecast.perfect": False}))
    assert abs(guess.market.consumed_kwh.sum() - guess.market.bought_kwh.sum()) > 1
    assert guess.summary["unmet_kwh"] == 0


@pytest.mark.slow
def test_cars_keep_their_charge_across_the_end_of_a_planning_day(street, audit):
    results = run(load_scenario(street, {"time.start": "2024-10-15T03:00:00", "time.days": 2}))
    assert audit(results.folder, "--limits", "--served") == []
    boundary = pd.Timestamp("2024-10-16 03:00", tz="Europe/Copenhagen")
    spanning = results.sessions[
        (results.sessions.arrival < boundary) & (results.sessions.departure > boundary)
    ]
    assert len(spanning) == 22
    assert spanning.delivered_kwh.to_numpy() == pytest.approx(spanning.requested_kwh)
    assert not results.sessions.ended.all()


def price_file(path, change_from_hour=None):
    times = pd.date_range(START, periods=72, freq="h").tz_convert("UTC")
    prices = [0.3 + 0.2 * ((7 * hour) % 5) for hour in range(72)]
    if change_from_hour:
        prices[change_from_hour:] = [3 - price for price in prices[change_from_hour:]]
    rows = [f"{time.isoformat()},{price:.2f}" for time, price in zip(times, prices, strict=True)]
    path.write_text("\n".join(["time,price (DKK/kWh)", *rows]))
    return path


def assert_same_until(hour, first, second, tables=DECISIONS):
    cut = START + pd.Timedelta(hours=hour)
    for table in tables:
        ours, theirs = (getattr(results, table) for results in (first, second))
        pd.testing.assert_frame_equal(
            ours[ours.time < cut], theirs[theirs.time < cut], check_exact=True
        )
    assert not first.dispatch.equals(second.dispatch)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "changed", "same"), [("regulating", 10, 10), ("day_ahead", 36, 24)]
)
def test_later_prices_cannot_change_an_earlier_decision(street, tmp_path, key, changed, same):
    files = dict.fromkeys(("prices.day_ahead", "prices.regulating"), price_file(tmp_path / "a.csv"))
    scenario = load_scenario(street, files | {"time.days": 1 + (changed > 24)})
    other = load_scenario(scenario, {f"prices.{key}": price_file(tmp_path / "b.csv", changed)})
    assert_same_until(same, run(scenario), run(other))


@pytest.mark.slow
def test_later_trips_cannot_change_an_earlier_decision(street, two_days):
    # The same habits, and so the same forecast, but another truth once the cars come home.
    hungrier = run(load_scenario(street, {"time.days": 2, "aggregator.*.evs.km_surprise_pct": 50}))
    first_home = two_days.sessions.arrival.min().floor("h")
    assert_same_until((first_home - START) / pd.Timedelta(hours=1), two_days, hungrier)
    first_day = two_days.schedule.time < START + pd.Timedelta(days=1)
    assert hungrier.schedule[first_day].equals(two_days.schedule[first_day])


def test_a_negotiation_that_fails_is_marked_and_keeps_its_rounds(street, tmp_path):
    with pytest.raises(ConvergenceError, match=r"2024-10-15 12:00.*3 rounds.*max_rounds"):
        run(load_scenario(street, {"day_ahead.max_rounds": 3}), tmp_path)
    results = open_results(tmp_path)
    assert not results.summary["converged"]
    assert not results.summary["complete"]
    assert results.rounds["round"].tolist() == [1, 2, 3]
    assert results.feeder.empty


def test_a_power_flow_that_fails_is_never_recorded(street, tmp_path):
    blind = {"day_ahead.method": "price_only", "real_time.method": "schedule"}
    huge = {"aggregator.*.evs.count": 200, "aggregator.*.evs.charger_kw": 22}
    with pytest.raises(ConvergenceError, match="power flow"):
        run(load_scenario(street, blind | huge), tmp_path)
    results = open_results(tmp_path)
    assert not results.summary["converged"]
    assert 0 < len(results.feeder) < 24
    assert set(results.market.time) == set(results.feeder.time)


@pytest.mark.parametrize("method", ["admm", "central", "price_only"])
@pytest.mark.parametrize("whose", ["north", "*"])
def test_an_aggregator_may_have_no_devices(street, whose, method):
    empty = {f"aggregator.{whose}.evs.count": 0, "day_ahead.method": method}
    results = run(load_scenario(street, empty))
    assert results.summary["complete"]
    assert set(results.market.query("consumed_kwh > 0").aggregator) == (
        {"south"} if whose == "north" else set()
    )


def test_a_run_works_inside_a_notebooks_event_loop(street):
    async def cell():
        return run(load_scenario(street, {"time.hours": 2}))

    assert len(asyncio.run(cell()).feeder) == 2


@pytest.mark.slow
def test_a_run_without_detail_keeps_its_summary(street, two_days):
    brief = run(load_scenario(street, {"time.days": 2, "output.detailed": False}))
    assert brief.dispatch.empty
    assert brief.base_load.empty
    assert brief.summary["delivered_kwh"] == pytest.approx(two_days.dispatch.p_kw.sum())


@pytest.mark.slow
def test_a_price_known_only_afterwards_cannot_change_its_own_hour(street, tmp_path):
    files = dict.fromkeys(("prices.day_ahead", "prices.regulating"), price_file(tmp_path / "a.csv"))
    after = {"prices.regulating_known": "after", "time.step_minutes": 30, "time.hours": 16}
    scenario = load_scenario(street, files | after)
    other = load_scenario(scenario, {"prices.regulating": price_file(tmp_path / "b.csv", 10)})
    assert_same_until(11, run(scenario), run(other), ["dispatch"])


@pytest.mark.slow
def test_a_persistence_plan_knows_only_yesterdays_prices(street, tmp_path):
    blind = {"forecast.day_ahead_prices": "persistence", "time.start": "2024-10-16T12:00:00"}
    first, second = (
        run(load_scenario(street, blind | {"prices.day_ahead": price_file(tmp_path / name, hour)}))
        for name, hour in (("a.csv", None), ("b.csv", 24))
    )
    assert first.schedule.equals(second.schedule)
    assert not first.market.equals(second.market)
    with pytest.raises(InputError, match=r"2024-10-14 12:00.*Start a day later"):
        run(
            load_scenario(
                street,
                {
                    "forecast.day_ahead_prices": "persistence",
                    "prices.day_ahead": tmp_path / "a.csv",
                },
            )
        )


@pytest.mark.slow
def test_a_better_regulating_forecast_earns_more(street):
    blind = {"day_ahead.method": "price_only", "real_time.dso_check": False, "time.days": 3}
    good, bad = (
        run(load_scenario(street, blind | {"forecast.regulating_error_pct": error})).summary
        for error in (0, 200)
    )
    assert good["aggregator_profit"] > bad["aggregator_profit"]
