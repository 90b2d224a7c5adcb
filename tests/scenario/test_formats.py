import shutil
import tomllib
from copy import deepcopy
from pathlib import Path

import pytest
import tomli_w

from mosaik_nctc import InputError, load_scenario, run
from mosaik_nctc.scenario.migrations import LATEST_FORMAT, MIGRATIONS, with_defaults
from mosaik_nctc.scenario.nesting import tables
from mosaik_nctc.scenario.overrides import value_at
from mosaik_nctc.scenario.schema import Scenario, as_document

RELEASED = Path(__file__).parents[1] / "cases" / "format-1"
DEFAULTS = [
    ("prices.regulating_known", "now", "after"),
    ("day_ahead.on_no_agreement", "stop", "fall_back"),
    ("real_time.may_follow_plan", False, True),
    ("real_time.learn_cuts", False, True),
]


@pytest.mark.parametrize(("key", "old", "new"), DEFAULTS)
def test_each_format_has_its_own_default_and_takes_the_other(document, key, old, new):
    for number, own, other in [(1, old, new), (2, new, old)]:
        scenario = load_scenario(document | {"format": number})
        changed = load_scenario(scenario, {key: other})
        removed = load_scenario(changed, {key: None})
        values = [value_at(as_document(each), key) for each in (scenario, changed, removed)]
        assert values == [own, other, own]


@pytest.mark.parametrize("key", MIGRATIONS)
def test_a_migration_covers_each_format_and_starts_from_the_schemas_default(key):
    table, dot, name = key.rpartition(".")
    assert list(MIGRATIONS[key]) == list(range(1, LATEST_FORMAT + 1))
    assert MIGRATIONS[key][1] == dict(tables(Scenario))[table + dot].model_fields[name].default


def test_a_migration_reaches_the_aggregators_that_have_its_table():
    rows = {"aggregator.evs.charger_kw": {1: 7.4, 2: 11}, "seed": {1: 1, 2: 5}}
    document = {"aggregator": [{"evs": {}}, {"evs": {"charger_kw": 3}}, {"pv": {}}]}
    before = deepcopy(document)
    assert with_defaults(document, 2, Scenario, rows) == {
        "seed": 5,
        "aggregator": [{"evs": {"charger_kw": 11}}, {"evs": {"charger_kw": 3}}, {"pv": {}}],
    }
    assert document == before


@pytest.mark.parametrize("number", [3, "2", [2], None])
def test_an_unknown_format_is_refused(document, number):
    with pytest.raises(InputError, match="format: write `format = 2`"):
        load_scenario(document, {"format": number})


def test_a_first_scenario_has_the_latest_format(document, command, tmp_path):
    command("init", document["grid"]["feeder"], "--out", tmp_path / "s.toml")
    assert load_scenario(tmp_path / "s.toml").day_ahead.on_no_agreement == "fall_back"


@pytest.fixture
def stopped(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "case") / "stopped"


def test_a_folder_resumes_as_format_1_in_the_keys_that_it_predates(stopped, monkeypatch):
    monkeypatch.chdir(stopped)  # the report looks for the feeder of this edited folder from here
    stored = tomllib.loads((stopped / "scenario.toml").read_text())
    del stored["forecast"], stored["prices"]["regulating_known"]
    assert "on_no_agreement" not in stored["day_ahead"]
    (stopped / "scenario.toml").write_text(tomli_w.dumps(stored | {"format": 2}))
    same_run = {"strategy": "uncontrolled", "seeds.prices": 1}
    scenario, steps = load_scenario(stopped.parent / "three-days.toml", same_run), []
    results = run(scenario, stopped, resume=True, progress=lambda done, _: steps.append(done))
    assert results.summary["complete"] and min(steps) >= 48


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"format": 2}, "prices.regulating_known was now, and is after"),
        ({"seeds.behaviour": 2}, "seeds.behaviour was not set, and is 2"),
    ],
)
def test_a_new_key_that_changes_the_run_is_refused_on_resuming(stopped, overrides, said):
    with pytest.raises(InputError, match=said):
        run(load_scenario(stopped.parent / "three-days.toml", overrides), stopped, resume=True)
