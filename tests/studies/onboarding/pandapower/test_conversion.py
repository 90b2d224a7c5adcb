"""The expected results are pandapower's own. `networks.py` made the files that hold them."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mosaik_nctc
from mosaik_nctc import InputError
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.topology import outline
from mosaik_nctc.studies.onboarding.pandapower.conversion import convert
from mosaik_nctc.studies.onboarding.pandapower.folder import write_files
from tests.studies.onboarding.pandapower.comparison import difference, drawn

HERE = Path(__file__).parent


def edited(folder, name, *cells):
    """A copy of a stored network. A cell is a table, a row, a column and a value."""
    document = json.loads((HERE / f"{name}.json").read_text())
    empty = json.dumps({"columns": [], "index": [0], "data": [[]]})
    for table, row, column, value in cells:
        within = document["_object"]
        if table.startswith("profiles."):
            within, table = within["profiles"], table.removeprefix("profiles.")
        entry = within.setdefault(table, {"_class": "DataFrame", "_object": empty})
        content = json.loads(entry["_object"])
        if column not in content["columns"]:
            content["columns"].append(column)
            content["data"] = [[*record, None] for record in content["data"]]
        content["data"][row][content["columns"].index(column)] = value
        entry["_object"] = json.dumps(content)
    (path := folder / "net.json").write_text(json.dumps(document))
    return path


def opened(path, folder, **grid):
    write_files(convert(path).files, folder)
    return Circuit(GridSettings(feeder=str(folder / "Master.dss"), **grid))


@pytest.mark.parametrize(
    "name", ["town2", "town3", "clock3", "changers3", "street3", "unbalanced3"]
)
def test_the_power_flow_is_pandapowers(name, tmp_path):
    found = difference(HERE / f"{name}.json", tmp_path, three_phase=name == "unbalanced3")
    assert found.voltage_pu < 1e-5 and found.loading_points < 0.05
    assert found.angle_degrees < 0.02 or name == "changers3"


def test_the_comparison_sees_one_step_of_a_tap(tmp_path):
    found = difference(edited(tmp_path, "town3", ("trafo", 1, "tap_pos", 2)), tmp_path)
    assert found.voltage_pu > 0.01 and found.loading_points > 0.05


@pytest.mark.parametrize("name", ["town2", "town3"])
def test_coordinates_and_ratings_carry_over(name, tmp_path):
    with opened(HERE / f"{name}.json", tmp_path) as circuit:
        drawing = outline(circuit)
        assert not circuit.ratings.default_lines  # though one has 400 A
    place = drawing.buses.index("lv_3")
    assert (drawing.x[place], drawing.y[place]) == (10, 1)


@pytest.mark.parametrize(
    ("name", "cells", "said"),
    [
        ("town3", [], "out of service, and left out: bus 5 ('Off'), line 4, load 4."),
        ("town3", [], "left out: bus 11 ('LV 4'), load 3 ('Cut off')."),
        ("town3", [], "four times their impedance in the zero sequence"),
        ("town3", [], "without a vector_group are Dyn: trafo 0, trafo 1 ('Station')."),
        ("town3", [], "day and night, which may flatter the network: sgen 0 ('Wind')."),
        ("town3", [("trafo", 2, "vector_group", "Yyn0")], "fare worse: trafo 2 ('Spare')."),
        ("town3", [("sgen", 0, "bus", 10)], "so its results differ at: lv_3."),
        ("town3", [("sgen", 0, "scaling", 0)], "any power, and are left out: sgen 0 ('Wind')."),
        ("town3", [("line", 0, "max_i_ka", None)], "no limit: switch 4, line 0 ('Cable')"),
        ("town3", [("controller", 0, "in_service", True)], "stay as saved: controller 0."),
        ("town3", [("load", 0, "profile", "H0")], "no net.profiles for the profile of: load 0"),
        ("changers3", [], 'to "Ratio" if it should, for: trafo 0.'),
        ("changers3", [], "changes no balanced flow: trafo 1, trafo 2."),
    ],
)
def test_what_is_assumed_or_left_out_is_named_in_every_run(name, cells, said, tmp_path):
    with opened(edited(tmp_path, name, *cells), tmp_path) as circuit:
        assert said in "\n".join(circuit.notes)


def element(table, **cells):
    return [(table, 0, key, value) for key, value in ({"in_service": True} | cells).items()]


@pytest.mark.parametrize(
    ("name", "cells", "said"),
    [
        ("town3", element("gen", bus=2, name="Mill"), "reactive power of: gen 0 ('Mill')."),
        ("town3", element("trafo3w", hv_bus=0), "two-winding ones in place of: trafo3w 0."),
        ("town3", element("novelty", bus=0), "nothing like net.novelty"),
        ("town3", [("trafo", 0, "vk_percent", None)], "trafo 0: vk_percent is empty."),
        ("town3", [("trafo", 0, "vkr_percent", 13)], "less than vk_percent"),
        ("town3", [("line", 0, "to_bus", 99)], "to_bus is 99. Make it an index of net.bus"),
        ("town3", [("line", 1, "to_bus", 7)], "different vn_kv. Correct the buses of: line 1"),
        ("town3", [("line", 2, "length_km", 0)], "line 2: length_km is 0."),
        ("town3", [("load", 0, "p_mw", "2,5")], "load 0 ('Works'): p_mw is '2,5'."),
        ("town3", [("switch", 0, "bus", 0)], "Make it an end of line 3"),
        ("town3", [("impedance", 0, "rtf_pu", 1)], "line in place of: impedance 0."),
        ("town3", [("shunt", 0, "step_dependency_table", True)], "False, for: shunt 0."),
        ("town2", [("trafo", 0, "tap_dependent_impedance", True)], "False, for: trafo 0."),
        ("town3", [("ext_grid", 1, "bus", 0)], "Remove: ext_grid 1 ('source')."),
        ("clock3", [("trafo", 1, "lv_bus", 1), ("trafo", 1, "shift_degree", 5)], "close a loop"),
        ("clock3", [("ext_grid", 0, "in_service", False)], "No external grid is in service"),
        ("street3", [("line", 0, "in_service", False)], "No load is supplied"),
        ("street3", [("load", 1, "profile", "G")], "('House 1'): net.profiles has no column"),
        ("street3", [("profiles.load", 5, "H_pload", None)], "row 5 of column 'H_pload'"),
        ("street3", [("profiles.load", 5, "time", "noon")], "needs a column time in even steps"),
    ],
)
def test_what_cannot_be_converted_is_refused_by_name(name, cells, said, command, tmp_path):
    path = edited(tmp_path, name, *cells)
    status, _, errors = command("init", path, "--out", tmp_path / "study.toml")
    assert status == 2 and said in errors and str(path) in errors
    assert list(tmp_path.iterdir()) == [path]


def test_what_cannot_be_converted_may_be_out_of_service(tmp_path):
    path = edited(tmp_path, "town3", *element("trafo3w", hv_bus=0, in_service=False))
    assert difference(path, tmp_path).voltage_pu < 1e-5


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("net.json", (HERE / "town3.json").read_text()[:5000], "cut short"),
        ("net.json", '{"prices": [1]}', "no pandapower network"),
        ("net.json", "[" * 100_000, "no pandapower network"),
        ("net.json", '{"bus": {"_class": "DataFrame", "_object": "{}"}}', "not a whole table"),
        ("net.p", "\x80", "only JSON is read"),
    ],
    ids=lambda value: value[:12],
)
def test_another_kind_of_file_is_refused(name, content, said, command, tmp_path):
    (tmp_path / name).write_text(content, encoding="utf-8")
    status, _, errors = command("init", tmp_path / name, "--out", tmp_path / "study.toml")
    assert status == 2 and said in errors and "pandapower.to_json" in errors


@pytest.mark.slow
@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.lists(
        st.text() | st.sampled_from(["a", "A", "a_1", "bus_1", "1.2", 7]), min_size=3, max_size=3
    )
)
def test_no_name_changes_the_power_flow(tmp_path_factory, names):
    folder = tmp_path_factory.mktemp("names")
    cells = [
        (table, row, "name", name)
        for table in ("bus", "line", "trafo", "load")
        for row, name in enumerate(names)
    ]
    assert difference(edited(folder, "town3", *cells), folder).voltage_pu < 1e-5


def test_profiles_keep_their_clock_times_across_the_start_of_summer_time(tmp_path):
    with opened(HERE / "street3.json", tmp_path) as circuit:
        kva = drawn(circuit, "2016-03-26T12:00", 48, "Europe/Berlin")
    times = pd.date_range("2016-03-26 12:00", periods=48, freq="h", tz="Europe/Berlin")
    day, hour = times.day.to_numpy(), times.hour.to_numpy()
    assert kva.house_0.to_numpy() == pytest.approx(4 * (day / 100 + hour / 50) + 0.5j)
    assert kva.sgen_roof.to_numpy() == pytest.approx(-20 * 0.6 * (abs(hour - 12) < 4) + 2j)


def test_generators_do_not_follow_the_households(tmp_path):
    with opened(HERE / "town3.json", tmp_path, base_load="residential") as circuit:
        kva = drawn(circuit, "2024-10-15T00:00", 24)
    assert kva.sgen_wind.to_numpy() == pytest.approx(-750 + 100j)
    assert kva.sgen_roof[[3, 12, 19]].tolist() == pytest.approx([0, -30, 0])
    assert np.ptp(kva.works.to_numpy().real) > 1000


def test_shaped_generators_do_not_make_the_loads_pass_for_shaped(command, tmp_path):
    cells = [("load", row, "profile", None) for row in (0, 1)] + [("load", 3, "in_service", False)]
    command("init", edited(tmp_path, "street3", *cells), "--out", tmp_path / "study.toml")
    assert mosaik_nctc.load_scenario(tmp_path / "study.toml").grid.base_load == "residential"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["street3", "town3", "unbalanced3"])
def test_a_converted_network_runs_within_its_limits(name, command, both_audits, tmp_path):
    status, output, _ = command("init", HERE / f"{name}.json", "--out", tmp_path / "study.toml")
    assert status == 0 and "- Symmetric elements are balanced" in output
    shorter = ["--set", "time.step_minutes=60", "--set", "aggregator.fleet.evs.count=6"]
    status, _, errors = command("run", tmp_path / "study.toml", "--out", tmp_path / "out", *shorter)
    assert status == 0, errors
    assert not both_audits(tmp_path / "out", "--limits")


def test_a_missing_network_is_called_missing(command, tmp_path):
    status, _, errors = command("init", tmp_path / "net.json", "--out", tmp_path / "study.toml")
    assert status == 2 and "net.json: There is no such file" in errors


def test_nothing_is_overwritten_without_force(command, tmp_path):
    (folder := tmp_path / "study-feeder").mkdir()
    for name in ("Master.dss", "notes.txt"):
        (folder / name).write_text("mine")
    arguments = "init", HERE / "street3.json", "--out", tmp_path / "study.toml"
    status, _, errors = command(*arguments)
    assert status == 2 and "--force" in errors and list(tmp_path.iterdir()) == [folder]
    assert (folder / "Master.dss").read_text() == "mine"
    assert command(*arguments, "--force")[0] == 0
    assert (folder / "notes.txt").read_text() == "mine"
    written = tomllib.loads((tmp_path / "study.toml").read_text(encoding="utf-8"))
    assert written["grid"]["feeder"] == "study-feeder/Master.dss"
    assert written["grid"]["base_load"] == "feeder"
    assert written["time"]["start"].isoformat() == "2016-03-26T12:00:00"
    assert written["aggregator"][0]["evs"]["loads"] == ["*", "!sgen_*"]


@pytest.mark.parametrize("verb", ["run", "check"])
def test_the_json_as_a_feeder_is_sent_to_init(verb, street, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = shutil.copy(HERE / "street3.json", tmp_path)
    status, output, errors = command(verb, street, "--set", f"grid.feeder={path}")
    assert status == 2 and f'mosaik-nctc init "{path}" --out' in output + errors


@pytest.mark.parametrize("value", [None, "x", -1, 0, 1e300, [1]])
def test_no_cell_gives_a_traceback(value, tmp_path):
    document = json.loads((HERE / "unbalanced3.json").read_text())["_object"]
    refused = 0
    for table in ("bus", "line", "trafo", "load", "ext_grid", "asymmetric_load"):
        for column in json.loads(document[table]["_object"])["columns"]:
            try:
                files = convert(edited(tmp_path, "unbalanced3", (table, 0, column, value))).files
                assert "=nan" not in files["Master.dss"] and "=inf" not in files["Master.dss"]
            except InputError:
                refused += 1
    assert refused > 5
