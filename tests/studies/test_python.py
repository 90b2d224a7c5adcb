"""The studies as Python functions."""

import json
import pickle
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mosaik_nctc as nctc
from mosaik_nctc import InputError

ROOT = Path(__file__).parents[2]
BRIEF = {"time.start": "2024-10-15T18:00:00", "time.hours": 2, "aggregator.*.evs.count": 2}
TWO = ["price_only", "uncontrolled"]


@pytest.fixture(scope="module")
def brief(street):
    return nctc.load_scenario(street, BRIEF | {"strategy": "uncontrolled"})


@pytest.mark.slow
def test_the_manuals_examples_run_as_a_script_without_a_guard_or_dask(tmp_path, monkeypatch):
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    code = "".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S))
    checks = """
import pickle, sys
assert not {"dask", "distributed"} & set(sys.modules)
swept = pickle.loads(pickle.dumps(swept))
assert swept.table.v_min_pu[1] < swept.table.v_min_pu[0]
assert list(swept.plot.outcomes().data[0].x) == list(swept.table["grid.load_scale"]) == [1, 1.5]
"""
    (tmp_path / "script.py").write_text(code + checks)
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["script.py", "temporary"]


@pytest.mark.slow
def test_each_row_of_a_comparison_is_the_run_of_its_strategy_and_seed(street):
    day = nctc.load_scenario(street, {"aggregator.*.evs.count": 2})
    compared = pickle.loads(pickle.dumps(nctc.compare(day, TWO, seeds=2)))
    table = compared.table.set_index(["strategy", "seed"])
    assert list(table.index) == [(name, seed) for name in TWO for seed in (1, 2)]
    alone = nctc.run(nctc.load_scenario(day, {"strategy": "price_only", "seed": 2}))
    assert table.energy_cost["price_only", 2] == alone.summary["energy_cost"]
    assert table.energy_cost.nunique() == 4
    saved = table.social_cost["uncontrolled"] - table.social_cost["price_only"]
    assert list(table.gain_total["price_only"]) == pytest.approx(list(saved))
    assert compared.runs["price_only", 2].feeder.equals(alone.feeder)
    figure = compared.plot.cost(seed=2)
    assert "Seed 2 alone" in figure.layout.title.text
    assert compared.plot.load().data
    (passing,) = compared.plot.tradeoff().data
    assert list(passing.y) == pytest.approx(
        list(table.social_cost.groupby("strategy").mean()), 1e-5
    )
    assert "mean over the seeds" in compared.plot.outcomes().layout.title.text


@pytest.mark.slow
def test_the_command_shows_and_keeps_every_seed(command, street, tmp_path):
    settings = [f"--set={key}={value}" for key, value in BRIEF.items()]
    asked = ("compare", street, *settings, "--strategies", "price_only", "--seeds", 2)
    status, printed, _ = command(*asked, "--set=seeds.prices=7", "--out", tmp_path)
    stored = json.loads((tmp_path / "compare.json").read_text())
    assert (status, [(e["seed"], e["gain"]) for e in stored]) == (0, [(1, None), (2, None)])
    assert "seeds.prices" in printed
    assert re.search(rf"price_only .* {np.mean([e['social_cost'] for e in stored]):.2f} ±", printed)
    for seed in (1, 2):
        lowest = nctc.open_results(tmp_path / f"seed-{seed}/price_only").summary["v_min_pu"]
        assert f">{lowest:.4f}<" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_strategy_that_fails_has_no_figures_and_is_warned_of(brief, caplog):
    hurried = nctc.load_scenario(brief, {"day_ahead.max_rounds": 1, "grid.flexible_cap_kw": 0.5})
    table = nctc.compare(hurried, ["day_ahead", "uncontrolled"]).table
    assert list(table.status) == ["not_converged", "done"]
    assert list(table.energy_cost.isna()) == [True, False]
    assert table.failure[0] in caplog.text


@pytest.mark.slow
def test_capacity_says_when_its_count_is_only_a_lower_bound(street):
    found = nctc.capacity(street, ["uncontrolled"], placements=1, max_evs=1, workers=1)
    found = pickle.loads(pickle.dumps(found))
    assert found.table[["strategy", "evs", "at_least"]].to_numpy().tolist() == [
        ["uncontrolled", 1, True]
    ]
    assert any("Raise `max_count`" in note for note in found.notes)
    assert list(found.plot.trials().data[0].x) == [1]
    assert found.plot.hosted().data[0].text == ("≥ 1",)


def test_check_gives_what_the_command_prints_and_takes_a_faulty_dict(command, street, monkeypatch):
    assert nctc.check(street) == json.loads(command("check", street, "--json")[1])
    monkeypatch.chdir(street.parent)
    document = tomllib.loads(street.read_text())
    document["grid"]["v_min"] = 0.9
    found = nctc.check(document)
    assert "v_min_pu" in found["faults"][0]
    assert found["feeder"]["loads"]


@pytest.mark.slow
def test_validate_scores_a_dataframe_on_a_folder(brief, tmp_path):
    voltages = nctc.run(brief, tmp_path).voltages
    estimates = voltages.assign(v_pu=voltages.v_pu + 0.01)
    for given in (estimates, estimates.set_index(["time", "connection"]).v_pu):
        scores = nctc.validate(str(tmp_path), estimates=given).summary["models"]["estimates"]
        assert scores["rms_error_pu"] == pytest.approx(0.01, abs=1e-5)
    estimates.loc[3, "v_pu"] = np.nan
    with pytest.raises(InputError, match=r"estimates, position 3, column .v_pu"):
        nctc.validate(tmp_path, estimates=estimates)


@pytest.mark.parametrize(
    ("study", "arguments", "said"),
    [
        ("compare", {"strategies": ["transactiv"]}, "strategies: .* Did you mean 'transactive'"),
        ("compare", {"strategies": []}, "strategies: list one or more"),
        ("compare", {"seeds": [1, 2]}, "seeds=.* whole number"),
        ("compare", {"out": ROOT / "tests/cases"}, "pass force=True"),
        ("sweep", {"vary": ["seed=1"]}, "vary: give a dict"),
        ("sweep", {"vary": {"strategy": "uncontrolled"}}, "give a list"),
        ("sweep", {"vary": {"seed": np.array([1, 1])}}, "stands twice"),
        ("sweep", {"vary": {"seed": [1]}, "seeds": 2}, "both choose the seeds"),
        ("sweep", {"vary": {"grid.v_min": [0.9]}}, "v_min_pu"),
        ("sweep", {"vary": {}, "workers": 0}, "workers=0"),
        ("capacity", {"max_unmet_pct": "1"}, "max_unmet_pct .* from 0 to under 100"),
        ("capacity", {"placements": 0}, "placements=0"),
        ("validate", {"estimates": pd.DataFrame({"v_pu": [1.0]})}, "needs one column 'time'"),
    ],
)
def test_a_mistake_is_named_by_its_argument(brief, study, arguments, said):
    with pytest.raises(InputError, match=said) as refusal:
        getattr(nctc, study)(brief, **arguments)
    assert " --" not in str(refusal.value)
