"""A run that is stopped keeps its finished days, and goes on to an unbroken run's tables."""

import json
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pandas as pd
import pytest

from mosaik_nctc import ConvergenceError, InputError, Simulation, load_scenario, open_results, run

# Synthetic. Taps, capacitor steps and open sessions carry over each day's end at 23:00, and the
# second day has 25 hours.
SCENARIO = """
format = 1
time = { start = 2024-10-25T23:00:00, zone = "Europe/Copenhagen", days = 4, step_minutes = 60 }
grid = { feeder = "Master.dss", base_load = "residential", load_scale = 2.0 }
day_ahead = { tolerance = 0.05 }
prices = { day_ahead = "synthetic", regulating = "synthetic" }
aggregator = [
    { name = "north", evs = { count = 8 } },
    { name = "south", evs = { sessions = "log.csv" } },
]
"""
LOG = """ev,arrival,departure,energy_kwh
a,2024-10-25 17:00,2024-10-28 07:00,60
b,2024-10-26 22:00,2024-10-27 07:00,30
b,2024-10-28 22:00,2024-10-29 07:00,20
a,2024-10-29 22:00,2024-10-30 07:00,20
"""


class Stop(Exception):  # noqa: N818
    pass


@pytest.fixture(scope="module")
def scenario(street, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    shutil.copy(street.parent / "feeders/controls/Master.dss", folder)
    (folder / "log.csv").write_text(LOG)
    (folder / "study.toml").write_text(SCENARIO)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def unbroken(scenario):
    return run(scenario)


@pytest.fixture(scope="module")
def two_days(scenario, tmp_path_factory):
    def stop(done, total):
        if done == 60:
            raise Stop

    folder = tmp_path_factory.mktemp("stopped")
    with pytest.raises(Stop):
        run(scenario, folder, progress=stop)
    return folder


@pytest.fixture
def stopped(two_days, tmp_path):
    return shutil.copytree(two_days, tmp_path / "out")


def assert_same(results, unbroken):
    assert results.summary == unbroken.summary
    for name in unbroken.tables:
        expected = getattr(unbroken, name)
        pd.testing.assert_frame_equal(getattr(results, name), expected, check_exact=True, obj=name)


@pytest.mark.slow
def test_a_run_resumed_from_its_own_folder_keeps_its_names(street, tmp_path):
    def stop(done, total):
        if done == 26:
            raise Stop

    named = load_scenario(street, {"strategy": "uncontrolled", "time.days": 2})
    with pytest.raises(Stop):
        run(named, tmp_path, progress=stop)
    summary = run(tmp_path / "scenario.toml", tmp_path, resume=True).summary
    assert (summary["scenario"], summary["named_strategy"]["name"]) == ("street", "uncontrolled")


def assert_only_finished_days(folder, unbroken):
    results = open_results(folder)
    steps = [0, 24, 49, 73][results.summary["finished_days"]]
    assert (results.summary["complete"], results.summary["steps"]) == (False, steps)
    end = unbroken.feeder.time[steps]
    for name in unbroken.tables:
        if "time" in (table := getattr(unbroken, name)):
            expected = table[table.time < end]
            pd.testing.assert_frame_equal(getattr(results, name), expected, obj=name)


def start(scenario, folder, **how):
    arguments = [sys.executable, "-m", "mosaik_nctc", "run", scenario, "--out", folder]
    return subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, **how)


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one_to_the_last_bit(scenario, stopped, unbroken, audit):
    assert unbroken.controls.groupby("element").value.nunique().min() > 1
    assert_only_finished_days(stopped, unbroken)
    steps = []
    assert_same(
        run(scenario, stopped, resume=True, progress=lambda n, _: steps.append(n)), unbroken
    )
    assert steps[0] == 50
    assert audit(stopped) == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_signal_at_a_random_moment_loses_no_finished_day(scenario, unbroken, tmp_path, name):
    with start(
        scenario, tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while not (tmp_path / "checkpoint.json").exists() and process.poll() is None:
            time.sleep(0.005)
        time.sleep(random.Random(name).uniform(0.02, 0.1))
        process.send_signal(getattr(signal, name))
        message = process.stderr.read()
    if name == "SIGINT":
        assert process.returncode == 130, message
        assert "Go on with --resume." in message and "Traceback" not in message
    assert_only_finished_days(tmp_path, unbroken)
    assert_same(run(scenario, tmp_path, resume=True), unbroken)


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def press_and_drop():
    with suppress(KeyboardInterrupt):
        press_ctrl_c()


def press_and_blame_the_input():
    try:
        press_ctrl_c()
    except KeyboardInterrupt:
        raise InputError("The file is damaged.") from None


@pytest.fixture
def on_entering():
    """Acts once, as a function of this name is next entered."""

    def arm(function, act):
        def watch(frame, event, argument):
            if event == "call" and frame.f_code.co_qualname == function:
                sys.setprofile(None)
                act()

        sys.setprofile(watch)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arm
    sys.setprofile(None)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")
@pytest.mark.parametrize(
    ("function", "act"),
    [
        ("_dumped", press_ctrl_c),  # pydantic calls it, and wraps what it raises
        ("Handle._run", press_ctrl_c),  # asyncio has taken a task's next turn off its queue
        ("Fleet.advance", press_and_drop),
        ("Fleet.advance", press_and_blame_the_input),
    ],
)
def test_ctrl_c_is_an_interrupt_wherever_it_falls(
    scenario, stopped, unbroken, on_entering, function, act
):
    def arm(done, total):
        if done == 72:  # the next step would end the day
            on_entering(function, act)

    with pytest.raises(KeyboardInterrupt):
        run(scenario, stopped, resume=True, progress=arm)
    summary = open_results(stopped).summary
    assert summary["finished_days"] == 2 and not summary.get("failure")
    assert_only_finished_days(stopped, unbroken)


def test_ctrl_c_is_an_interrupt_in_a_step_of_a_simulation(scenario, on_entering):
    simulation = Simulation(scenario)
    on_entering("_dumped", press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        simulation.step()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_shows_nothing_of_the_day(scenario, stopped, unbroken):
    def fill(done, total):
        if done == 72:
            (stopped / ".summary.json.draft").symlink_to("/dev/full")  # the last file of the day

    with pytest.raises(OSError, match="No space left"):
        run(scenario, stopped, resume=True, progress=fill)
    assert len(pd.read_parquet(stopped / "feeder.parquet")) == 49
    assert not list(stopped.rglob("*.draft"))
    assert_only_finished_days(stopped, unbroken)
    assert_same(run(scenario, stopped, resume=True), unbroken)


@pytest.mark.slow
def test_a_kill_between_two_files_of_a_day_hides_the_day(scenario, stopped, unbroken):
    part = "feeder.parquet/day-00002.parquet"
    shutil.copy(unbroken.folder / part, stopped / part)
    (stopped / "voltages.parquet/.day-00002.parquet.draft").write_bytes(b"PAR1")
    assert_only_finished_days(stopped, unbroken)
    assert_same(run(scenario, stopped, resume=True), unbroken)


def test_a_stopped_runs_price_per_kwh_counts_the_energy_of_cars_still_plugged_in(two_days):
    results = open_results(two_days)
    owners, ledger = results.fairness.set_index("device"), results.ledger
    drawn_kwh = results.dispatch.groupby("device").p_kw.sum()  # in hourly steps
    assert (drawn_kwh - owners.delivered_kwh).max() > 10
    paid = ledger.groupby("payer").amount.sum()
    paid = paid.sub(ledger.groupby("payee").amount.sum(), fill_value=0)[drawn_kwh.index]
    assert dict(owners.paid_per_kwh.dropna()) == pytest.approx(dict(paid / drawn_kwh))


@pytest.mark.slow
def test_a_run_stopped_before_its_first_summary_starts_again(scenario, stopped, unbroken):
    for name in ("summary.json", "checkpoint.json"):
        (stopped / name).unlink()
    assert_same(run(scenario, stopped, resume=True), unbroken)


@pytest.mark.slow
def test_resuming_a_complete_run_touches_nothing(scenario, unbroken, command):
    def files():
        return {path: path.stat().st_mtime_ns for path in unbroken.folder.rglob("*.parquet")}

    before = files()
    status, out, _ = command("run", scenario, "--out", unbroken.folder, "--resume", "--json")
    assert (status, json.loads(out), files()) == (0, unbroken.summary, before)


@pytest.mark.slow
def test_a_day_that_fails_to_converge_is_kept_and_fails_again(street, tmp_path):
    hopeless = load_scenario(street, {"day_ahead.max_rounds": 2})
    for resume in (False, True):
        with pytest.raises(ConvergenceError):
            run(hopeless, tmp_path, resume=resume)
        results = open_results(tmp_path)
        assert (results.summary["converged"], results.rounds["round"].tolist()) == (False, [1, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.toml", "count = 8", "count = 9", "aggregator.north.evs.count was 8, and is 9"),
        ("study.toml", "days = 4", "days = 3", "time.days was 4, and is 3"),
        ("log.csv", ",60", ",61", "log.csv has changed"),
        ("Master.dss", "vreg=232", "vreg=233", "Master.dss has changed"),
    ],
)
def test_a_changed_input_is_refused_by_name(scenario, stopped, tmp_path, file, old, new, message):
    moved = shutil.copytree(scenario.parent, tmp_path / "inputs")
    (moved / file).write_text((moved / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"same run:\n- [^\n]*{message}\nUndo"):
        run(moved / scenario.name, stopped, resume=True)
    assert open_results(stopped).summary["finished_days"] == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("ledger.parquet/day-00001.parquet", "1.parquet is damaged"),
        ("checkpoint.json", "damaged"),
    ],
)
def test_a_damaged_folder_is_not_resumed(scenario, stopped, file, message):
    (stopped / file).write_bytes(b"")
    with pytest.raises(InputError, match=message):
        run(scenario, stopped, resume=True)


def test_resume_leaves_a_folder_of_other_files_alone(scenario, tmp_path):
    for name in ("scenario.toml", "thesis.tex"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="other files"):
        run(scenario, tmp_path, resume=True)
    assert (tmp_path / "scenario.toml").read_text() == "mine"
