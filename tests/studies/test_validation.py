import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import mosaik_nctc
from mosaik_nctc import InputError
from mosaik_nctc.studies.validation.validate import validate

BLIND = {"day_ahead.method": "price_only", "real_time.method": "schedule"}
MODELS = ["flat", "admittance", "tangent", "refreshed"]
SOURCE_V, OHMS, HOUSE_KW = 230, 0.4, 3.0
ONE_HOUSE = f"""
new circuit.two bus1=source basekv={0.23 * 3**0.5} pu=1 r1=0 x1=1e-9 r0=0 x0=1e-9
new line.cable bus1=source bus2=house r1={OHMS} x1=0 r0={OHMS} x0=0 c1=0 c0=0 length=1
new load.house bus1=house.1 phases=1 kv=0.23 kw={HOUSE_KW} kvar=0 vminpu=0.5
set voltagebases=[{0.23 * 3**0.5}]
calcvoltagebases
"""


@pytest.fixture(scope="module")
def blind(street):
    """A run that breaks the voltage floor."""
    return mosaik_nctc.run(mosaik_nctc.load_scenario(street, BLIND | {"grid.v_max_pu": 1.07}))


@pytest.fixture(scope="module")
def one_house(street, tmp_path_factory):
    folder = tmp_path_factory.mktemp("one_house")
    (folder / "Master.dss").write_text(ONE_HOUSE)
    changes = {
        "grid.feeder": str(folder / "Master.dss"),
        "grid.base_load": "feeder",
        "grid.v_min_pu": 0.93,
        "forecast.base_load_error_pct": 0,
        "aggregator.north.evs.count": 2,
        "aggregator.south.evs.count": 1,
    }
    return mosaik_nctc.run(mosaik_nctc.load_scenario(street, changes), folder / "run")


def test_on_one_house_each_model_is_its_closed_form(one_house):
    def volts(kw):
        return SOURCE_V / 2 + np.sqrt(SOURCE_V**2 / 4 - 1e3 * OHMS * kw)

    def tangent(at_kw, kw):
        return volts(at_kw) - 1e3 * OHMS * (kw - at_kw) / (2 * volts(at_kw) - SOURCE_V)

    device_kw = one_house.feeder.flexible_kw.to_numpy()
    agreed_kw = one_house.schedule.groupby("time").agreed_kw.sum().to_numpy()
    assert abs(agreed_kw - device_kw).max() > 1
    kw = HOUSE_KW + device_kw
    expected = {
        "opendss": volts(kw),
        "flat": tangent(0, kw),
        "admittance": volts(HOUSE_KW) - 1e3 * OHMS * device_kw / volts(HOUSE_KW),
        "tangent": tangent(HOUSE_KW, kw),
        "refreshed": tangent(HOUSE_KW + agreed_kw, kw),
    }
    found = validate(one_house)
    for name, v in expected.items():
        assert found.points[f"{name}_pu"].to_numpy() == pytest.approx(v / SOURCE_V, abs=1e-6), name
    for name in MODELS:
        error_pu = (expected[name] - expected["opendss"]) / SOURCE_V
        figures = found.summary["models"][name]
        assert figures["max_error_pu"] == pytest.approx(error_pu.max(), abs=1e-6)
        assert figures["rms_error_pu"] == pytest.approx(np.sqrt(np.mean(error_pu**2)), abs=1e-6)


def scored(results, folder, shift_pu, rows=slice(None), **csv):
    voltages = results.voltages[["time", "connection", "v_pu"]][rows]
    voltages.assign(v_pu=voltages.v_pu + shift_pu).to_csv(folder / "mine.csv", index=False, **csv)
    return validate(results, estimates=folder / "mine.csv")


def test_an_estimate_that_is_too_high_misses_the_shallow_violations(blind, tmp_path):
    v_pu = blind.voltages.v_pu
    found = scored(blind, tmp_path, 0.02)
    figures = found.summary["models"]["estimates"]
    assert found.summary["violating_points"] == (v_pu < 0.95).sum()
    assert 0 < figures["missed_violations"] == v_pu.between(0.93, 0.95).sum()
    lowest_pu = blind.feeder.v_min_pu
    assert figures["missed_steps"] == lowest_pu.between(0.93, 0.95).sum()
    for key in ("max_error_pu", "rms_error_pu", "worst_optimism_pu", "margin_pu"):
        assert figures[key] == pytest.approx(0.02, abs=1e-6), key
    for table in (found.by_connection, found.by_phase, found.by_time, found.by_loading):
        own = table[table.model == "estimates"]
        assert own.points.sum() == len(v_pu)
        assert own.missed_violations.sum() == figures["missed_violations"]
        assert own.mean_error_pu.to_numpy() == pytest.approx(0.02, abs=1e-6)


@pytest.mark.slow
def test_an_estimate_that_is_too_low_is_optimistic_only_near_the_ceiling(blind, tmp_path):
    v_pu = blind.voltages.v_pu
    low = scored(blind, tmp_path, -0.01, v_pu < 1.0, sep=";", decimal=",").summary
    figures = low["models"]["estimates"]
    assert (figures["worst_optimism_pu"], figures["missed_violations"]) == (0, 0)
    assert figures["false_alarms"] == v_pu.between(0.95, 0.96).sum() > 0
    assert low["points"] == (v_pu < 1.0).sum()
    assert any("scored on them alone" in note for note in low["notes"])
    high = scored(blind, tmp_path, -0.01, v_pu > 1.015).summary["models"]["estimates"]
    assert high["worst_optimism_pu"] == pytest.approx(0.01, abs=1e-6)
    assert high["margin_pu"] is None


@pytest.mark.slow
def test_a_model_given_back_by_phase_scores_as_itself(blind, tmp_path):
    points = validate(blind).points.sample(frac=1, random_state=1)
    mine = points[["time", "connection", "phase"]].assign(v_pu=points.tangent_pu)
    mine.to_parquet(tmp_path / "mine.parquet", index=False)
    models = validate(blind, estimates=tmp_path / "mine.parquet").summary["models"]
    assert models["estimates"] == pytest.approx(models["tangent"])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2024-10-15 13:00,house.1,230", "line 2.*no voltage in per unit"),
        ("2024-10-15 13:00,house.1,", "line 2.*no voltage in per unit"),
        ("2024-10-15 13:10,house.1,1", "line 2.*starts no step"),
        ("2024-10-15 13:00,hous.1,1", "line 2.*Did you mean 'house.1'"),
        (
            "2024-10-15 13:00+02:00,house.1,1\n2024-10-15 11:00Z,HOUSE.1,1",
            "line 3.*earlier estimate",
        ),
        ("2024-10-27 02:00,house.1,1", "line 2.*Add its offset"),
    ],
)
def test_a_bad_estimate_is_refused_with_its_line(one_house, tmp_path, rows, words):
    (tmp_path / "mine.csv").write_text(f"time,connection,v_pu\n{rows}\n")
    with pytest.raises(InputError, match=f"mine.csv, {words}"):
        validate(one_house, estimates=tmp_path / "mine.csv")


def test_a_run_whose_feeder_has_changed_is_refused(one_house, tmp_path):
    shutil.copytree(one_house.folder, tmp_path / "run")
    (tmp_path / "Master.dss").write_text(ONE_HOUSE.replace("length=1", "length=1.1"))
    scenario = tmp_path / "run" / "scenario.toml"
    moved = scenario.read_text().replace(str(one_house.folder.parent), str(tmp_path))
    scenario.write_text(moved)
    with pytest.raises(InputError, match="have changed"):
        validate(mosaik_nctc.open_results(tmp_path / "run"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["controls", "generation"])
def test_moving_taps_and_own_generation_are_no_error_of_a_model(street, name):
    feeder = street.parent / "feeders" / name / "Master.dss"
    changes = {"grid.feeder": str(feeder), "grid.base_load": "feeder"}
    changes |= {"aggregator.north.evs.count": 3, "aggregator.south.evs.count": 3}
    results = mosaik_nctc.run(mosaik_nctc.load_scenario(street, changes))
    found = validate(results)
    idle = found.points[found.points.time.isin(results.feeder.query("flexible_kw == 0").time)]
    assert len(idle) > 100
    assert (idle.tangent_pu - idle.opendss_pu).abs().max() < 1e-6
    assert (idle.flat_pu - idle.opendss_pu).abs().max() < 0.003


@pytest.mark.slow
def test_refreshed_is_within_a_thousandth_where_the_european_plan_binds(shared):
    scenario = shared / "scenarios/european_lv.toml"
    found = validate(mosaik_nctc.load_scenario(scenario, {"real_time.method": "schedule"}))
    models = found.summary["models"]
    assert found.summary["binding_points"] > 10
    assert models["refreshed"]["max_error_at_binding_pu"] < 0.001
    assert models["tangent"]["max_error_at_binding_pu"] > 0.005


@pytest.mark.slow
def test_the_command_writes_tables_and_a_page_that_needs_no_network(command, street, tmp_path):
    status, output, _ = command("validate", street, "--json", "--out", tmp_path)
    models = json.loads(output)["models"]
    assert (status, list(models)) == (0, MODELS)
    by_phase = pd.read_parquet(tmp_path / "by_phase.parquet").groupby("model").max_error_pu.max()
    assert dict(by_phase) == {name: models[name]["max_error_pu"] for name in MODELS}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count('class="figure"') == 5
    assert not re.search(r"<(script|link)[^>]* (src|href)=", page)
    assert command("validate", street, "--out", tmp_path)[0] == 2
    status, text, _ = command("validate", tmp_path / "run")
    assert status == 0
    assert f"{models['flat']['max_error_pu']:.5f}" in text
