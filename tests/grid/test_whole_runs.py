"""From a master file to audited results in two commands, on each kind of feeder."""

import json

import numpy as np
import pytest

import mosaik_nctc

HOURLY = ("--set", "time.step_minutes=60")


def first_scenario(command, master, folder):
    status, _, errors = command("init", master, "--out", folder / "study.toml")
    assert status == 0, errors
    return folder / "study.toml"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["controls", "load_models", "meshed", "shapes", "switched"])
def test_the_negotiation_holds_limits_that_prices_alone_break(
    command, audit, master, tmp_path, name
):
    scenario = first_scenario(command, master(name), tmp_path)
    crowded = {"time.step_minutes": 60, "aggregator.fleet.evs.count": 14}
    crowded |= {"aggregator.fleet.evs.behaviour": "daily", "grid.seasons": False}
    crowded |= {"placement": "by_kw"}
    blind = {"day_ahead.method": "price_only", "real_time.method": "schedule"}
    assert mosaik_nctc.run(mosaik_nctc.load_scenario(scenario, crowded | blind)).summary[
        "violation_steps"
    ]
    results = mosaik_nctc.run(mosaik_nctc.load_scenario(scenario, crowded), tmp_path / "results")
    assert audit(results.folder, "--limits") == []
    assert results.summary["unmet_kwh"] < 0.05 * results.summary["requested_kwh"]
    if name == "controls":
        assert results.controls.query("element == 'transformer.regulator'").value.nunique() > 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["melbourne_lv", "ieee13", "ieee34"])
def test_a_public_feeder_runs_as_init_leaves_it(command, audit, master, tmp_path, name):
    scenario = first_scenario(command, master(name), tmp_path)
    status, output, _ = command("run", scenario, "--out", tmp_path / "results", "--json", *HOURLY)
    assert status == 0
    assert json.loads(output)["rounds"] <= 200
    assert audit(tmp_path / "results", "--limits", "--served") == []


@pytest.mark.slow
def test_a_real_street_holds_its_limits_with_no_edit_between_init_and_run(
    command, both_audits, master, tmp_path
):
    scenario = first_scenario(command, master("csiro_n"), tmp_path)
    status, output, errors = command("run", scenario, "--out", tmp_path / "results", "--json")
    assert status == 0, errors
    assert json.loads(output)["delivered_kwh"] > 100
    assert both_audits(tmp_path / "results", "--limits") == []


@pytest.mark.slow
def test_a_run_with_own_generation_is_what_opendss_s_daily_mode_gives(
    command, master, opendss, tmp_path
):
    """The audit cannot replay generators."""
    scenario = first_scenario(command, master("generation"), tmp_path)
    changes = {
        "time.start": "2024-10-15T00:00:00",
        "time.step_minutes": 60,
        "aggregator.fleet.evs.count": 10,
    }
    results = mosaik_nctc.run(mosaik_nctc.load_scenario(scenario, changes))
    power_kw = results.dispatch.pivot(index="time", columns="device", values="p_kw")
    power_kw = power_kw.reindex(index=results.feeder.time, columns=results.devices.device).fillna(0)
    dss = opendss("generation")
    for number, device in enumerate(results.devices.itertuples()):
        dss(f"new load.ev{number} bus1={device.bus} phases=1 kv={device.kv} vminpu=0.5 vmaxpu=2")
    dss("set mode=daily stepsize=1h number=1")
    source_kw, lowest_pu = [], []
    for step_kw in power_kw.to_numpy():
        for number, kw in enumerate(step_kw):
            dss(f"edit load.ev{number} kw={kw} kvar=0")
        dss("solve")
        source_kw.append(-dss.Circuit.TotalPower()[0])
        volts = [min(dss.CktElement.VoltagesMagAng()[: 2 * x.Phases() : 2]) for x in dss.Loads]
        lowest_pu.append(min(volts) / (400 / 3**0.5))
    assert results.feeder.source_kw.to_numpy() == pytest.approx(np.array(source_kw), abs=1e-3)
    assert results.feeder.v_min_pu.to_numpy() == pytest.approx(np.array(lowest_pu), abs=1e-6)
    assert min(source_kw) < 0 < results.summary["delivered_kwh"]
    assert min(lowest_pu) > 0.95 - 1e-6


def test_a_step_that_has_no_power_flow_is_never_recorded(command, master, tmp_path):
    scenario = first_scenario(command, master("meshed"), tmp_path)
    changes = "aggregator.fleet.evs.count=400 day_ahead.method=price_only real_time.method=schedule"
    options = [word for change in changes.split() for word in ("--set", change)]
    status, _, errors = command("run", scenario, "--out", tmp_path / "results", *HOURLY, *options)
    assert status == 3
    assert "does not converge" in errors
    results = mosaik_nctc.open_results(tmp_path / "results")
    assert not results.summary["converged"]
    steps = results.feeder
    assert 0 < len(steps) < 24
    # Whatever was recorded, the devices drew. The feeder's own loads may sag.
    assert (steps.source_kw - steps.loss_kw > steps.flexible_kw).all()


@pytest.mark.slow
def test_the_bundled_four_wire_study_passes_the_audit(audit, tmp_path):
    results = mosaik_nctc.run("four-wire", tmp_path)
    assert audit(tmp_path, "--limits", "--served") == []
    assert results.summary["binding"][0]["limit"] == "under_voltage"
