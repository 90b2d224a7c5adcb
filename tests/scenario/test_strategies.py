import json

import pytest

from mosaik_nctc import InputError, load_scenario, open_results, run
from mosaik_nctc.scenario.schema import as_document, notes_of
from mosaik_nctc.scenario.strategies import strategies_of, with_strategy

OWN = {"day_ahead": {"method": "uniform"}, "real_time": {"method": "direct", "dso_check": True}}
MINE = {
    "mine": {
        "about": "Managed.",
        "strategy": "dimming",
        "rules": {"dimming": {"energy_manager": True}, "time_of_use": {}},
        "aggregator.north.evs.charger_kw": 11,
    }
}


def methods(scenario):
    return scenario.day_ahead.method, scenario.real_time.method, scenario.real_time.dso_check


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("uncontrolled", ("price_only", "uncontrolled", None)),
        ("price_only", ("price_only", "schedule", None)),
        ("day_ahead", ("uniform", "schedule", True)),
        ("transactive", ("uniform", "market", True)),
    ],
)
def test_an_overriding_strategy_replaces_the_methods_of_a_file(document, name, expected):
    overridden = load_scenario(document | OWN, {"strategy": name})
    assert (overridden.strategy, methods(overridden)) == (name, expected)
    assert with_strategy(load_scenario(document | OWN), name) == overridden


def test_a_scenario_without_a_negotiation_gets_admm(document):
    blind = load_scenario(document | {"strategy": "uncontrolled"})
    assert methods(with_strategy(blind, "day_ahead")) == ("admm", "schedule", None)


def test_a_later_override_changes_a_strategy_and_takes_its_name_away(document):
    named = document | {"strategy": "price_only"}
    for source in (named, load_scenario(named)):
        changed = load_scenario(source, {"real_time.method": "market"})
        assert (changed.strategy, methods(changed)) == (None, ("price_only", "market", None))
        assert load_scenario(source, {"seed": 4}).strategy == "price_only"
    assert methods(load_scenario(named, {"strategy": None})) == ("admm", "market", None)


def test_an_override_that_a_later_strategy_replaces_is_named(document):
    scenario = load_scenario(document, {"real_time.dso_check": True, "strategy": "price_only"})
    (note,) = notes_of(scenario)
    assert scenario.real_time.dso_check is None and "real_time.dso_check" in note
    assert not notes_of(load_scenario(document | OWN, {"strategy": "price_only"}))


def test_a_file_may_not_contradict_its_strategy(document):
    with pytest.raises(InputError, match=r'real_time.method: "direct" contradicts .* "market"'):
        load_scenario(document | OWN | {"strategy": "transactive"})


@pytest.mark.parametrize("name", ["transactiv", 3, ["price_only"]])
def test_an_unknown_strategy_is_refused_with_the_choices(document, name):
    for arguments in [(document | {"strategy": name},), (document, {"strategy": name})]:
        with pytest.raises(InputError, match=r"strategy: there is no .* Choose from uncontrolled"):
            load_scenario(*arguments)


def test_a_first_scenario_runs_under_a_strategy_and_again_from_its_folder(
    document, command, tmp_path, assert_same_tables
):
    study, out = tmp_path / "study.toml", tmp_path / "out"
    assert command("init", document["grid"]["feeder"], "--out", study)[0] == 0
    short = ["--set", "time.hours=8", "--set", "time.step_minutes=60"]
    assert command("run", study, *short, "--set", "strategy=uncontrolled", "--out", out)[0] == 0
    loaded = load_scenario(study, {"time.hours": 8, "time.step_minutes": 60})
    stored = load_scenario(out / "scenario.toml")
    assert as_document(stored) == as_document(with_strategy(loaded, "uncontrolled"))
    assert methods(stored) == ("price_only", "uncontrolled", None)
    assert_same_tables(open_results(out), run(stored))


@pytest.mark.parametrize(
    "words",
    [
        ["compare", "--strategies", "capped"],
        ["capacity", "--strategy", "capped"],
        ["plan", "--set", 'plan.strategies=["capped"]'],
        ["sweep", "--vary", "strategy=uncontrolled,day_ahead"],
    ],
)
def test_a_command_that_chooses_the_strategies_refuses_a_set_one(command, street, tmp_path, words):
    status, _, err = command(*words, street, "--set", "strategy=price_only", "--out", tmp_path)
    assert status == 2 and "--set strategy=price_only would be replaced" in err


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "compare",
        "capacity --placements 1 --max-count 2",
        "plan --set plan={until=2024-10-18,period_days=1,placements=1}",
    ],
)
def test_a_set_strategy_is_the_only_one_of_a_study(command, street, tmp_path, words):
    keys = ["--set", "strategy=capped", "--set", "aggregator.*.evs.count=1", "--workers", "1"]
    status, out, _ = command(*words.split(), street, *keys, "--out", tmp_path, "--json")
    names = [own if isinstance(own, str) else own["strategy"] for own in json.loads(out)]
    assert (status, names) == (0, ["capped"])


def test_every_strategy_starts_from_the_scenario_and_not_from_the_one_before(document):
    tuned = {"rules": {"dimming": {"floor_kw": 6.0}}, "strategies": MINE}
    scenario = load_scenario(document | tuned)
    for first in strategies_of(scenario):
        for second in strategies_of(scenario):
            direct = as_document(with_strategy(scenario, second))
            assert as_document(with_strategy(with_strategy(scenario, first), second)) == direct
    assert with_strategy(scenario, "dimming").rules["dimming"]["floor_kw"] == 6
    capped = with_strategy(scenario, "capped")
    assert capped.rules is None and "rules.dimming" in notes_of(capped)[0]


def test_in_a_file_other_rules_compose_with_the_strategy(document):
    scenario = load_scenario(document | {"strategy": "dimming", "rules": {"time_of_use": {}}})
    assert (scenario.strategy, set(scenario.rules)) == ("dimming", {"dimming", "time_of_use"})


def test_an_own_strategy_is_a_table_of_overrides(document):
    scenario = load_scenario(document | {"strategy": "mine", "strategies": MINE})
    assert scenario.strategy == "mine" and methods(scenario) == ("price_only", "schedule", None)
    assert scenario.rules["dimming"]["energy_manager"] and "time_of_use" in scenario.rules
    assert scenario.aggregator[0].evs.charger_kw == 11
    assert strategies_of(scenario)["mine"] == "Managed."


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"capped": {}}, "strategies.capped: the name is one of ours"),
        ({"../up": {}}, "will not do"),
        ({"mine": {"strategy": "dimmed"}}, "strategies.mine: strategy: .* Did you mean 'dimming'"),
        ({"mine": {"grid": {"v_min": 0.9}}}, "strategies.mine: grid.v_min: unknown key"),
        ({"mine": {"seed": 2}}, "strategies.mine: a strategy cannot set seed"),
    ],
)
def test_a_faulty_own_strategy_is_refused_before_any_runs(document, own, words):
    with pytest.raises(InputError, match=words):
        load_scenario(document | {"strategies": own})
