"""The winner of a comparison, against scipy's paired test and against drawn truths."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from mosaik_nctc.report.standings import standing_rows, verdict
from mosaik_nctc.results.contest import Contest
from mosaik_nctc.results.criteria import Criteria

RUN = {
    "complete": True,
    "currency": "EUR",
    "kinds": {"ev": 9, "heat_pump": 4, "pv": 2},
    "steps": 700,
    "finished_days": 5,
    "requested_kwh": 1000.0,
    "delivered_kwh": 1000.0,
    "pv_available_kwh": 200.0,
    **dict.fromkeys(("violation_steps", "outside_steps", "unmet_kwh", "unreachable_kwh"), 0),
    **dict.fromkeys(("discomfort_kh", "curtailed_kwh", "open_kwh"), 0.0),
}
WEATHER = np.array([100.0, 180.0, 60.0, 140.0, 90.0])
NOISE = np.array([0.3, -0.2, 0.1, -0.4, 0.2])


def contest(failing=(), **costs):
    """`failing` holds pairs of a strategy and a seed."""
    return Contest(
        [
            RUN
            | {"strategy": name, "seed": seed, "social_cost": cost, "criteria": asdict(Criteria())}
            | {"yardstick": name == "foresight", "faults": ["unmet"] * ((name, seed) in failing)}
            for name, own in costs.items()
            for seed, cost in enumerate(own)
        ]
    )


def test_pairing_finds_a_small_steady_gap_under_large_swings():
    dearer = WEATHER + 2 + NOISE
    found = contest(a=dearer, b=WEATHER, c=WEATHER + 9 - NOISE)
    row = found.standing("a")
    expected = stats.ttest_rel(dearer, WEATHER).confidence_interval(1 - 0.05 / 2)
    assert (row["extra_cost_low"], row["extra_cost_high"]) == pytest.approx(tuple(expected))
    alone = stats.ttest_1samp(dearer, 0).confidence_interval()
    assert (row["social_cost_low"], row["social_cost_high"]) == pytest.approx(tuple(alone))
    assert found.winner == "b"
    assert verdict(found)[0].startswith("Winner: b is the cheapest")


def test_among_equals_a_winner_is_named_by_chance_at_most_once_in_twenty():
    draws = np.random.default_rng(1).normal(100, 5, (400, 3, 4))
    assert np.mean([contest(a=a, b=b, c=c).winner is not None for a, b, c in draws]) <= 0.05


def test_neither_a_yardstick_nor_one_that_fails_on_a_single_seed_wins():
    found = contest([("cheap", 3)], foresight=WEATHER - 9, cheap=WEATHER - 5, sound=WEATHER)
    assert found.winner == "sound"
    rows = [found.standing(name) for name in sorted(found.runs, key=found.order)]
    assert [row["result"] == "wins" for row in rows] == [True] + [False] * (len(rows) - 1)
    assert {row["finding"] for row in rows} == {"decided"}
    assert "Cheaper, but failing: cheap (unmet energy)." in verdict(found)
    assert [row[:2] for row in standing_rows(found)[1:]] == [
        ["sound", "wins"],
        ["cheap", "fails on 1 of 5: unmet energy"],
        ["foresight", "yardstick, passes"],
    ]


@pytest.mark.parametrize(("worth", "told"), [(1.0, False), (3.0, True)])
def test_a_lead_that_rests_on_the_worth_of_stored_energy_says_so(worth, told):
    found = contest(a=WEATHER, b=WEATHER + 2)
    for own, other in zip(*found.runs.values(), strict=True):
        own["stored_worth"], other["stored_worth"] = worth, 0.0
    assert ("may decide the order" in " ".join(verdict(found))) == told


@pytest.mark.parametrize(("earned", "told"), [(-3.0, False), (1.0, False), (3.0, True)])
def test_a_lead_that_rests_on_the_regulating_price_says_so(earned, told):
    found = contest(a=WEATHER, b=WEATHER + 2)
    for own, other in zip(*found.runs.values(), strict=True):
        own |= {"energy_cost": 50.0, "wholesale_cost": 50.0 - earned}
        other |= {"energy_cost": 40.0, "wholesale_cost": 40.0}
    assert ("b would cost no more than a" in " ".join(verdict(found))) == told


@pytest.mark.parametrize(
    ("costs", "said"),
    [
        ({"a": [1.0], "b": [9.0]}, "One seed cannot tell"),
        ({"a": [1.0] * 4, "b": [9.0] * 4}, "the seeds vary nothing"),
        ({"a": WEATHER, "b": WEATHER + 0.1 + 3 * NOISE}, "5 seeds cannot tell"),
        ({"a": WEATHER, "b": WEATHER * 1.00001, "c": WEATHER + 5}, "b costs the same"),
        ({"foresight": WEATHER}, "no strategy but a yardstick"),
        ({"a": [None] * 2}, "counted no social cost"),
    ],
)
def test_data_that_cannot_tell_names_no_winner(costs, said):
    found = contest(**costs)
    assert found.winner is None
    assert said in verdict(found)[0]


@pytest.mark.parametrize(
    ("key", "most", "fault"),
    [
        ("violation_steps", 7, "violation"),
        ("unmet_kwh", 5, "unmet"),
        ("discomfort_kh", 0.5 * 4 * 5, "cold"),
        ("curtailed_kwh", 10, "curtailed"),
    ],
)
def test_a_run_passes_up_to_each_limit_and_no_further(key, most, fault):
    criteria = Criteria.of({"dso": {"risk_pct": 1}})
    assert [criteria.faults(RUN | {key: most + more}) for more in (0, 1)] == [[], [fault]]


def test_the_share_of_broken_steps_says_where_it_came_from():
    risky = {"dso": {"risk_pct": 1}}
    assert "1% (dso.risk_pct) of its steps" in Criteria.of(risky).describe(["ev"], 700)
    assert "no step has a violation" in Criteria.of(risky, 0).describe(["ev"], 700)
    assert Criteria.of({}).faults(RUN | {"violation_steps": 1}) == ["violation"]


def test_a_bad_first_day_is_no_failure_while_the_others_can_make_up_for_it():
    first = RUN | {"complete": False, "steps": 96, "finished_days": 1, "requested_kwh": 100.0}
    first |= {"violation_steps": 9, "unmet_kwh": 20.0, "discomfort_kh": 15.0}
    assert Criteria(1).certain_faults(first, 960, 10, most_kwh=5000) == []
    assert Criteria(1).certain_faults(first, 192, 2, 1000) == ["violation", "unmet", "cold"]
