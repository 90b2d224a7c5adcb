"""The manual says what the code does."""

import re
import runpy
import shlex
import shutil
from itertools import pairwise
from pathlib import Path

import pytest

import mosaik_nctc
from mosaik_nctc.results.summary_keys import SUMMARY_KEYS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(code):
    """Each call's arguments. Installing, and the test command itself, are what .ci/run does."""
    for line in code.replace("\\\n", " ").splitlines():
        for call in line.split("&&"):
            program, *arguments = shlex.split(call, comments=True) or [""]
            if (name := Path(program).name) == "mosaik-nctc":
                yield arguments
            else:
                installs = name in ("", "pip", "pytest", ".", "source") or "venv" in arguments
                assert installs, f"no test runs: {call}"


def follow(page, command):
    """Runs a page's commands and Python in order. Gives what each command printed, by its name,
    and each block's variables."""
    printed, variables = {}, []
    for language, code in blocks(page):
        assert language in ("sh", "python"), f"no test runs: {code}"
        if language == "python":
            variables.append({})
            exec(code, variables[-1])
        for arguments in commands(code) if language == "sh" else ():
            # Starting workers would cost more than these small studies do.
            alone = ["--workers=1"] * (arguments[0] in ("compare", "capacity", "plan", "sweep"))
            status, output, error = command(*arguments, *alone)
            assert status == 0, (arguments, error)
            printed[arguments[0]] = " ".join(output.split())
    return printed, variables


@pytest.mark.slow
def test_the_readmes_commands_run(command, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "opendss_models/four_wire", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    printed, _ = follow(ROOT / "README.md", command)
    assert printed
    assert any(tmp_path.rglob("report.html"))


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_says(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed, (run, alone, testbed) = follow(ROOT / "docs/tutorial.md", command)
    for written in ("remedies/report.html", "plan/report.html", "voltage.html", "mine.toml"):
        assert (tmp_path / written).is_file()
    assert "cannot tell" in printed["compare"]
    assert run["results"].summary["violation_steps"] > 0
    assert "EN 50160" in printed["quality"]
    farm_pu = [sum(step["Vm[pu]"].values()) for step in alone["recorded"].values()]
    assert len(farm_pu) == 4
    assert all(later < earlier for earlier, later in pairwise(farm_pu))
    assert testbed["summary"]["capped_kwh"] > 0
    assert testbed["summary"]["violation_steps"] == 0


@pytest.mark.slow
def test_a_frozen_plan_reaches_agreement_where_a_rival_gives_way():
    class Frozen:
        first_kw = None

        def plan(self, view):
            if self.first_kw is None:
                self.first_kw = view.default_kw.copy()
            return self.first_kw

    changes = {"time.step_minutes": 60, "aggregator.north.policy": Frozen()}
    results = mosaik_nctc.run(mosaik_nctc.load_scenario("four-wire", changes))
    plans = results.schedule
    moved_kw = (plans.agreed_kw - plans.own_kw).abs().groupby(plans.aggregator).max()
    assert moved_kw["north"] < 1e-6
    assert moved_kw["south"] > 1
    assert (results.limits.stage == "day_ahead").any()
    assert results.rounds.ac_ok.iloc[-1]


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
def test_the_code_that_a_page_names_exists(page):
    for path, names in re.findall(r"`(\w+/[\w/]+\.py):?([\w.]*)`", page.read_text("utf-8")):
        files = [file for file in (ROOT / "mosaik_nctc" / path, ROOT / path) if file.is_file()]
        assert files, path
        for name in filter(None, names.split(".")):
            defined = rf"(def|class) {name}\b|^{name}\b"
            assert re.search(defined, files[0].read_text("utf-8"), re.M), (path, name)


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
