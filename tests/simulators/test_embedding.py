"""A scenario's parties in a user's own world."""

from math import isnan, nan

import numpy as np
import pytest

from mosaik_nctc import ConvergenceError, InputError, add_to_world, open_results, run

LOOPS = {"max_loop_iterations": 1000}
SHORT = {"time.days": None, "time.hours": 2}


@pytest.mark.slow
def test_outside_simulators_read_what_the_results_hold(bench, street, tmp_path):
    b = bench(time_resolution=60, **LOOPS)
    parties = add_to_world(b.world, street, tmp_path)
    farm, north = parties.connections["farm.1.4"], parties.aggregators["north"]
    price, clearing = b.read(farm, "congestion_price"), b.read(north, "clearing_price")
    devices = {name: b.read(entity, "p_kw") for name, entity in parties.devices.items()}
    lowest, at_farm = (b.read(e, "v_min_pu") for e in (parties.feeder, parties.voltages["farm"]))
    b.run(parties.until + 61)

    results, alone = open_results(tmp_path), run(street)
    assert results.summary["complete"]
    assert results.feeder.source_kw.to_numpy() == pytest.approx(alone.feeder.source_kw, abs=1e-4)
    assert list(lowest) == list(range(0, 26 * 60, 60))
    assert isnan(lowest[24 * 60])

    def day(series):
        return list(series.values())[:24]

    schedule = results.schedule.query("connection == 'farm.1.4'").groupby("time")
    voltages = results.voltages[results.voltages.connection.str.startswith("farm.")]
    assert day(price) == list(schedule.congestion_price.first()) and max(day(price)) > 0
    assert day(clearing) == list(results.market.query("aggregator == 'north'").clearing_price)
    assert day(lowest) == list(results.feeder.v_min_pu)
    assert day(at_farm) == list(voltages.groupby("time").v_pu.min())
    assert np.sum([day(d) for d in devices.values()], 0) == pytest.approx(
        results.feeder.flexible_kw
    )


@pytest.mark.parametrize("hours", [1, 2])
def test_a_world_that_stops_within_a_day_says_what_is_lost(bench, small, tmp_path, caplog, hours):
    b = bench(time_resolution=3600, **LOOPS)
    add_to_world(b.world, small(SHORT), tmp_path)
    b.run(hours)
    assert open_results(tmp_path).summary["steps"] == (2 if hours == 2 else 0)
    assert ("the results lack its 1 step." in caplog.text) == (hours == 1)


@pytest.mark.slow
def test_outside_prices_steer_the_plan_and_the_bill(bench, small, tmp_path):
    b = bench(time_resolution=3600, **LOOPS)
    scenario = small({"real_time.method": "schedule", "forecast.ev_time_error_minutes": 0})
    parties = add_to_world(b.world, scenario, tmp_path)
    day_ahead = [0.01 if 14 <= step <= 17 else 5.0 for step in range(24)]
    regulating = [0.5 + step for step in range(24)]
    b.play(parties.market, "day_ahead_prices", [day_ahead])
    b.play(parties.market, "regulating_price", regulating)
    b.run(parties.until)
    results = open_results(tmp_path)
    market = results.market.query("aggregator == 'north'")
    assert list(market.day_ahead_price) == day_ahead
    assert list(market.regulating_price) == regulating
    assert market.bought_kwh.iloc[14:18].sum() > 0.9 * market.bought_kwh.sum() > 0
    paid = results.ledger.query("payer == 'north' and item == 'day_ahead'").amount.sum()
    assert paid == pytest.approx(market.bought_kwh.to_numpy() @ day_ahead)
    assert "another mosaik world" in " ".join(results.summary["assumptions"])


@pytest.mark.slow
def test_outside_base_load_replaces_the_scenarios_and_passes_the_audit(
    bench, small, tmp_path, audit
):
    b = bench(time_resolution=3600, cache=False, **LOOPS)
    parties = add_to_world(b.world, small(SHORT), tmp_path)
    b.play(parties.loads["house6"], "P[MW]", [0.004, 0.009])
    b.play(parties.loads["house6"], "P[MW]", [0.001])
    b.play(parties.loads["house18"], "Q[MVar]", [0.002])
    b.run(parties.until)
    base_load = open_results(tmp_path).base_load.set_index("load")
    assert list(base_load.p_kw["house6"]) == pytest.approx([5, 10])
    assert list(base_load.q_kvar["house6"]) == pytest.approx(np.tan(np.arccos(0.97)) * np.r_[5, 10])
    assert list(base_load.q_kvar["house18"]) == pytest.approx([2, 2])
    assert audit(tmp_path) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A connection between the non-persistent")
@pytest.mark.parametrize("checked", [True, False])
def test_the_dso_meters_an_injection_and_caps_the_cars_for_it(bench, small, tmp_path, checked):
    methods = {"day_ahead.method": "price_only", "real_time.method": "uncontrolled"}
    cars = {"aggregator.north.evs.count": None, "aggregator.north.evs.at": ["farm"] * 3}
    limits = {"grid.v_min_pu": 0.93, "real_time.dso_check": checked}
    b = bench(time_resolution=3600, **LOOPS)
    parties = add_to_world(b.world, small(methods | cars | limits), tmp_path)
    b.play(parties.buses["farm"], "P_load[MW]", {4: 0.09, 12: 0.0}, "event-based")
    b.run(parties.until)
    results = open_results(tmp_path)
    assert (results.summary["violation_steps"] == 0) == checked
    assert (results.summary["capped_kwh"] > 1) == checked
    outside = results.base_load[results.base_load.load.str.startswith("outside:")]
    assert outside.p_kw.sum() == pytest.approx(8 * 90)
    own = results.base_load.drop(outside.index).groupby("time").p_kw.sum().to_numpy()
    feeder = results.feeder
    unexplained_kw = feeder.source_kw - feeder.loss_kw - feeder.flexible_kw - own
    # The feeder's own loads draw a little less than they are set to at a low voltage.
    assert list(unexplained_kw) == pytest.approx([0] * 4 + [90] * 8 + [0] * 12, abs=3)


def test_a_world_that_allows_too_few_sub_steps_is_refused_before_the_run(bench, street, tmp_path):
    with pytest.raises(InputError, match="max_loop_iterations=530"):
        add_to_world(bench().world, street, tmp_path / "out")
    with pytest.raises(InputError, match="no whole number of the world's ticks of 7 s"):
        add_to_world(bench(time_resolution=7, **LOOPS).world, street, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_loop_of_more_than_a_hundred_rounds_is_not_cut_off_by_mosaik(small, tmp_path):
    never = {"day_ahead.max_rounds": 110, "day_ahead.tolerance": 1e-300, "day_ahead.losses": True}
    with pytest.raises(ConvergenceError, match="in 110 rounds"):
        run(small(SHORT | never | {"time.start": "2024-10-15T22:00:00"}), tmp_path)
    assert len(open_results(tmp_path).rounds) == 110


@pytest.mark.parametrize(
    ("attr", "value", "said"),
    [
        ("regulating_price", nan, "Tape0.tape sent nan as regulating_price"),
        ("day_ahead_prices", 0.3, "Tape0.tape sent 0.3 as day_ahead_prices.*needs a list"),
        ("day_ahead_prices", [0.3], "sent 1 prices"),
        ("day_ahead_prices", [0.3, None], "sent None as entry 1"),
    ],
)
def test_a_bad_price_names_its_sender(bench, small, attr, value, said):
    b = bench(time_resolution=3600, **LOOPS)
    parties = add_to_world(b.world, small(SHORT))
    b.play(parties.market, attr, [value])
    with pytest.raises(InputError, match=said):
        b.run(parties.until)
    assert not open_results(parties.folder).summary["complete"]


def test_kilowatts_sent_as_megawatts_give_no_numbers(bench, small):
    b = bench(time_resolution=3600, **LOOPS)
    parties = add_to_world(b.world, small(SHORT | {"day_ahead.method": "price_only"}))
    b.play(parties.buses["farm"], "P_load[MW]", [7.4])
    with pytest.raises(ConvergenceError):
        b.run(parties.until)
    assert open_results(parties.folder).feeder.empty


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Simulation too slow")
def test_paced_runs_give_the_same_tables(bench, small, tmp_path, same_tables, caplog):
    hours = SHORT | {"time.hours": 4, "time.start": "2024-10-15T18:00:00"}
    run(small(hours), tmp_path / "free")
    run(small(hours | {"parties.rt_factor": 2e-5}), tmp_path / "paced")
    same_tables(tmp_path / "free", tmp_path / "paced")
    run(small(hours | {"parties.rt_factor": 1e-9}))
    assert "fell behind its pace: 4 of 4 steps" in caplog.text

    b = bench(time_resolution=900, **LOOPS)
    parties = add_to_world(b.world, small(hours))
    b.run(parties.until, rt_factor=2e-5)
    paced, free = open_results(parties.folder).feeder, open_results(tmp_path / "free").feeder
    assert list(paced.source_kw) == pytest.approx(list(free.source_kw))


@pytest.mark.slow
def test_the_folder_of_a_remote_recorder_is_locked_until_the_world_ends(bench, small, tmp_path):
    b = bench(time_resolution=3600, **LOOPS)
    parties = add_to_world(b.world, small(SHORT | {"parties.recorder": "process"}), tmp_path)
    with pytest.raises(InputError, match="is in use"):
        run(small(SHORT), tmp_path, force=True)
    b.run(parties.until)
    b.world.shutdown()
    assert run(small(SHORT), tmp_path, force=True).summary["complete"]
