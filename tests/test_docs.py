"""The manual says what the code does."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import mosaik_nctc
from mosaik_nctc.results.summary_keys import SUMMARY_KEYS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def follow(page, command):
    """Runs a page's commands and Python in order. Gives how many there were."""
    done = 0
    for language, code in blocks(page):
        if language == "python":
            exec(code, {})
            done += 1
        for line in code.splitlines() if language == "sh" else ():
            if line and not line.startswith("#") and ".venv/bin/pytest" not in line:
                status, _, error = command(*shlex.split(line.rpartition("mosaik-nctc ")[2]))
                assert status == 0, (line, error)
                done += 1
    return done


@pytest.mark.slow
def test_the_readmes_commands_run(command, tmp_path, monkeypatch):
    # Installing, and the test command itself, are what .ci/run does.
    shutil.copytree(ROOT / "opendss_models/four_wire", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert follow(ROOT / "README.md", command) == 3


@pytest.mark.slow
def test_the_tutorial_runs(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow(ROOT / "docs/tutorial.md", command) == 8
    assert (tmp_path / "first/report.html").is_file()


def test_the_devices_example_is_a_valid_aggregator(street, tmp_path):
    start = street.read_text(encoding="utf-8").partition("[[aggregator]]")[0]
    (tmp_path / "s.toml").write_text(start + blocks(ROOT / "docs/devices.md")[0][1])
    feeder = mosaik_nctc.load_scenario(street).grid.feeder
    assert mosaik_nctc.load_scenario(tmp_path / "s.toml", {"grid.feeder": feeder}).aggregator[0].pv


def test_the_reference_pages_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        stored = (ROOT / "docs" / name).read_text(encoding="utf-8")
        assert stored == text, "run python docs/generate.py"
        assert "|  |" not in text, f"{name} has an entry without a description"


@pytest.mark.slow
def test_every_key_of_the_summary_is_explained(street):
    summary = mosaik_nctc.run(mosaik_nctc.load_scenario(street, {"time.hours": 1})).summary
    assert set(summary) == {key for keys in SUMMARY_KEYS for key in keys.split()}


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    rows = "".join(re.findall(r"^\| (?:Functions|Classes) \|.*", page, re.M))
    assert sorted(re.findall(r"`(\w+)`", rows)) == sorted(mosaik_nctc.__all__)
    assert all(callable(getattr(mosaik_nctc, name)) for name in mosaik_nctc.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        file = page.parent / target if target else page
        assert file.is_file(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
