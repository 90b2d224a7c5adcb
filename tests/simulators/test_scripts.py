"""The scripts in scenarios/. `separate_processes.py` is run in test_processes.py."""

import runpy
import sys

import pandas as pd
import pytest

from mosaik_nctc import open_results


@pytest.fixture
def script(scripts, tmp_path, monkeypatch):
    def execute(name):
        monkeypatch.setattr(sys, "argv", [str(scripts / name), str(tmp_path / "out")])
        runpy.run_path(sys.argv[0], run_name="__main__")
        return tmp_path / "out"

    return execute


def test_the_roofs_power_relieves_the_source_and_lifts_the_voltage(script):
    table = pd.read_csv(script("feeder_alone.py"))
    roof, source, farm = (table.filter(like=key).squeeze() for key in ("PV", "External", "Vm"))
    assert len(table) == 24 and roof.max() > 0.02
    assert list(source + roof) == pytest.approx([source[0]] * 24, abs=2e-4)
    assert farm.idxmax() == roof.idxmax()


def test_the_market_takes_outside_data_and_feeds_an_outside_recorder(script, scripts):
    out = script("market_in_a_world.py")
    results, recorded = open_results(out), pd.read_csv(out / "outside.csv")
    given = pd.read_csv(scripts / "synthetic-outside.csv")[:14]
    market = results.market.query("aggregator == 'fo1'")
    assert list(market.regulating_price) == list(given.regulating_price)
    assert list(recorded.filter(like="p_kw").squeeze()) == pytest.approx(list(market.consumed_kwh))
    outside = results.base_load[results.base_load.load.str.startswith("outside:30.")]
    assert outside.p_kw.sum() == pytest.approx(1e3 * given.workshop_mw.sum())
    assert results.summary["complete"] and results.summary["violation_steps"] == 0


@pytest.mark.parametrize("name", ["own_policy.py", "own_simulator.py"])
def test_an_aggregator_of_ones_own_keeps_the_limits_and_serves_every_car(script, audit, name):
    out = script(name)
    assert audit(out, "--limits", "--served") == []
    assert "Aggregator fo1" in open_results(out).summary["assumptions"][0]
