"""The scripts in scenarios/. `separate_processes.py` is run in test_processes.py."""

import hashlib
import runpy
import sys

import pandas as pd
import pytest

from mosaik_nctc import open_results

# Users have copied these. If one must change to run, so must theirs: add a new script instead.
AS_PUBLISHED = {
    "feeder_alone.py": "a5a47ecb9c7146b1",
    "market_in_a_world.py": "fec9f9a71f602351",
    "own_policy.py": "167a6a924151069b",
    "own_simulator.py": "31744342eea52363",
    "separate_processes.py": "55f0f1c313f8b5d0",
}


@pytest.fixture
def script(scripts, tmp_path, monkeypatch):
    def execute(name):
        monkeypatch.setattr(sys, "argv", [str(scripts / name), str(tmp_path / "out")])
        runpy.run_path(sys.argv[0], run_name="__main__")
        return tmp_path / "out"

    return execute


@pytest.mark.parametrize("name", AS_PUBLISHED)
def test_the_scripts_that_are_run_here_are_still_those_first_published(scripts, name):
    text = (scripts / name).read_text(encoding="utf-8")  # whatever line ends the checkout has
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == AS_PUBLISHED[name]


def test_the_roofs_power_relieves_the_source_and_lifts_the_voltage(script):
    table = pd.read_csv(script("feeder_alone.py"))
    roof, source, farm = (table.filter(like=key).squeeze() for key in ("PV", "External", "Vm"))
    assert len(table) == 24 and roof.max() > 0.02
    assert list(source + roof) == pytest.approx([source[0]] * 24, abs=2e-4)
    assert farm.idxmax() == roof.idxmax()


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["own_policy.py", "own_simulator.py"])
def test_an_aggregator_of_ones_own_keeps_the_limits_and_serves_every_car(script, audit, name):
    out = script(name)
    assert audit(out, "--limits", "--served") == []
    assert "Aggregator fo1" in open_results(out).summary["assumptions"][0]
