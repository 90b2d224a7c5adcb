"""The verdict opens with the state of the network, and its counts are those of the tables."""

import json
import re
import shutil
from pathlib import Path

import opendssdirect
import pandas as pd
import pytest

from mosaik_nctc import load_scenario, open_results, run
from mosaik_nctc.results.verdict import figures, verdict

LANE = Path(__file__).parents[1] / "cases/format-1"
HOURLY = {"time.step_minutes": 60}
UNCONTROLLED = {"day_ahead.method": "price_only", "real_time.method": "uncontrolled"}
# The houses alone take the lane below this floor.
SAGGING = ("--set", "grid.v_min_pu=0.999", "--set", "time.hours=2")


def steps_by_place(entries, limit):
    return {entry["element"]: entry["steps"] for entry in entries if entry["limit"] == limit}


@pytest.fixture(scope="module")
def uncontrolled():
    return run(load_scenario("four-wire", HOURLY | UNCONTROLLED))


def test_every_step_of_every_place_counts(uncontrolled):
    summary, loading = uncontrolled.summary, uncontrolled.loading
    low = uncontrolled.voltages.query("v_pu < 0.95").connection
    for key in ("violated", "outside"):
        assert steps_by_place(summary[key], "under_voltage") == dict(low.value_counts())
        overloaded = loading.element[loading.loading_pct > 100]
        assert steps_by_place(summary[key], "loading") == dict(overloaded.value_counts())
    assert summary["customers_outside_limits"] == low.str.split(".").str[0].nunique() == 17
    told = " ".join(verdict(summary))
    assert told.startswith("The network was below its voltage floor in 4 of 24 steps")
    for words in ("house34.1.4 (4 steps)", "on 17 buses", "17 of 38 customers"):
        assert words in told


def test_voltages_are_also_in_volts(uncontrolled):
    summary, phase_v = uncontrolled.summary, 400 / 3**0.5
    lowest = uncontrolled.voltages.nsmallest(1, "v_pu").iloc[0]
    told = " ".join(verdict(summary))
    assert f"({lowest.v_pu * phase_v:.1f} V) at {lowest.connection}" in told
    assert f"({uncontrolled.voltages.v_max_pu.max() * phase_v:.1f} V)" in told
    assert "floor of 0.95 pu (219.4 V)" in told and "ceiling of 1.1 pu (254.0 V)" in told


def test_the_counts_need_no_detailed_tables(uncontrolled):
    lean = run(load_scenario("four-wire", HOURLY | UNCONTROLLED | {"output.detailed": False}))
    assert lean.voltages.empty
    assert verdict(lean.summary) == verdict(uncontrolled.summary)


@pytest.mark.slow
def test_a_network_below_its_floor_without_devices_is_said_to_be_so_first():
    results = run(load_scenario("four-wire", HOURLY | {"grid.v_min_pu": 0.99}))
    low = results.voltages.query("v_pu < 0.99 - 1e-6")
    lines = verdict(results.summary)
    assert results.summary["violation_steps"] == 0
    assert (
        lines[0] == f"The network was below its voltage floor in {low.time.nunique()} of 24 steps."
    )
    assert f"for {low.connection.str.split('.').str[0].nunique()} of 38 customers" in lines[1]
    assert "broke no limit" not in " ".join(lines)


@pytest.mark.slow
def test_export_counts_and_a_limit_binds_in_the_steps_of_both_stages():
    results = run(load_scenario("summer-street", HOURLY))
    summary, told = results.summary, " ".join(verdict(results.summary))
    export_kw = -results.dispatch.groupby("time").p_kw.sum().min()
    assert summary["peak_export_kw"] == pytest.approx(export_kw) == pytest.approx(270, abs=3)
    assert f"fed in at most {export_kw:.1f} kW" in told
    assert figures(summary)["Peak export of the devices, kW"] == f"{export_kw:.1f}"
    bound = results.limits.query("stage != 'violation'").groupby(["limit", "element"]).time
    counted = {(one["limit"], one["element"]): one["steps"] for one in summary["binding"]}
    assert counted == dict(bound.nunique())
    by_stage = results.limits.groupby(["limit", "element", "stage"]).time.nunique()
    assert any(steps > by_stage[place].max() for place, steps in counted.items())
    for (_, element), steps in counted.items():
        assert f"{element} ({steps} step" in told


@pytest.mark.parametrize("hertz", [50, 60])
def test_volts_and_frequency_are_those_of_bare_opendss(tmp_path, hertz):
    """The lowest customer hangs between two phases, and two loads share the other's bus."""
    master = tmp_path / "Master.dss"
    more = (
        "New Load.flat bus1=end.2 phases=1 kv=0.23 kw=1\n"
        "New Line.spur bus1=lv bus2=far r1=3 x1=0.1 r0=3 x0=0.1 length=1 normamps=60\n"
        "New Load.pump bus1=far.1.2 phases=1 conn=delta kv=0.4 kw=3\nSet VoltageBases"
    )
    text = (LANE / "Master.dss").read_text().replace("Frequency=50", f"Frequency={hertz}")
    master.write_text(text.replace("Set VoltageBases", more))
    idle = {"grid.feeder": str(master), "time.hours": 1, "aggregator.lane.evs.count": 0}
    summary = run(load_scenario(LANE / "three-days.toml", idle)).summary
    dss = opendssdirect.NewContext()
    dss(f"{master.read_text()}\nset tolerance=1e-8 maxiterations=100\nsolve")
    dss.Circuit.SetActiveBus("far")
    a_re, a_im, b_re, b_im, *_ = dss.Bus.Voltages()
    assert summary["v_min_v"] == pytest.approx(abs(complex(a_re - b_re, a_im - b_im)), abs=0.01)
    assert summary["frequency_hz"] == dss.Solution.Frequency() == hertz
    assert (summary["customers_outside_limits"], summary["customers"]) == (1, 4)
    assert "floor of 0.95 pu (380.0 V)" in " ".join(verdict(summary))


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "compare",
        "sweep --seeds 1 --workers 1",
        "capacity --strategy uncontrolled --placements 1 --max-evs 1 --workers 1 --set time.days=1",
    ],
)
def test_studies_of_many_runs_open_with_the_network_too(command, tmp_path, call):
    name, *flags = call.split()
    _, printed, error = command(name, LANE / "three-days.toml", *SAGGING, *flags, "--out", tmp_path)
    opening = printed.splitlines()[0]
    assert "outside its limits" in opening and "2 customers" in opening, error
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert opening in re.sub("</?p>", "", page) and "broke no limit" not in page


def test_an_earlier_versions_report_is_counted_from_its_tables(command, tmp_path):
    folder = shutil.copytree(LANE / "stopped", tmp_path / "copy")
    steps = (pd.read_parquet(folder / "feeder.parquet").v_min_pu < 0.95).sum()
    assert command("report", folder)[0] == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert f"below its voltage floor in {steps} of 48 steps" in page
    assert "An earlier version ran 48 steps" in page
    assert open_results(folder).summary == json.loads((LANE / "stopped/summary.json").read_bytes())
