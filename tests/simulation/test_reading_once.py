"""What is kept between runs changes no digit, and is never served once its files have changed."""

from contextlib import closing

import pandas as pd
import pytest

from mosaik_nctc import ConvergenceError, Simulation, load_scenario
from mosaik_nctc.grid.engine_pool import EnginePool, pooled_engines
from mosaik_nctc.grid.opendss import circuit
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.simulation.run import run_unreported

EVENING = {"time.start": "2024-10-15T17:00:00", "time.days": None, "time.hours": 3}
MASTER = """new circuit.c basekv=0.4 bus1=a
new line.l bus1=a bus2=b length=0.1 units=km
redirect loads
buscoords places.csv
set voltagebases=[0.4]
calcvoltagebases
"""
LOAD = "new load.house bus1=b.1 phases=1 kv=0.23 kw={}\n"


@pytest.fixture
def compilations(monkeypatch):
    masters, compile_feeder = [], circuit.compile_feeder
    monkeypatch.setattr(circuit, "compile_feeder", lambda m: masters.append(m) or compile_feeder(m))
    return masters


@pytest.fixture
def feeder(tmp_path):
    (tmp_path / "Master.dss").write_text(MASTER)
    (tmp_path / "Loads.dss").write_text(LOAD.format(1))
    return GridSettings(feeder=str(tmp_path / "Master.dss"))


def assert_identical(one, other):
    for name in one.tables:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    assert one.summary == other.summary


@pytest.mark.slow
def test_a_run_is_the_same_whatever_its_engine_solved_before(street, tmp_path, compilations):
    scenario = load_scenario(street, EVENING)
    alone, when_alone = run_unreported(scenario, tmp_path / "alone"), len(compilations)
    assert when_alone <= 2
    unchecked = {"strategy": "uncontrolled"}
    with pooled_engines():
        run_unreported(load_scenario(scenario, unchecked), tmp_path / "other")
        with pytest.raises(ConvergenceError, match="cannot carry"):
            huge = {"aggregator.*.evs.charger_kw": 350, "aggregator.*.evs.battery_kwh": 500}
            huge |= {"aggregator.*.evs.kwh_per_km": 5}
            run_unreported(load_scenario(scenario, unchecked | huge), tmp_path / "collapse")
        compilations.clear()
        assert_identical(run_unreported(scenario, tmp_path / "again"), alone)
    assert len(compilations) < when_alone


@pytest.mark.slow
def test_a_reset_keeps_the_feeders_engine_and_every_digit(street, compilations):
    def finished():
        while not simulation.done:
            simulation.step()
        return simulation.results()

    simulation = Simulation(load_scenario(street, EVENING))
    first, at_first = finished(), len(compilations)
    simulation.reset()
    assert len(compilations) - at_first < at_first
    simulation.step()
    simulation.reset()
    assert_identical(finished(), first)


@pytest.mark.parametrize("name", ["Loads.dss", "loads.dss", "loads"])
def test_a_changed_file_or_one_that_now_fits_better_is_read(feeder, tmp_path, name):
    with closing(EnginePool()) as pool:
        assert pool.survey(feeder) is pool.survey(feeder)
        pool.give_back(pool.take_flow(feeder, []))
        (tmp_path / name).write_text(LOAD.format(2))
        pool.give_back(flow := pool.take_flow(feeder, []))
        assert flow.circuit.loads[0].p_kw == pool.survey(feeder).loads[0].p_kw == 2


def test_a_file_that_was_missing_and_other_settings_are_noticed(feeder, tmp_path):
    with closing(EnginePool()) as pool:
        assert "coordinates are missing" in " ".join(pool.survey(feeder).notes)
        (tmp_path / "places.csv").write_text("a,0,0\nb,1,1\n")
        assert "coordinates are missing" not in " ".join(pool.survey(feeder).notes)
        assert not pool.survey(feeder.model_copy(update={"unrated": ["line.l"]})).ratings.elements


def test_an_engine_with_generation_serves_one_run_only(feeder, tmp_path):
    for extra, reused in (("", True), ("new generator.g bus1=b kv=0.4 kw=1", False)):
        (tmp_path / "Loads.dss").write_text(LOAD.format(1) + extra)
        with closing(EnginePool()) as pool:
            pool.give_back(first := pool.take_flow(feeder, []))
            pool.give_back(second := pool.take_flow(feeder, []))
            assert (first is second) == reused


def test_a_price_file_is_read_again_once_it_has_changed(street, tmp_path):
    file = tmp_path / "prices.csv"
    hours = pd.date_range("2024-10-14", periods=120, freq="h", tz="UTC")
    for price in (100.0, 200.0, 100.0):
        pd.Series(price, hours.rename("time"), name="price [EUR/MWh]").to_csv(file)
        prepared = prepare(load_scenario(street, {"prices": {"day_ahead": str(file)}}))
        assert prepared.prices.day_ahead == pytest.approx(price / 1e3)
