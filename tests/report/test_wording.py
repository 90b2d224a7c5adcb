"""Sentences that keep a reader from believing the wrong thing."""

import pytest

from mosaik_nctc import load_scenario
from mosaik_nctc.report.capacity import crowding
from mosaik_nctc.report.run import methods_in_brief
from mosaik_nctc.results.network_verdict import outside_in_brief
from mosaik_nctc.results.verdict import assumed_under
from mosaik_nctc.scenario.schema import as_document


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"strategy": "uncontrolled"}, "uncontrolled in real time"),
        ({"strategy": "price_only"}, "price_only a day ahead, schedule in real time"),
        ({"strategy": "capped"}, "uncontrolled in real time, with the DSO's check"),
        (
            {"strategy": "dimming"},
            "price_only a day ahead, schedule in real time, with the rule dimming",
        ),
    ],
)
def test_a_run_is_named_for_what_its_devices_do(street, changes, words):
    assert methods_in_brief(as_document(load_scenario(street, changes))) == words


def test_the_worst_counts_of_several_runs_may_be_those_of_different_ones():
    runs = [
        {"steps": 672, "outside_steps": steps, "customers_outside_limits": customers}
        for steps, customers in ((7, 7), (4, 10), (0, None))
    ]
    assert outside_in_brief(*runs) == "7 of 672 steps, 10 customers"


def test_an_assumption_names_the_strategies_or_their_few_exceptions():
    notes = {
        name: {"assumptions": ["X."] * (name != "e") + ["Y."] * (name < "c")} for name in "abcde"
    }
    assert assumed_under(notes) == ["Under all but e: X.", "Under a, b: Y."]


def test_a_capacity_of_many_cars_for_each_load_says_so():
    def said(evs, **trial):
        return crowding({"uncontrolled": {"evs": evs, "placements": [{"trials": [trial]}]}})

    assert "31 loads, so 239 EVs are 7.7 for each" in said(239, customers=31)[0]
    assert said(62, customers=31) == said(239) == []
