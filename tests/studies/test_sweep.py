"""Sweeps, on real Dask schedulers that listen only on loopback."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import pytest

import mosaik_nctc
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.studies.batch.job import JobPacker, run_job
from mosaik_nctc.studies.variations import parse_variations

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

COUNT = "aggregator.north.evs.count"
QUICK = ("--set", "day_ahead.method=price_only", "--set", "real_time.method=uncontrolled")
GRID = (*QUICK, "--vary", f"{COUNT}=2,9", "--seeds", 2)


@pytest.fixture
def study(street, tmp_path):
    """The street, with a feeder of its own that a test may change."""
    feeder = load_scenario(street).grid.feeder
    shutil.copytree(os.path.dirname(feeder), tmp_path / "feeder")  # noqa: PTH120
    text = street.read_text().replace("../../opendss_models/four_wire", "feeder")
    (tmp_path / "study.toml").write_text(text)
    return tmp_path / "study.toml"


def wait_for(condition):
    for _ in range(2400):
        if found := condition():
            return found
        time.sleep(0.05)
    pytest.fail("it never happened")


@pytest.mark.slow
def test_a_killed_workers_case_runs_again_and_the_table_is_the_serial_one(
    command, study, tmp_path, audit
):
    assert command("sweep", study, *GRID, "--workers", 1, "--out", tmp_path / "serial")[0] == 0
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with ExitStack() as cleanup:

        def start(*arguments):
            line = [sys.executable, "-m", *map(str, arguments)]
            process = cleanup.enter_context(subprocess.Popen(line, env=environment))
            cleanup.callback(process.kill)
            return process

        cluster = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )
        address = cleanup.enter_context(cluster).scheduler_address
        flags = "--no-nanny --no-dashboard --nthreads 1 --host 127.0.0.1"
        flags += " --dashboard-address 127.0.0.1:0"
        doomed, _ = (start("distributed.cli.dask_worker", address, *flags.split()) for _ in "12")
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        sweep = start(
            "mosaik_nctc", "sweep", study, *GRID, "--scheduler", address, "--out", tmp_path / "dask"
        )
        wait_for(psutil.Process(doomed.pid).children)  # it has begun a case
        doomed.kill()
        assert sweep.wait(240) == 0
        assert len(cluster.scheduler.workers) == 1
    serial, spread = ((tmp_path / name / "sweep.csv").read_text() for name in ("serial", "dask"))
    assert spread == serial
    table = pd.read_csv(tmp_path / "dask" / "sweep.csv", engine="pyarrow")  # to the last digit
    assert table[[COUNT, "seed"]].to_numpy().tolist() == [[2, 1], [2, 2], [9, 1], [9, 2]]
    settings = {"day_ahead.method": "price_only", "real_time.method": "uncontrolled"}
    alone = mosaik_nctc.run(load_scenario(study, settings | {COUNT: 9, "seed": 2})).summary
    for figure in ("v_min_pu", "energy_cost", "violation_steps"):
        assert table[figure][3] == alone[figure]
    assert audit(tmp_path / "dask" / table.folder[3], "--served") == []


@pytest.mark.slow
def test_only_cases_with_the_same_settings_and_files_are_skipped(command, study, tmp_path):
    def sweep(values):
        arguments = (*QUICK, "--vary", f"{COUNT}={values}", "--workers", 1)
        status, printed, _ = command("sweep", study, *arguments, "--out", tmp_path / "out")
        assert status == 0
        return printed, pd.read_csv(tmp_path / "out" / "sweep.csv")

    _, first = sweep("3")
    printed, second = sweep("3,4")
    assert "2 of 2 cases done, 1 of them earlier" in printed
    pd.testing.assert_frame_equal(second[:1], first)
    with (tmp_path / "feeder" / "Master.dss").open("a") as feeder:
        feeder.write("\nedit vsource.source pu=0.97\n")
    printed, third = sweep("3")
    assert "0 of them earlier" in printed
    assert third.v_min_pu[0] < first.v_min_pu[0] - 0.01
    about = json.loads((tmp_path / "out" / "sweep.json").read_text())
    assert about["varied"] == {COUNT: ["3"], "seed": ["1"]}


@pytest.mark.slow
def test_failed_cases_have_no_figures_and_stop_no_other(command, study, tmp_path):
    varied = ("--vary", "aggregator.*.evs.charger_kw=-1,5000,7.4")
    sized = (
        "--set",
        "aggregator.*.evs.km_per_day=2000",
        "--set",
        "aggregator.*.evs.battery_kwh=900",
    )
    out = ("--workers", 2, "--out", tmp_path / "out")
    status, _, errors = command("sweep", study, *QUICK, *varied, *sized, *out)
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert (status, list(table.status)) == (2, ["bad_input", "not_converged", "done"])
    assert list(table.v_min_pu.notna()) == [False, False, True]
    assert "does not converge" in table.failure[1]
    assert "2 of 3 cases failed" in errors


@pytest.mark.slow
def test_a_crash_costs_only_its_own_case(command, study, tmp_path):
    for name, body in (("crash", "import os; os._exit(9)"), ("calm", "print('noise')")):
        policy = f"{body}\nclass Own:\n    def dispatch(self, view): return view.default_kw\n"
        (tmp_path / f"{name}.py").write_text(policy)
    tables = (f'{{file="{name}.py", name="Own"}}' for name in ("crash", "calm"))
    varied = ("--vary", f"aggregator.north.policy={','.join(tables)}")
    out = ("--workers", 1, "--out", tmp_path / "out")
    status, _, errors = command("sweep", study, *QUICK, *varied, *out)
    assert list(pd.read_csv(tmp_path / "out" / "sweep.csv").status) == ["crashed", "done"], errors
    assert status == 3
    assert "ended with status 9" in errors


def test_a_job_runs_where_its_files_do_not_exist(study, tmp_path):
    scenario = load_scenario(study, {"day_ahead.method": "price_only"})
    expected = mosaik_nctc.run(scenario).summary
    job = JobPacker().pack(scenario, returns_folder=False)
    shutil.rmtree(tmp_path / "feeder")
    assert run_job(job, tmp_path).summary == expected


@pytest.mark.slow
def test_the_terminal_warns_of_cases_that_end_with_energy_due(command, street, tmp_path):
    starts = ("--vary", "time.start=2024-10-15T12:00:00,2024-10-15T18:00:00")
    short = (*QUICK, "--set", "time.hours=1", "--workers", 1)
    status, printed, _ = command("sweep", street, *starts, *short, "--out", tmp_path / "out")
    assert status == 0
    assert "In 1 case, plugged-in cars have energy outstanding" in printed


def test_commas_in_lists_and_quotes_split_nothing(street):
    base = mosaik_nctc.load_scenario(street, {"seed": 7})
    varied = parse_variations(['a=[1, 2],"x,y", {b=1,c=[2,3]}'], base, seeds=2)
    assert {key: list(values) for key, values in varied.items()} == {
        "a": ["[1, 2]", '"x,y"', "{b=1,c=[2,3]}"],
        "seed": ["7", "8"],
    }


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--vary", "grid.v_min"), "write key=a,b,c"),
        (("--vary", "grid.v_min=0.9,0.95"), "v_min_pu"),
        (("--vary", "seed=1,1"), "stands twice"),
        (("--vary", "seed=1,2", "--seeds", 2), "Pass one of them"),
        (("--vary", "strategy=transactiv"), "Did you mean 'transactive'"),
        (("--set", "parties.dso=127.0.0.1:5000"), "cannot share"),
        (("--workers", 2, "--scheduler", "tcp://127.0.0.1:8786"), "Pass one"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused(command, street, tmp_path, arguments, said):
    status, _, errors = command("sweep", street, *arguments, "--out", tmp_path / "out")
    assert status == 2
    assert said in errors
    assert not (tmp_path / "out").exists()
