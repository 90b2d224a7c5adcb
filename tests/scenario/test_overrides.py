import pytest

from mosaik_nctc import InputError, load_scenario
from mosaik_nctc.scenario.overrides import parse_assignments


@pytest.mark.parametrize(
    "assignments",
    [
        ["*.evs={count=5}", "north.evs.count=40"],
        ["north.evs.count=1", "*.evs.count=5", "north.evs.count=40"],
        ["*.evs.count=5", "north.evs.count=40", "*.pv.peak_kw="],
    ],
)
def test_changes_apply_in_order_and_only_where_they_point(street, assignments):
    overrides = parse_assignments(f"aggregator.{text}" for text in assignments)
    aggregators = load_scenario(street, overrides).aggregator
    assert [(a.name, a.evs.count, a.pv) for a in aggregators] == [
        ("north", 40, None),
        ("south", 5, None),
    ]


def test_a_table_given_for_one_scenario_is_the_same_for_the_next(street):
    evs = {"count": 5}
    load_scenario(street, {"aggregator.north.evs": evs, "aggregator.north.evs.charger_kw": 11})
    assert evs == {"count": 5}


def test_the_weathers_format_is_not_taken_for_the_scenarios(street):
    with pytest.raises(InputError, match=r"weather\.format: 'csv' will not do\. Write a table"):
        load_scenario(street, {"weather.format": "csv"})
