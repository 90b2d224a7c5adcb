"""`quality`, against the standards' own checks, bare OpenDSS and another thermal model."""

import json
import shutil
from pathlib import Path

import numpy as np
import opendssdirect
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_nctc import InputError, Simulation, load_scenario, quality
from mosaik_nctc.studies.quality import standards
from mosaik_nctc.studies.quality.thermal import temperatures
from tests.simulation.test_loop import finished

EVENING = {
    "time.start": "2024-10-15T17:00:00",
    "time.days": None,
    "time.hours": 4,
    "strategy": "uncontrolled",
}


def ran(scenario, changes, out=None):
    return finished(Simulation(load_scenario(scenario, EVENING | changes), out))


def test_the_hot_spot_after_a_step_of_load():
    load = np.r_[0.5, np.full(120, 1.5)][:, None]
    heat = temperatures(load, np.full(121, 20.0), 1, load[0])
    assert heat.hot_spot_c[[0, 60, 120], 0] == pytest.approx([52.7, 109.6, 124.3], abs=0.05)


@pytest.mark.parametrize(("air_c", "hours"), [(20.0, 24), (26.0, 48)])
def test_paper_ages_normally_at_rated_load_and_twice_as_fast_6_k_warmer(air_c, hours):
    heat = temperatures(np.ones((24, 1)), np.full(24, air_c), 60, np.ones(1))
    assert heat.ageing_hours[0] == pytest.approx(hours)


def other_models_hot_spot_c(load, air_c, minutes):
    from transformer_thermal_model.model import Model
    from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
    from transformer_thermal_model.schemas.thermal_model.initial_state import InitialLoad
    from transformer_thermal_model.transformer import DistributionTransformer

    plate = UserTransformerSpecifications(
        load_loss=5000,
        no_load_loss=1000,
        nom_load_sec_side=100,
        top_oil_temp_rise=55,
        winding_oil_gradient=23,
        hot_spot_fac=1,
        amb_temp_surcharge=0,
    )
    profile = InputProfile.create(
        datetime_index=pd.date_range("2024-01-01", periods=len(load) + 1, freq=f"{minutes}min"),
        load_profile=100 * np.r_[load[0], load],
        ambient_temperature_profile=np.r_[air_c[0], air_c],
    )
    start = InitialLoad(initial_load=100 * load[0])
    model = Model(profile, DistributionTransformer(plate), start)
    return model.run().hot_spot_temp_profile.to_numpy()[1:]


@given(st.integers(0, 10**6), st.sampled_from([1, 15, 60]))
@settings(max_examples=12)
def test_hot_spots_match_another_model(seed, minutes):
    rng = np.random.default_rng(seed)
    load, air_c = rng.uniform(0, 1.8, 24).repeat(5), rng.uniform(-10, 35, 12).repeat(10)
    ours = temperatures(load[:, None], air_c, minutes, load[:1]).hot_spot_c[:, 0]
    np.testing.assert_allclose(ours, other_models_hot_spot_c(load, air_c, minutes), atol=1e-6)


def test_one_phase_6_per_cent_low_is_just_over_2_per_cent_of_unbalance():
    volts = np.array([[1, standards.TURN**2, 0.94 * standards.TURN]])
    for rotation in (volts, volts.conj()):
        assert standards.sequence_unbalance_pct(rotation) == pytest.approx([2.04], abs=0.005)
    short, long = np.sqrt(1 + 0.94 + 0.94**2), np.sqrt(3)
    assert standards.line_unbalance_pct(volts) == pytest.approx(
        [100 * (3 * long / (long + 2 * short) - 1)]
    )


def stiff_feeder(folder, volts):
    """One house whose voltage follows these ten-minute values, on a 240 V base."""
    shape = " ".join(f"{v / 240:.6f}" for v in volts)
    (master := folder / "Master.dss").write_text(
        f"new circuit.c basekv={0.24 * 3**0.5} bus1=s mvasc3=1e4 mvasc1=1e4\n"
        f"new loadshape.v npts={len(volts)} minterval=10 mult=[{shape}]\n"
        "edit vsource.source yearly=v\n"
        "new line.l bus1=s bus2=h r1=1e-4 x1=0 r0=1e-4 x0=0 c1=0 c0=0\n"
        "new load.house bus1=h.1 phases=1 kv=0.24 kw=0.1\n"
        f"set voltagebases=[{0.24 * 3**0.5}]\ncalcv\n"
    )
    return {
        "grid": {"feeder": str(master)},
        "time.start": "2024-01-01T00:00:00",
        "time.step_minutes": 60,
        "aggregator": [{"name": "none", "evs": {"count": 1, "charger_kw": 1}}],
    }


@pytest.mark.slow
@pytest.mark.parametrize(("dips", "passes"), [(50, True), (51, False)])
def test_of_a_weeks_1008_means_50_may_fail(street, tmp_path, dips, passes):
    volts = np.full(1008, 230.0)
    volts[np.arange(dips) * 19] = 200
    results = ran(street, stiff_feeder(tmp_path, volts) | {"time.hours": 168})
    found = quality(results, minutes=10)
    (house,) = found["customers"]
    assert (house["passes"], found["indicative"]) == (passes, False)
    assert house["lowest_mean_v"] == pytest.approx(200, abs=0.01)
    assert house["outside_pct"] == pytest.approx(100 * dips / 1008)


@pytest.mark.parametrize(
    ("volts", "standard", "faults", "band"),
    [
        (254, None, ["over_voltage"], None),  # 1.058 pu: inside the scenario's 1.10
        (195, None, ["under_voltage"], None),
        (196, None, [], None),
        (251, "ansi", [], "A"),
        (225, "ansi", ["under_voltage"], "B"),
        (255, "ansi", ["over_voltage"], "outside"),
    ],
)
def test_one_mean_can_decide_and_it_counts_in_volts(
    street, tmp_path, volts, standard, faults, band
):
    results = ran(street, stiff_feeder(tmp_path, [*[235] * 23, volts]))
    (house,) = quality(results, 5, standard)["customers"]
    assert (house["faults"], house["range"]) == (faults, band)


def in_bare_opendss(results, minutes, own_shapes):
    """Per interval: the extremes over all load buses, and the first transformer's load."""
    scenario = load_scenario(results.folder / "scenario.toml")
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss(f"set defaultbasefrequency={results.summary['frequency_hz']}")
    dss(f'redirect "{scenario.grid.feeder}"')
    if (results.folder / "edits.dss").exists():
        dss(f'redirect "{results.folder / "edits.dss"}"')
    buses = sorted({dss.CktElement.BusNames()[0].lower() for _ in dss.Loads})
    for n, own in enumerate(results.devices.itertuples()):
        dss(
            f"new load.d{n} bus1={own.bus} phases={own.phases} kv={own.kv} kw=0 vminpu=0.5 "
            "vlowpu=0.4 vmaxpu=2 status=fixed"
        )
    dss(f"set mode={'yearly' if own_shapes else 'snapshot'} number=1 stepsize=1m controlmode=off")
    dss("set tolerance=1e-8 maxiterations=100")
    number, rows = {name: n for n, name in enumerate(results.devices.device)}, []
    for time in results.feeder.time:
        for n in number.values():
            dss(f"load.d{n}.kw=0 kvar=0")
        for own in results.dispatch[results.dispatch.time == time].itertuples():
            dss(f"load.d{number[own.device]}.kw={own.p_kw} kvar={own.q_kvar}")
        for own in () if own_shapes else results.base_load.query("time == @time").itertuples():
            dss(f"load.{own.load}.kw={own.p_kw} kvar={own.q_kvar}")
        for minute in range(0, scenario.time.step_minutes, minutes):
            dss.Solution.DblHour(time.hour + (time.minute + minute) / 60)
            dss.Solution.Solve()
            v_pu, unbalance = [], []
            for bus in buses:
                dss.Circuit.SetActiveBus(bus)
                volts = dict(zip(dss.Bus.Nodes(), np.array(dss.Bus.Voltages()).view(complex)))  # noqa: B905
                phases = {int(node) for node in bus.split(".")[1:]} - {4}
                v_pu += [abs(volts[p] - volts.get(4, 0)) / 1e3 / dss.Bus.kVBase() for p in phases]
                if {1, 2, 3} <= set(volts):
                    unbalance.append(100 * dss.Bus.SeqVoltages()[2] / dss.Bus.SeqVoltages()[1])
            dss.Transformers.First()
            dss.Transformers.Wdg(2)
            plate_a = dss.Transformers.kVA() / 3**0.5 / dss.Transformers.kV()
            amps = max(dss.CktElement.CurrentsMagAng()[8:14:2])
            kva = abs(np.array(dss.CktElement.Powers()).view(complex)[:4].sum())
            broken = min(v_pu) < 0.95 - 1e-6 or max(v_pu) > 1.1
            broken |= max(dss.PDElements.AllPctNorm()) > 100.001
            rows.append((time, min(v_pu), max(unbalance), amps / plate_a, kva, broken))
    dss("clear")
    return pd.DataFrame(
        rows, columns=["step", "v_min_pu", "unbalance_pct", "load", "kva", "broken"]
    )


def assert_agrees(found, bare, air_c):
    (transformer,) = found["transformers"].values()
    assert found["v_min_pu"] == pytest.approx(bare.v_min_pu.min(), abs=1e-5)
    assert found["max_unbalance_pct"] == pytest.approx(bare.unbalance_pct.max(), abs=1e-3)
    assert transformer["peak_kva"] == pytest.approx(bare.kva.max(), rel=1e-4)
    assert transformer["peak_phase_pct"] == pytest.approx(100 * bare.load.max(), rel=1e-4)
    theirs_c = other_models_hot_spot_c(bare.load.to_numpy(), air_c, found["minutes"])
    assert transformer["hot_spot_c"] == pytest.approx(theirs_c.max(), abs=0.2)


def test_a_run_with_edits_and_weather_agrees_with_bare_opendss(street, tmp_path):
    hours = pd.date_range("2024-10-15", periods=72, freq="h", tz="UTC")
    weather = pd.DataFrame({"time": hours, "temperature_c": 31.0, "ghi": 0.0})
    weather.to_csv(tmp_path / "weather.csv", index=False)
    changes = {
        "grid.edit": [{"transformer": "station", "kva": 160}, {"load": "house19", "phase": 2}],
        "grid.unrated": ["transformer.station"],
        "aggregator.north.evs.power_factor": 0.9,
        "weather": {"file": str(tmp_path / "weather.csv"), "latitude": 55, "longitude": 12},
    }
    results = ran(street, changes)
    found = quality(results)
    assert_agrees(found, in_bare_opendss(results, 60, False), np.full(4, 31.0))
    assert found["transformers"]["transformer.station"]["nameplate_kva"] == 160
    assert found["violation_steps"] == results.summary["violation_steps"] > 0
    assert len(found["customers"]) == results.summary["customers"]


@pytest.mark.slow
def test_single_minutes_show_what_the_quarter_hours_hide(shared):
    fleets = {"aggregator.north.evs.count": 114, "aggregator.south.evs.count": 113}
    capped = {"real_time.dso_check": True, "time.hours": 2}
    results = ran(shared / "scenarios/european_lv.toml", fleets | capped)
    assert results.summary["violation_steps"] == quality(results)["violation_steps"] == 0
    found, bare = quality(results, minutes=1), in_bare_opendss(results, 1, True)
    assert_agrees(found, bare, np.full(len(bare), 20.0))
    assert found["hidden_violation_steps"] == bare[bare.broken].step.nunique() > 5
    assert found["violation_minutes"] == bare.broken.sum()
    assert "default of 400 A" in found["notes"][0]


@pytest.mark.slow
def test_taps_stay_as_recorded(shared):
    results = ran(shared / "scenarios/ieee123.toml", {"time.step_minutes": 60})
    assert results.controls.duplicated(["element", "winding"]).any()
    found = quality(results)
    assert found["standard"] == "ansi"
    for key in ("v_min_pu", "v_max_pu", "max_loading_pct", "violation_steps"):
        assert found[key] == pytest.approx(results.summary[key], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "standard"), [("epri_ckt5", "ansi"), ("melbourne_lv", "en50160")])
def test_single_phase_services_of_240_v_get_their_own_countrys_standard(shared, name, standard):
    hour = {"time.hours": 1, "time.step_minutes": 60}
    found = quality(ran(shared / f"scenarios/{name}.toml", hour))
    assert found["standard"] == standard and 0.1 < found["max_unbalance_pct"] < 5


def test_a_folder_of_format_1_is_replayed():
    stored = Path(__file__).parents[1] / "cases/format-1/stored"
    summary = json.loads((stored / "summary.json").read_text())
    assert quality(stored)["v_min_pu"] == pytest.approx(summary["v_min_pu"], abs=1e-6)


def test_it_says_what_it_cannot_know(street):
    results = ran(street, {"time.step_minutes": 15})
    assert "do not give the ten-minute means" in " ".join(quality(results)["notes"])
    found = quality(results, minutes=10)
    assert (found["minutes"], found["indicative"]) == (5, True)
    for words in ("needs a week", "no finer than the run's 15", "no weather", "intervals of 5"):
        assert words in " ".join(found["notes"])
    assert "only every 30 minutes" in " ".join(quality(ran(street, {}), 1)["notes"])


def test_what_cannot_be_replayed_is_refused_with_a_cure(street, tmp_path, command):
    shutil.copytree(Path(load_scenario(street).grid.feeder).parent, tmp_path / "feeder")
    master = tmp_path / "feeder/Master.dss"
    folder = ran(street, {"grid.feeder": str(master)}, tmp_path / "run").folder
    stopped = Simulation(load_scenario(street, EVENING | {"time.hours": 25}), tmp_path / "stopped")
    for _ in range(24):
        stopped.step()
    for arguments, words in (
        ([folder, "--minutes", 7], "must divide an hour"),
        ([folder, "--standard", "en5016"], "Did you mean 'en50160'"),
        ([folder, "--out", folder, "--force"], "the run's own report"),
        ([tmp_path / "feeder"], "holds no summary.json"),
        ([tmp_path / "stopped"], "unfinished"),
        ([ran(street, {"output.detailed": False}, tmp_path / "bare").folder], "detailed = true"),
    ):
        status, _, error = command("quality", *arguments)
        assert status == 2 and words in error
    master.write_text(master.read_text().replace("taps=[1 1.025]", "taps=[1 1]"))
    with pytest.raises(InputError, match="have changed since the run"):
        quality(folder)
