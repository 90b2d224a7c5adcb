"""Where features meet: what each says of itself must stay true beside the others."""

from pathlib import Path

import pytest

from mosaik_nctc import Rule, compare, load_scenario, validate
from mosaik_nctc.results.verdict import scarcity
from mosaik_nctc.simulation.idle_keys import idle_key_notes
from mosaik_nctc.simulation.run import run_unreported
from mosaik_nctc.studies.batch.job import JobPacker
from tests import random_features

EVENING = {"time.start": "2024-10-15T19:00:00", "time.hours": 2, "aggregator.*.evs.count": 2}
OWN_RULE = {"file": random_features.OWN_CODE, "name": "Tightening"}


@pytest.fixture
def ran(street, tmp_path):
    return lambda keys: run_unreported(load_scenario(street, EVENING | keys), tmp_path, force=True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [9, 11])
def test_a_random_mix_passes_the_replay_and_resumes_on_mosaik(seed):
    assert random_features.trial(seed) == []


def test_devices_that_only_feed_in_have_no_peak_draw(ran):
    sunny = {"time.start": "2024-06-20T11:00:00", "aggregator.*.evs.count": 0}
    results = ran(sunny | {"strategy": "uncontrolled", "aggregator.north.pv.count": 2})
    assert results.feeder.flexible_kw.max() < 0
    assert results.summary["peak_flexible_kw"] == 0


def test_a_tariff_on_a_scarce_day_is_no_scarcity_price(ran):
    tight = {"strategy": "time_of_use", "rules.envelopes.import_kw": 2.0, "time.hours": 6}
    summary = ran(tight).summary
    assert summary["planned_unserved_kwh"] > 1 and summary["network_charges"] > 0
    assert scarcity(summary) == []


def test_a_strategys_file_is_an_input_only_of_its_own_runs(ran):
    own = {"strategies.tight": {"strategy": "price_only", "rules": {"tight": OWN_RULE}}}
    for strategy in ("uncontrolled", "tight"):
        inputs = ran(own | {"strategy": strategy}).summary["input_sha256"]
        assert (OWN_RULE["file"] in inputs) == (strategy == "tight")


class Flat(Rule):
    def __init__(self):
        self.price = 0.01

    def announce(self, day):
        return self.price


class Rising(Flat):
    def announce(self, day):
        self.price *= 2
        return self.price


class Counting:
    steps = 0

    def dispatch(self, view):
        self.steps += 1
        return view.default_kw


@pytest.mark.slow
def test_a_resumed_run_names_what_a_class_without_save_forgot(street, tmp_path):
    keys = {"time.hours": 26, "strategy": "uncontrolled", "aggregator.north.policy": Counting}
    scenario = load_scenario(street, EVENING | keys | {"rules.flat": Flat, "rules.rising": Rising})
    notes = random_features.resumed_on_mosaik(scenario, tmp_path).summary["assumptions"]
    rule, policy = (note for note in notes if "forgot" in note)
    assert "step 24, and rules.rising has no `save`, so it forgot its price" in rule
    assert "aggregator.north.policy has no `save`, so it forgot its steps" in policy


def test_a_strategy_that_knows_the_trips_or_changes_the_problem_is_marked(street, caplog):
    own = {
        "strategies.seer": {"strategy": "price_capped", "real_time": {"method": "direct"}},
        "strategies.cable": {"grid": {"edit": [{"line": "street2", "parallel": 2}]}},
        "strategies.levy": {"prices": {"tariff": 0.01}, "real_time": {"spare_hours": 2}},
    }
    scenario = load_scenario(street, EVENING | {"strategy": "price_only"} | own)
    compared = compare(scenario, ["seer", "cable", "levy"])
    assert compared.standings.strategy.iloc[-1] == "seer" and "seer is the" not in compared.verdict
    (caution,) = (note for note in compared.notes if "like for like" in note)
    assert "cable also sets grid.edit" in caution and "cable also sets" in caplog.text


def test_a_worker_gets_the_dsos_feeder_the_edits_and_the_rule(street, ran, tmp_path_factory):
    real, scratch = Path(load_scenario(street).grid.feeder), tmp_path_factory.mktemp("worker")
    (scratch / "lines.dss").write_text("edit line.street2 length=20\n")
    own = real.read_text().replace("Buscoords", "! ").replace("BusCoords", "! ")
    (scratch / "believed.dss").write_text(f"{own}\nredirect lines.dss\n")
    keys = {
        "strategy": "capped",
        "dso.feeder": str(scratch / "believed.dss"),
        "grid.edit": [{"load": "house5", "phase": 1}],
        "rules.own": OWN_RULE,
    }
    here, job = ran(keys), JobPacker().pack(load_scenario(street, EVENING | keys), True)
    (scratch / "lines.dss").unlink()
    there = job.run(scratch)
    assert there.summary["dso"] == here.summary["dso"] and here.summary["dso"]["error_pu"]
    assert "edits.dss" in there.folder


def test_a_validation_says_that_it_leaves_the_dsos_errors_out(ran):
    notes = validate(ran({"strategy": "capped", "dso.impedance_bias_pct": -30})).summary["notes"]
    assert "under [dso] come on top" in " ".join(notes)


@pytest.mark.parametrize(
    ("keys", "idle"),
    [
        ({"strategy": "envelopes"}, True),
        ({"strategy": "envelopes", "dso": {}}, False),
        ({"strategy": "price_only", "rules.own": OWN_RULE}, False),
    ],
)
def test_late_metering_is_idle_only_where_no_rule_reads_the_meters(street, keys, idle):
    scenario = load_scenario(street, keys | {"real_time.dso_metering": "last_step"})
    assert ("dso_metering" in " ".join(idle_key_notes(scenario))) == idle


def test_rules_that_reach_no_customer_are_named(street):
    scenario = load_scenario(street, {"strategy": "dimming", "aggregator.*.independent": True})
    assert "independent customers: rules.dimming" in " ".join(idle_key_notes(scenario))
