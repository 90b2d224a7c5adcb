"""Devices of another simulator in the market. `heat_pump/live.py` has a third party's."""

from math import nan

import mosaik_api_v3
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mosaik.starters import PythonStarter

from mosaik_nctc import InputError, Simulation, add_to_world, load_scenario, open_results, run
from mosaik_nctc.devices import outside
from mosaik_nctc.devices.protocols import Valuation
from mosaik_nctc.results.verdict import cost_verdict

HEARD = ("award_kw", "price", "prices", "envelopes_kw")
SHORT = {"time.days": None, "time.hours": 2, "strategy": "price_only"}
ONE_LOAD = {"outside_loads": {"at": ["house1"], "max_kw": 3}}
TANK = {"stored_kwh": 4.0, "capacity_kwh": 8.0, "use_kw": 1.0}


class Stores(mosaik_api_v3.Simulator):
    """Hourly. `state(step, kwh)` is what each states, and `gain(step, kw)` what an hour adds."""

    def __init__(self, first_kwh, state, gain, draw, log):
        attrs = [*HEARD, "p_kw", *state(0, first_kwh)]
        model = {"public": True, "params": [], "attrs": attrs}
        super().__init__({"type": "time-based", "models": {"Store": model}})
        self.first_kwh, self.state, self.gain, self.draw, self.log = (
            first_kwh,
            state,
            gain,
            draw,
            log,
        )

    def create(self, num, model):
        self.kwh = {str(k): self.first_kwh for k in range(num)}
        return [{"eid": eid, "type": model} for eid in self.kwh]

    def step(self, time, inputs, max_advance):
        step, self.said = time // 60, {}
        for eid, attrs in sorted(inputs.items()):
            heard = {attr: next(iter(sent.values())) for attr, sent in attrs.items()}
            p_kw = self.draw(heard["award_kw"])
            self.kwh[eid] += self.gain(step, p_kw)
            self.said[eid] = self.state(step + 1, self.kwh[eid]) | {"p_kw": p_kw}
            self.log.append(heard | {"step": step, "p_kw": p_kw, "kwh": self.kwh[eid]})
        return time + 60

    def get_data(self, outputs):
        return self.said


def with_devices(street, tables, overrides=None):
    return load_scenario(street, {"aggregator": [{"name": "north", **tables}], **(overrides or {})})


@pytest.fixture
def stores(bench, street, tmp_path):
    def simulate(tables, overrides, first_kwh, state, gain, draw=lambda kw: kw):
        b, log = bench(time_resolution=60), []
        parties = add_to_world(
            b.world, with_devices(street, tables, overrides), tmp_path, force=True
        )
        starter = PythonStarter(Stores, args=(first_kwh, state, gain, draw, log))
        made = b.world.start(starter, sim_id="Stores").Store.create(len(parties.outside))
        for (name, device), store in zip(parties.outside.items(), made, strict=True):
            first = state(0, first_kwh)
            b.world.connect(store, device, *first, time_shifted=True, initial_data=first)
            b.world.connect(device, store, *HEARD)
            b.world.connect(store, parties.meters[name], "p_kw")
        read_kw = b.read(parties.feeder, "flexible_kw")
        b.run(parties.until + 1)
        results = open_results(tmp_path)
        assert list(read_kw.values())[:-1] == list(results.feeder.flexible_kw)
        return results, log[: -len(made)]

    return simulate


def tank(step, kwh):
    return TANK | {"stored_kwh": kwh}


def car(step, kwh):
    """Home from step 6 to 18. It must leave with 30 kWh, and the trip takes 20."""
    ahead = np.arange(step, 48)
    return {
        "stored_kwh": kwh,
        "capacity_kwh": 30.0,
        "max_kw": np.where((ahead >= 6) & (ahead < 19), 7.0, 0.0),
        "min_kwh": [30.0 * (own == 18) for own in ahead],
        "use_kw": [20.0 * (own == 19) for own in ahead],
    }


def cars(stores, count, strategy):
    table = {"outside_loads": {"count": count, "max_kw": 7}}
    return stores(table, {"strategy": strategy}, 10.0, car, lambda t, kw: kw - 20 * (t == 19))


@pytest.mark.slow
def test_a_car_takes_its_cheapest_hours(stores):
    results, log = cars(stores, 1, "price_only")
    price = results.market.day_ahead_price.to_numpy()
    cheapest = np.sort(price[6:19])[:3] @ [7, 7, 6]
    assert price @ [row["p_kw"] for row in log] == pytest.approx(cheapest, rel=0.01)
    assert log[18]["kwh"] == pytest.approx(30, abs=0.01)
    assert log[0]["prices"][:24] == pytest.approx(price) and log[5]["price"] == price[5]


@pytest.mark.slow
def test_cars_that_would_break_a_limit_are_priced_apart_and_all_served(stores, audit, tmp_path):
    assert cars(stores, 20, "price_only")[0].summary["violation_steps"] > 0
    results, log = cars(stores, 20, "transactive")
    assert audit(tmp_path, "--limits") == []
    assert [row["kwh"] for row in log if row["step"] == 18] == pytest.approx([30] * 20, abs=0.01)
    schedule = results.schedule.query("connection == @results.devices.connection_name[0]")
    assert log[0]["envelopes_kw"][:24] == pytest.approx(list(schedule.envelope_kw))
    assert results.schedule.congestion_price.max() > 0
    assert any("cold, waiting and unmet" in note for note in results.summary["assumptions"])


@pytest.mark.slow
def test_a_load_that_ignores_its_award_is_solved_and_billed_as_it_drew(stores, audit, tmp_path):
    results, log = stores(ONE_LOAD, SHORT, 4.0, tank, lambda t, kw: kw - 1, draw=lambda kw: 2.5)
    assert all(abs(row["award_kw"] - 2.5) > 0.1 for row in log)
    summary, paid = results.summary, results.ledger.groupby("item").amount.sum()
    assert list(results.feeder.flexible_kw) == [2.5, 2.5] and audit(tmp_path) == []
    assert paid["consumption"] == pytest.approx(5 * summary["base_price_per_kwh"])
    assert paid["imbalance"] != 0
    assert summary["stored_kwh"] == {"outside_load": pytest.approx(log[-1]["kwh"] - 4)}


@pytest.mark.slow
def test_an_outside_battery_with_our_physics_gives_our_batterys_results(stores, street, caplog):
    table, day = {"at": ["house1"], "round_trip_efficiency": 0.81}, {"strategy": "transactive"}
    table |= {"wear_per_kwh": 0.001}
    results, _ = stores(
        {"outside_batteries": table},
        day,
        5.0,
        lambda step, kwh: {"stored_kwh": kwh},
        lambda step, kw: kw * 0.9 if kw > 0 else kw / 0.9,
    )
    own = run(with_devices(street, {"batteries": table}, day))
    assert own.feeder.flexible_kw.min() < -1
    assert list(results.feeder.flexible_kw) == pytest.approx(list(own.feeder.flexible_kw), abs=1e-4)
    for key in ("social_cost", "wear_cost", "stored_worth", "aggregator_profit", "final_soc_pct"):
        assert results.summary[key] == pytest.approx(own.summary[key], abs=1e-4)
    assert "outside_battery1" not in caplog.text


@pytest.mark.parametrize(("factor", "missed"), [(-1, "200%"), (0.001, "100%")])
def test_a_power_of_the_wrong_sign_or_unit_is_warned_of(stores, caplog, factor, missed):
    full = {"outside_batteries": {"at": ["house1"], "soc_pct": 100}}
    evening = SHORT | {"time.hours": 13, "time.start": "2024-10-15T00:00:00"}
    stores(full, evening, 5.0, lambda t, kwh: {"stored_kwh": 5.0}, max, lambda kw: factor * kw)
    assert f"north.outside_battery1 missed its awards by {missed}" in caplog.text


def test_a_level_that_does_not_follow_the_power_is_warned_of_once(stores, caplog):
    table, three = {"outside_batteries": {"at": ["house1"]}}, SHORT | {"time.hours": 3}
    stores(table, three, 1.0, lambda t, kwh: {"stored_kwh": kwh / 10}, max, lambda kw: 4.0)
    assert caplog.text.count("as stored_kwh, where") == 1
    assert "states 0.5 as stored_kwh, where its last statement and p_kw give 3.89" in caplog.text


@pytest.mark.parametrize(
    ("stated", "reported", "message"),
    [
        ({"stored_kwh": None}, {0: 1.0}, "outside_load1 has stated no stored_kwh"),
        ({"use_kw": [1.0, nan]}, {0: 1.0}, "Tape2.tape sent nan as use_kw of north.outside_load1"),
        ({"stored_kwh": [1.0]}, {0: 1.0}, r"sent \[1.0\] as stored_kwh"),
        ({"max_kw": 3000}, {0: 1.0}, "gave 3000 as max_kw, which can be at most 3 "),
        ({"min_kwh": 9}, {0: 1.0}, "gave 9 as min_kwh, which can be at most 8 "),
        ({"price": 1}, {0: 1.0}, "price of north.outside_load1, which would ignore it"),
        ({}, {0: 1000.0}, "gave 1000 as p_kw, which can be at most 3 "),
        ({}, {0: -1.0}, "gave -1 as p_kw, which can be at least 0 "),
        ({}, {0: "on"}, "sent 'on' as p_kw"),
        ({}, {0: 1.0}, "reported no p_kw in step 1"),
        ({}, {0: 1.0, 30: 0.0}, "changed its p_kw within step 0, from 1 to 0"),
    ],
)
def test_silence_and_nonsense_end_the_run_by_name(bench, street, stated, reported, message):
    b = bench(time_resolution=60)
    parties = add_to_world(b.world, with_devices(street, ONE_LOAD, SHORT))
    for attr, value in (TANK | stated).items():
        if value is not None:
            b.play(parties.outside["north.outside_load1"], attr, [value])
    b.play(parties.meters["north.outside_load1"], "p_kw", reported, "event-based")
    with pytest.raises(InputError, match=message):
        b.run(parties.until)


def test_the_cold_that_a_load_reports_is_in_the_social_cost(bench, street, tmp_path):
    def summary(folder, cold_kh):
        b, keys = bench(time_resolution=3600), SHORT | {"settlement.cold_value_per_kh": 3.0}
        parties = add_to_world(b.world, with_devices(street, ONE_LOAD, keys), tmp_path / folder)
        for attr, value in TANK.items():
            b.play(parties.outside["north.outside_load1"], attr, [value])
        b.play(meter := parties.meters["north.outside_load1"], "p_kw", [0.0])
        if cold_kh:
            b.play(meter, "discomfort_kh", cold_kh)
        b.run(parties.until)
        return open_results(tmp_path / folder).summary

    silent, cold = summary("silent", None), summary("cold", [0.5, 2.0])
    assert cold["social_cost"] - silent["social_cost"] == pytest.approx(3 * 2.5)
    assert "any cold that they did not report" in cost_verdict(silent)


@pytest.mark.parametrize(
    ("kind", "cold_kh", "message"),
    [
        ("load", {0: -1.0}, "gave -1 as discomfort_kh"),
        ("load", {30: 1.0}, "changed its discomfort_kh within step 0, from 0 to 1"),
        ("battery", {0: 1.0}, "is a battery, which has no discomfort_kh"),
    ],
)
def test_cold_that_cannot_be_counted_is_refused(bench, street, kind, cold_kh, message):
    b, name = bench(time_resolution=60), f"north.outside_{kind}1"
    tables = ONE_LOAD if kind == "load" else {"outside_batteries": {"at": ["house1"]}}
    parties = add_to_world(b.world, with_devices(street, tables, SHORT))
    for attr, value in (TANK if kind == "load" else {"stored_kwh": 4.0}).items():
        b.play(parties.outside[name], attr, [value])
    b.play(parties.meters[name], "p_kw", {0: 1.0, 60: 1.0}, "event-based")
    b.play(parties.meters[name], "discomfort_kh", cold_kh, "event-based")
    with pytest.raises(InputError, match=message):
        b.run(parties.until)


def test_outside_prices_and_load_reach_a_market_with_outside_devices(bench, street, tmp_path):
    b = bench(time_resolution=3600)
    parties = add_to_world(b.world, with_devices(street, ONE_LOAD, SHORT), tmp_path)
    device = parties.outside["north.outside_load1"]
    for attr, value in TANK.items():
        b.play(device, attr, [value])
    b.play(parties.meters["north.outside_load1"], "p_kw", [1.0])
    b.play(parties.market, "day_ahead_prices", [[9.0, 0.1, 9.0]])
    b.play(parties.loads["house2"], "P[MW]", [0.004])
    price, award_kw = b.read(device, "price"), b.read(device, "award_kw")
    b.run(parties.until)
    assert price == {0: 9.0, 1: 0.1}
    # The plan's 14 hours use 14 kWh. What the cheap one cannot give is spread over the others.
    assert award_kw == pytest.approx({0: 11 / 13, 1: 3}, abs=1e-3)
    assert list(open_results(tmp_path).base_load.query("load == 'house2'").p_kw) == [4, 4]


def test_what_cannot_run_outside_devices_says_so_before_it_writes(bench, street, tmp_path):
    scenario = with_devices(street, ONE_LOAD)
    for start in (run, Simulation):
        with pytest.raises(InputError, match=r"north\.outside_loads are run by .* add_to_world"):
            start(scenario, tmp_path / "out")
    with pytest.raises(InputError, match=r"Remove parties\.dso"):
        add_to_world(bench().world, load_scenario(scenario, {"parties.dso": "process"}))
    curves = {"rules.inverters.preset": "as4777_a"}
    with pytest.raises(InputError, match="cannot change what outside_batteries report"):
        add_to_world(
            bench().world, with_devices(street, {"outside_batteries": {"count": 1}}, curves)
        )
    assert not list(tmp_path.glob("out/*.*"))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_a_loads_plan_costs_what_a_linear_program_finds(seed):
    from scipy.optimize import linprog

    rng, slots, hours, unserved = np.random.default_rng(seed), 12, 0.5, 20.0
    stored, price = rng.uniform(-1, 6), rng.uniform(-0.5, 2, slots)
    max_kw, use_kw, min_kwh = (top * rng.choice([0, 0.3, 1], slots) for top in (3, 2, 6))
    outlook = outside.Outlook(
        stored_kwh=[stored],
        capacity_kwh=[6],
        final_kwh=[-100],
        max_kw=[max_kw],
        use_kw=[use_kw],
        min_kwh=[min_kwh],
    )
    valuation = Valuation(smoothing_price=1e-5, unserved_price=unserved)
    load = outside.Flexibility(outlook, np.array([3.0]), slots, hours, valuation)
    plan_kw = load.respond(price[None], np.zeros((1, slots)), 0.0)

    gained = hours * np.tile(np.tri(slots), 2)
    idle_kwh = stored - hours * use_kw.cumsum()
    best = linprog(
        hours * np.r_[price, np.full(slots, unserved)],
        np.r_[gained, -gained],
        np.r_[6 + outside.LEEWAY_KWH - idle_kwh, idle_kwh - min_kwh],
        bounds=[(0, kw) for kw in max_kw] + [(0, None)] * slots,
    )
    assert hours * plan_kw[0] @ price + load.cost(plan_kw) == pytest.approx(best.fun, abs=0.002)
