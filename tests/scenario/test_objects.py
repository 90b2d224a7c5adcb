import pickle
import shutil
import threading
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from mosaik_nctc import InputError, Simulation, load_scenario, run
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.simulation.run import run_unreported
from mosaik_nctc.studies.batch.job import JobPacker, run_job

HOURS = pd.date_range("2024-10-14", periods=120, freq="h", tz="Europe/Copenhagen")
SPOT = pd.Series(HOURS.hour + 50.0, HOURS, name="price [EUR/MWh]")


@pytest.fixture
def quick(document):
    return document | {"strategy": "uncontrolled"}


def test_pandas_objects_give_the_tables_of_their_files_and_outlast_a_move(
    quick, tmp_path, assert_same_tables
):
    load = "house3"
    stay = {"arrival": HOURS[41], "departure": HOURS[45], "energy_kwh": 9.5}
    frames = {
        "prices.day_ahead": SPOT,
        "prices.tariff": pd.Series(0.03, HOURS, name="tariff [EUR/kWh]"),
        "weather.file": pd.DataFrame({"temperature_c": HOURS.hour, "poa_w_m2": 0}, HOURS),
        "grid.base_load": pd.DataFrame({f"{load} [kW]": 1.25}, HOURS),
        "aggregator.north.evs.sessions": pd.DataFrame([stay], pd.Index(["anna"], name="ev")),
        "aggregator.south.evs.file": pd.DataFrame({"name": ["bo"], "load": [load]}, [7]),
    }
    files = {key: tmp_path / f"{key}.csv" for key in frames}
    for key, frame in frames.items():
        frame.to_csv(files[key], index="south" not in key, index_label=frame.index.name or "time")
    rest = {"grid.unmetered_loads": "zero", "aggregator.south.heat_pumps.count": 1}
    before = pickle.dumps(frames)
    results = run_unreported(load_scenario(quick, frames | rest), tmp_path / "out")
    assert pickle.dumps(frames) == before
    assert results.market.day_ahead_price.tolist()[:1] == pytest.approx([0.066])
    assert_same_tables(
        results, run_unreported(load_scenario(quick, files | rest), tmp_path / "csv")
    )
    moved = shutil.copytree(tmp_path / "out", tmp_path / "moved")
    stored = load_scenario(moved / "scenario.toml")
    assert Path(stored.prices.day_ahead).is_relative_to(moved)
    assert run(stored, moved, resume=True).summary["complete"]
    assert_same_tables(results, run_unreported(stored, moved, force=True))
    run_unreported(quick, moved, force=True)
    assert not (moved / "scenario-data").exists()


@pytest.mark.parametrize(
    ("series", "said", "cure"),
    [
        (SPOT.tz_localize(None), "zone", {"zone": "Europe/Copenhagen"}),
        (SPOT.tz_localize(None).to_period(), "zone", {"zone": "Europe/Copenhagen"}),
        (SPOT.rename(None), "unit", {"unit": "per_mwh"}),
    ],
)
def test_what_a_series_leaves_open_needs_its_setting(quick, series, said, cure):
    quick["prices"] = {"day_ahead": series, "currency": "EUR"}
    with pytest.raises(InputError, match=rf"prices\.day_ahead.*{said}"):
        prepare(load_scenario(quick))
    prices = prepare(load_scenario(quick, {"prices.day_ahead_format": cure})).prices
    assert prices.day_ahead[:2] == pytest.approx([0.066, 0.067])


def test_a_series_is_taken_only_where_a_data_file_is(quick):
    for key in ("format", "day_ahead.method", "grid.feeder", "aggregator.north.evs.count"):
        with pytest.raises(InputError, match=f"{key}: takes no Series"):
            load_scenario(quick, {key: SPOT})
    quick["aggregator"][0]["evs"] = {"sessions": SPOT.to_frame()}
    assert load_scenario(quick).aggregator[0].evs.sessions.endswith(".parquet")


def test_a_workers_folder_keeps_the_data(quick, tmp_path):
    scenario = load_scenario(quick, {"prices.day_ahead": SPOT + 1})
    job = JobPacker().pack(scenario, returns_folder=True)
    Path(scenario.prices.day_ahead).unlink()
    for name, content in run_job(job, tmp_path).folder.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    prices = prepare(load_scenario(tmp_path / "scenario.toml")).prices
    assert prices.day_ahead[0] == pytest.approx(0.067)


@pytest.fixture
def gentle():
    class Gentle:
        """It exists in no module, as a notebook's class does not."""

        def __init__(self, most_kw):
            self.most_kw, self.steps = most_kw, []

        def dispatch(self, view):
            self.steps.append(view.step)
            type(self).has_run = True
            return view.target_kw.clip(max=self.most_kw)

    return Gentle


def most_kw(results):
    return results.dispatch[results.dispatch.device.str.startswith("north")].p_kw.max()


@pytest.mark.parametrize("as_class", [False, True])
def test_a_policy_object_runs_from_its_folder_and_is_left_unchanged(
    quick, gentle, tmp_path, as_class
):
    own, method = gentle(1.5), gentle.dispatch
    policy = {"file": gentle, "options": {"most_kw": 1.5}} if as_class else own
    scenario = load_scenario(quick, {"aggregator.north.policy": policy})
    assert most_kw(run_unreported(scenario, tmp_path / "out")) == 1.5
    assert own.steps == [] and not hasattr(gentle, "has_run") and gentle.dispatch is method
    stored = tomllib.loads((tmp_path / "out/scenario.toml").read_text())
    assert stored["aggregator"][0]["policy"]["file"].startswith("scenario-data/")
    assert most_kw(run_unreported(tmp_path / "out/scenario.toml", tmp_path / "again")) == 1.5


def test_a_policy_that_cannot_be_stored_runs_once_and_says_so(quick, gentle, tmp_path):
    own = gentle(1.5)
    own.lock = threading.Lock()
    results = run_unreported(load_scenario(quick, {"aggregator.north.policy": own}), tmp_path)
    assert most_kw(results) == 1.5 and own.steps == []
    assert any("could not be stored" in note for note in results.summary["assumptions"])
    with pytest.raises(InputError, match=r"north\.policy: Gentle .* could not be stored .*lock"):
        Simulation(tmp_path / "scenario.toml")


def test_a_faulty_policy_object_is_named(quick, gentle):
    for policy, said in [
        (gentle("much"), r"Gentle\.dispatch failed \(in dispatch, line \d+\)"),
        ({"file": gentle(1), "options": {"most_kw": 2}}, "takes no options"),
        ({"file": gentle, "options": {"most_kw": None}}, "most_kw holds what TOML cannot"),
        (len, "needs a method"),
    ]:
        with pytest.raises(InputError, match=said):
            run(load_scenario(quick, {"aggregator.north.policy": policy}))
