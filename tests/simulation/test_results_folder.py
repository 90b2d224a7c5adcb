"""What `--force` may replace, and what it may not."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from mosaik_nctc import InputError, load_scenario
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.simulation.results_folder import claim

STORED = Path(__file__).parents[1] / "cases/format-1/stored"


@pytest.fixture(scope="module")
def study(street):
    return prepare(load_scenario(street, {"time.hours": 1}))


def test_a_run_into_its_own_folder_keeps_the_scenario(command, street, tmp_path, monkeypatch):
    feeder = load_scenario(street).grid.feeder
    shutil.copy(street, tmp_path / "scenario.toml")
    monkeypatch.chdir(tmp_path)
    forced = ("--set", f"grid.feeder={feeder}", "--out", ".", "--force")
    status, _, error = command("run", "scenario.toml", *forced)
    assert (status, "scenario.toml was not written by a run" in error) == (2, True)
    assert (tmp_path / "scenario.toml").read_bytes() == street.read_bytes()


@pytest.mark.parametrize(
    "name", ["summary.json", "report.html", "sessions.parquet", "scenario.toml"]
)
def test_a_file_with_the_name_of_a_result_stays(study, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} was not written by a run"):
        claim(tmp_path, study, force=True)
    assert (tmp_path / name).read_text() == "mine"


def test_an_input_among_earlier_results_stays(study, tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "results")
    log = folder / "sessions.parquet/day-00000.parquet"
    with pytest.raises(InputError, match="is an input of this run"):
        claim(folder, replace(study, about={"input_sha256": {str(log): ""}}), force=True)
    assert log.exists()


@pytest.mark.parametrize("damaged", [None, "scenario.toml", "summary.json"])
def test_an_earlier_versions_results_go_even_if_damaged(study, tmp_path, damaged):
    folder = shutil.copytree(STORED, tmp_path / "results")
    if damaged:
        (folder / damaged).write_text("{")
    claim(folder, study, force=True)
    assert [path.name for path in folder.iterdir()] == ["scenario.toml"]


def test_another_commands_report_goes(study, tmp_path):
    for name in ("sweep.json", "report.html"):
        (tmp_path / name).write_text("{}")
    claim(tmp_path, study, force=True)
    assert not (tmp_path / "report.html").exists()
