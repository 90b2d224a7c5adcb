"""Sentences that keep a reader from believing the wrong thing."""

import pytest

from mosaik_nctc import load_scenario
from mosaik_nctc.report.capacity import crowding
from mosaik_nctc.report.run import methods_in_brief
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


def test_a_capacity_of_many_cars_for_each_load_says_so():
    def said(evs, **trial):
        return crowding({"uncontrolled": {"evs": evs, "placements": [{"trials": [trial]}]}})

    assert "31 loads, so 239 EVs are 7.7 for each" in said(239, customers=31)[0]
    assert said(62, customers=31) == said(239) == []
