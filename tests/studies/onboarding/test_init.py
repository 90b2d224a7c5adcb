import json
import shutil
import tomllib
from pathlib import Path

import pytest

from mosaik_nctc import load_scenario
from mosaik_nctc.simulation.prepare import prepare

FEEDERS = Path(__file__).parents[2] / "cases" / "feeders"


@pytest.fixture
def init(command, tmp_path):
    """The scenario written for a small feeder with these lines added, or for a master file."""

    def written(feeder, more=""):
        if isinstance(feeder, str):
            script = (FEEDERS / feeder / "Master.dss").read_text() + more
            (feeder := tmp_path / "Master.dss").write_text(script)
        status, _, errors = command("init", feeder, "--out", tmp_path / "study.toml")
        assert status == 0, errors
        return load_scenario(tmp_path / "study.toml")

    return written


def test_a_read_only_folder_with_an_odd_name_is_left_as_it_is(init, tmp_path):
    folder = tmp_path / "Søren's feeder #2"
    shutil.copytree(FEEDERS / "meshed", folder)
    folder.chmod(0o555)
    scenario = init(folder / "MASTER.DSS")
    folder.chmod(0o755)
    assert Path(scenario.grid.feeder).samefile(folder / "Master.dss")
    assert [path.name for path in folder.iterdir()] == ["Master.dss"]
    written = tomllib.loads((tmp_path / "study.toml").read_text(encoding="utf-8"))
    assert written["grid"]["feeder"] == "Søren's feeder #2/Master.dss"


@pytest.mark.parametrize(("name", "base_load"), [("shapes", "feeder"), ("meshed", "residential")])
def test_shapes_are_used_where_the_feeder_has_them(init, name, base_load):
    assert init(name).grid.base_load == base_load


def test_missing_voltage_bases_are_filled_in(init, shared):
    scenario = init(shared / "feeders/melbourne_lv/LVcircuit-master.txt")
    assert scenario.grid.voltage_bases_kv == [22, 0.4]


def test_the_band_is_widened_only_for_a_feeder_that_leaves_it(init, command, tmp_path):
    grid = init("meshed", "edit vsource.source pu=0.93").grid
    feeder = json.loads(command("check", tmp_path / "study.toml", "--json")[1])["feeder"]
    assert 0.01 <= feeder["v_min_pu"] - grid.v_min_pu < 0.02
    assert grid.v_max_pu == 1.1
    assert (tmp_path / "study.toml").read_text().count("WIDENED") == 1


def test_spot_loads_take_devices_and_outgrown_default_ratings_are_dropped(init, shared):
    scenario = init(shared / "feeders/ieee13/IEEE13Nodeckt.dss")
    assert scenario.aggregator[0].evs.loads == ["*"]
    # Kersting gives 470 to 590 A on the trunk, and at most 230 A elsewhere.
    assert scenario.grid.unrated == ["line.632670", "line.650632", "line.670671"]


def test_a_load_that_stands_for_a_feeder_gets_no_devices(init):
    scenario = init("meshed", "new load.next_feeder bus1=mv kv=10 kw=2300")
    assert scenario.aggregator[0].evs.loads == ["*", "!next_feeder"]
    assert scenario.aggregator[0].evs.count < 10
    assert "mv" not in {connection.bus for connection in prepare(scenario).connections}


def test_a_load_that_has_no_power_flow_is_scaled_down(init):
    scenario = init("meshed", "edit load.f1 kw=60 vminpu=0 vlowpu=0")
    assert scenario.grid.load_scale < 1


def test_nothing_is_overwritten_without_force(command, tmp_path):
    arguments = ("init", FEEDERS / "meshed/Master.dss", "--out", out := tmp_path / "study.toml")
    out.write_text("mine")
    status, _, errors = command(*arguments)
    assert (status, out.read_text()) == (2, "mine")
    assert "--force" in errors
    assert command(*arguments, "--force")[0] == 0
    assert load_scenario(out).prices.day_ahead == "synthetic"


def test_not_even_force_overwrites_the_feeder(command, tmp_path):
    master = Path(shutil.copy(FEEDERS / "meshed/Master.dss", tmp_path))
    assert command("init", master, "--out", master, "--force")[0] == 2
    assert master.read_text() == (FEEDERS / "meshed/Master.dss").read_text()


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("new circuit.c\nnew line.l bus1=sourcebus bus2=a linecode=none", "Master.dss:2"),
        ("new circuit.c\nnew line.l bus1=sourcebus bus2=a", "no live load"),
    ],
)
def test_a_feeder_that_cannot_be_used_gives_the_cause_and_no_file(command, tmp_path, script, words):
    (tmp_path / "Master.dss").write_text(script)
    status, _, errors = command("init", tmp_path / "Master.dss", "--out", tmp_path / "study.toml")
    assert status == 2
    assert words in errors
    assert not (tmp_path / "study.toml").exists()
