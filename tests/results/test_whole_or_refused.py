"""No reader takes a damaged folder, and no writer one that is in use."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import mosaik
import pandas as pd
import pytest

from mosaik_nctc import InputError, add_to_world, load_scenario, open_results, run

LANE = Path(__file__).parents[1] / "cases/format-1"
STUDY = LANE / "three-days.toml"
BRIEF = ("--set", "time.hours=1")


@pytest.fixture(scope="module")
def whole():
    return run(STUDY)


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole.folder, tmp_path / "copy")


@pytest.fixture
def earlier(whole, tmp_path):
    """Two days that version 0.1.0 wrote, as if with the packages that are installed here."""
    path = shutil.copytree(LANE / "stopped", tmp_path / "earlier") / "summary.json"
    versions = whole.summary["versions"] | {"mosaik-nctc": "0.1.0"}
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"versions": versions}))
    scenario = path.with_name("scenario.toml")
    feeder = json.dumps(str(LANE / "Master.dss"))
    scenario.write_text(scenario.read_text().replace('"../Master.dss"', feeder))
    return path.parent


def zero(part):
    content = part.read_bytes()
    start = int.from_bytes(content[-8:-4], "little") + 8 + 100  # among the last column's values
    part.write_bytes(content[:-start] + bytes(64) + content[64 - start :])


def alter(part):
    rows = pd.read_parquet(part)
    rows.assign(**{c: 2 * rows[c] for c in rows.select_dtypes("float")}).to_parquet(part)


def swap(part):
    first = part.with_name("day-00000.parquet")
    first_day, second_day = first.read_bytes(), part.read_bytes()
    first.write_bytes(second_day)
    part.write_bytes(first_day)


DAMAGE = {
    "deleted": Path.unlink,
    "zeroed": zero,
    "cut": lambda part: part.write_bytes(part.read_bytes()[:-200]),
    "altered": alter,
    "swapped": swap,
    "extra": lambda part: shutil.copy(part, part.with_name("day-00001 (copy).parquet")),
    "no table": lambda part: shutil.rmtree(part.parent),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("version", ["copy", "earlier"])
def test_every_reader_refuses_a_damaged_ledger(command, request, version, damage):
    folder = request.getfixturevalue(version)
    DAMAGE[damage](folder / "ledger.parquet/day-00001.parquet")
    resume = ("run", STUDY, "--resume", "--out")
    for call in (("statement",), ("report",), ("validate",), resume):
        status, printed, error = command(*call, folder)
        assert (status, printed) == (2, ""), call
        assert str(folder / "ledger.parquet") in error and "--force" in error


def test_one_changed_bit_in_any_part_is_refused_by_name(copy):
    parts = sorted(copy.glob("*.parquet/*"))
    assert len(parts) > 30
    for part in parts:
        content = part.read_bytes()
        part.write_bytes(content[:10] + bytes([content[10] ^ 1]) + content[11:])
        with pytest.raises(InputError, match=f"{part.parent.name}.{part.name} is damaged"):
            open_results(copy)
        part.write_bytes(content)
    assert open_results(copy).summary["complete"]


@pytest.mark.slow
def test_a_part_lost_after_opening_is_refused_and_the_cure_works(copy, whole):
    results = open_results(copy)
    (copy / "ledger.parquet/day-00002.parquet").unlink()
    with pytest.raises(InputError, match=r"day-00002\.parquet is missing"):
        len(results.statements)
    assert run(STUDY, copy, force=True).statements.equals(whole.statements)


@pytest.mark.slow
def test_no_day_of_an_earlier_versions_tables_can_go_missing(earlier):
    for part in sorted(earlier.glob("*.parquet/*")):
        hidden = part.rename(part.with_name(".hidden"))
        with pytest.raises(InputError, match=part.parent.name):
            open_results(earlier)
        hidden.rename(part)


def test_a_run_that_an_earlier_version_left_unfinished_resumes(earlier, whole):
    resumed = run(STUDY, earlier, resume=True)
    assert resumed.summary["earlier_version_steps"] == 48
    assert resumed.summary["customers_outside_limits"] == 2
    for key in ("steps", "outside_steps", "owners_paid", "v_min_v", "frequency_hz"):
        assert resumed.summary[key] == pytest.approx(whole.summary[key]), key
    pd.testing.assert_frame_equal(resumed.ledger, whole.ledger)
    assert resumed.feeder.source_kvar.count() == 24, "too few for a peak in kVA"
    peak = f"Peak load</dt><dd>{resumed.feeder.source_kw.max():.0f} kW"
    assert peak in (earlier / "report.html").read_text(encoding="utf-8")


def test_places_that_an_earlier_version_did_not_store_are_not_undercounted(earlier):
    scenario = earlier / "scenario.toml"
    scenario.write_text(scenario.read_text().replace("detailed = true", "detailed = false"))
    summary = run(scenario, earlier, resume=True).summary
    assert summary["outside_steps"] > 0
    assert (summary["outside"], summary["customers_outside_limits"]) == ([], None)


def test_a_changed_figure_in_the_checkpoint_is_refused(copy):
    summary, checkpoint = copy / "summary.json", copy / "checkpoint.json"
    summary.write_text(summary.read_text().replace('"complete": true', '"complete": false'))
    checkpoint.write_text(checkpoint.read_text().replace('"steps": 48', '"steps": 43'))
    with pytest.raises(InputError, match=r"checkpoint\.json is damaged"):
        run(STUDY, copy, resume=True)


@pytest.mark.slow
def test_a_sweep_runs_a_damaged_case_again_and_its_table_is_checked(command, tmp_path):
    sweep = ("sweep", STUDY, *BRIEF, "--seeds", 1, "--workers", 1, "--out", tmp_path)
    assert command(*sweep)[0] == 0
    (part,) = tmp_path.glob("cases/*/feeder.parquet/*")
    part.unlink()
    _, printed, error = command(*sweep)
    assert f"{part} is missing" in error and "0 of them earlier" in printed and part.exists()
    (tmp_path / "sweep.csv").write_text((tmp_path / "sweep.csv").read_text()[:-30])
    assert "sweep.csv is damaged" in command("report", tmp_path)[2]


@pytest.mark.slow
def test_a_comparison_is_not_reported_with_another_runs_tables(command, tmp_path):
    assert command("compare", STUDY, *BRIEF, "--out", tmp_path)[0] == 0
    run(load_scenario(STUDY, {"time.hours": 2}), tmp_path / "day_ahead", force=True)
    assert "day_ahead holds another run" in command("report", tmp_path)[2]


@pytest.mark.slow
def test_every_writer_is_refused_while_a_run_writes(command, whole, tmp_path):
    folder, refusals = tmp_path / "uncontrolled", []

    def intrude(done, total):
        if done == 30:
            for call in ("run", "compare", "sweep --seeds 1", "capacity", "validate"):
                refusals.append(command(*call.split(), STUDY, "--out", folder, "--force"))
            refusals.append(command("run", STUDY, "--out", folder, "--resume"))
            refusals.append(command("compare", STUDY, "--out", tmp_path, "--force"))

    results = run(STUDY, folder, progress=intrude)
    assert [(status, "is in use" in error) for status, _, error in refusals] == [(2, True)] * 7
    assert results.summary == whole.summary
    assert [path.name for path in tmp_path.iterdir()] == ["uncontrolled"]
    assert not list(folder.glob(".*"))


@pytest.mark.slow
def test_a_users_world_holds_its_folder_until_the_run_ends(tmp_path):
    def world():
        return mosaik.World(time_resolution=3600, max_loop_iterations=600, skip_greetings=True)

    brief = load_scenario(STUDY, {"time.hours": 1})
    with world() as first, world() as second:
        parties = add_to_world(first, brief, tmp_path)
        with pytest.raises(InputError, match="is in use"):
            add_to_world(second, brief, tmp_path, force=True)
        first.run(parties.until, print_progress=False)
        assert run(brief, tmp_path, force=True).summary["complete"]


@pytest.mark.slow
def test_another_process_is_refused_and_a_killed_one_blocks_nobody(command, whole, tmp_path):
    waits = (
        "import sys, mosaik_nctc\n"
        "mosaik_nctc.run(*sys.argv[1:], progress=lambda done, _: done == 30 and input('day 2\\n'))"
    )
    arguments = [sys.executable, "-c", waits, STUDY, tmp_path]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        assert first.stdout.readline().strip() == b"day 2"
        status, _, error = command("run", STUDY, "--out", tmp_path, "--force")
        first.kill()
    assert (status, f"{tmp_path} is in use" in error) == (2, True)
    assert run(STUDY, tmp_path, resume=True).summary == whole.summary
