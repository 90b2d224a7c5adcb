"""A scenario and a results folder of format 1, which every later version must open."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from mosaik_nctc import InputError, open_results, run

CASE = Path(__file__).parents[1] / "cases" / "format-1"


def assert_as_the_inputs_say(results):
    assert results.summary["complete"]
    assert results.summary["delivered_kwh"] == pytest.approx(12 + 8)
    assert results.feeder.time.dt.hour.tolist() == [23, 0, 1, 2, 2, 3]
    assert results.market.day_ahead_price.tolist() == [0.09, 0.07, 0.04, 0.02, 0.03, 0.08]
    assert results.devices.bus.tolist() == ["end.1", "end.2"]
    assert results.base_load.p_kw.tolist() == [2, 1] * 6


def test_the_stored_folder_opens_with_its_values():
    results = open_results(CASE / "stored")
    assert_as_the_inputs_say(results)
    for name, stored in json.loads((CASE / "totals.json").read_text()).items():
        table = getattr(results, name)
        assert len(table) == stored["rows"], name
        assert {c: table[c].sum() for c in stored["sums"]} == pytest.approx(stored["sums"]), name


def test_the_stored_folder_gives_a_report(command, tmp_path):
    folder = shutil.copytree(CASE / "stored", tmp_path / "copy")
    (folder / "report.html").unlink(missing_ok=True)
    status, _, error = command("report", str(folder))
    assert status == 0, error
    assert "in 6 steps of AC power flow" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("scenario", ["study.toml", "stored/scenario.toml"])
def test_the_stored_scenarios_still_run(scenario):
    assert_as_the_inputs_say(run(CASE / scenario))


@pytest.fixture
def edited(tmp_path):
    def copy(**entries):
        path = shutil.copytree(CASE / "stored", tmp_path / "copy") / "summary.json"
        path.write_text(json.dumps(json.loads(path.read_text(encoding="utf-8")) | entries))
        return path.parent

    return copy


def test_tables_and_columns_of_another_version_are_no_obstacle(edited):
    stored = open_results(CASE / "stored").tables
    folder = edited(tables=[*(name for name in stored if name != "caps"), "frequency"])
    pd.DataFrame({"hz": [50.0]}).to_parquet(folder / "frequency.parquet")
    part = folder / "feeder.parquet/day-00000.parquet"
    pd.read_parquet(part).assign(later_kw=1.0).to_parquet(part)
    shutil.rmtree(folder / "caps.parquet")
    results = open_results(folder)
    assert (results.frequency.hz.tolist(), results.feeder.later_kw.sum()) == ([50], 6)
    assert results.caps.empty and "asked_kw" in results.caps
    shutil.rmtree(folder / "ledger.parquet")
    with pytest.raises(InputError, match=r"ledger\.parquet.day-00000\.parquet is missing"):
        open_results(folder)


def test_a_later_format_asks_for_an_upgrade(edited):
    with pytest.raises(InputError, match="format 2, not 1"):
        open_results(edited(format=2))
