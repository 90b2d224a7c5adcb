"""A sweep in a folder that another version wrote."""

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

import mosaik_nctc as nctc
from mosaik_nctc.studies.batch.job import JobPacker
from mosaik_nctc.studies.kept_cases import KeptCases

pytestmark = pytest.mark.slow
BRIEF = {"time.hours": 1, "strategy": "uncontrolled"}


@pytest.fixture(scope="module")
def swept(street, tmp_path_factory):
    out, scenario = tmp_path_factory.mktemp("swept"), nctc.load_scenario(street, BRIEF)
    return scenario, out, nctc.sweep(scenario, {}, out=out, workers=1).table


@pytest.fixture
def older(swept, tmp_path):
    """The case as it was stored before a key existed, and so under another fingerprint."""
    _, out, table = swept
    shutil.copytree(out, tmp_path, dirs_exist_ok=True)
    case = (tmp_path / table.folder[0]).rename(tmp_path / "cases/0123456789abcdef")
    settings = tomllib.loads((case / "scenario.toml").read_text())
    del settings["day_ahead"]["on_no_agreement"]
    (case / "scenario.toml").write_text(tomli_w.dumps(settings))
    return case


def edit_summary(case, change):
    summary = json.loads((case / "summary.json").read_text())
    change(summary)
    (case / "summary.json").write_text(json.dumps(summary))


def test_a_case_from_before_a_key_existed_is_kept(swept, older, tmp_path):
    scenario, _, first = swept
    again = nctc.sweep(scenario, {}, out=tmp_path).table
    assert list((tmp_path / "cases").iterdir()) == [older] == [tmp_path / again.folder[0]]
    assert again.drop(columns="folder").equals(first.drop(columns="folder"))
    changed = nctc.load_scenario(scenario, {"day_ahead.on_no_agreement": "fall_back"})
    assert KeptCases(older.parent).find(JobPacker().pack(changed, True)) == (None, "")


def test_a_case_of_the_first_release_is_kept_and_marked(swept, older, tmp_path, caplog):
    edit_summary(older, lambda summary: [summary.pop(key) for key in ("checksums", "outside")])
    again = nctc.sweep(swept[0], {}, out=tmp_path)
    assert list(again.table.earlier_version) == [True]
    for text in (caplog.text, again.notes[-1], (tmp_path / "report.html").read_text("utf-8")):
        assert "Version 0.1.0 ran 1 case" in text


@pytest.mark.parametrize(
    ("key", "said"), [("versions", "numpy was version other"), ("input_sha256", "has changed")]
)
def test_a_case_of_other_software_or_files_is_not_kept(swept, older, key, said):
    edit_summary(older, lambda summary: summary[key].update(dict.fromkeys(summary[key], "other")))
    kept, reason = KeptCases(older.parent).find(JobPacker().pack(swept[0], True))
    assert kept is None
    assert said in reason


def test_a_case_keeps_its_pandas_data_and_is_found_wherever_that_lies(swept, tmp_path):
    hours = pd.date_range("2024-10-14", periods=120, freq="h", tz="UTC")
    vary = {"prices.day_ahead": [pd.Series(123.0, hours, name="price [EUR/MWh]")]}
    scenario = nctc.load_scenario(swept[0], {"prices.regulating": None})
    table = nctc.sweep(scenario, vary, out=tmp_path, workers=1).table
    assert list(table["prices.day_ahead"]) == ["Series 0"]
    stored = nctc.load_scenario(tmp_path / table.folder[0] / "scenario.toml")
    assert Path(stored.prices.day_ahead).is_relative_to(tmp_path)
    assert table.folder[0] == f"cases/{JobPacker().pack(stored, True).fingerprint}"


def test_a_new_process_finds_the_cases_of_pandas_data(street, tmp_path):
    script = f"""
import pandas as pd, mosaik_nctc as nctc
hours = pd.date_range("2024-10-14", periods=120, freq="h", tz="UTC")
prices = {{"day_ahead": pd.Series(123.0, hours, name="price [EUR/MWh]")}}
scenario = nctc.load_scenario({str(street)!r}, {BRIEF} | {{"prices": prices}})
nctc.sweep(scenario, {{}}, out={str(tmp_path)!r}, workers=1)
"""
    written = []
    for _ in range(2):
        subprocess.run([sys.executable, "-c", script], check=True)
        written.append({p: p.stat().st_mtime_ns for p in tmp_path.glob("cases/*/summary.json")})
    assert len(written[0]) == 1 and written[0] == written[1]
