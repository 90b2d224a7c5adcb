"""A user's rule can price and bill each household's whole draw."""

import pandas as pd
import pytest

from mosaik_nctc import InputError, Rule, load_scenario, run
from tests.simulation.test_rules import BLIND, EVENING, rule, same, stepped

pytestmark = pytest.mark.slow

PER_KW_MONTH = 6.2
PER_KW_DAY = PER_KW_MONTH / 31


class DailyPeak(Rule):
    def announce_peaks(self, day):
        assert day.own_kw.shape == (len(day.households), len(day.times))
        self.whole_kw = self.own_kw = 0.0
        return PER_KW_DAY

    def charges(self, step):
        added_kw = self.whole_kw - self.own_kw
        self.whole_kw = step.household_kw.clip(lower=self.whole_kw)
        self.own_kw = step.own_kw.clip(lower=self.own_kw)
        return {"peak": PER_KW_DAY * (self.whole_kw - self.own_kw - added_kw)[::-1]}


def test_it_plans_and_bills_as_our_capacity_tariff_does(street):
    keys = BLIND | {"time.start": "2024-01-15T12:00:00", "aggregator.*.evs.count": 4}
    keys |= {"settlement.network_to_owners_pct": 100}
    ours = {"rules.capacity_tariff.price_per_kw_month": PER_KW_MONTH}
    ours = stepped(load_scenario(street, keys | ours))
    scenario = load_scenario(street, keys | {"rules.mine": DailyPeak()})
    mine = stepped(scenario)
    pd.testing.assert_frame_equal(mine.dispatch, ours.dispatch, atol=1e-6)
    assert list(mine.customers.device_bill) == pytest.approx(ours.customers.device_bill)
    assert mine.summary["network_charges"] > 0.1
    same(mine, run(scenario))


def test_a_series_is_read_by_its_names(street):
    def announce(day):
        return pd.Series(range(len(day.connections)), sorted(day.connections, reverse=True))

    terms = stepped(
        load_scenario(street, BLIND | EVENING | {"rules.a": rule(announce=announce)})
    ).terms
    price = terms.astype({"connection": str}).groupby("connection").price.mean()
    assert list(price) == list(range(len(price)))[::-1]


@pytest.mark.parametrize(
    ("hooks", "more", "said"),
    [
        ({"announce_peaks": lambda day: [1, 2]}, {}, r"one per household, \(\d+,\)"),
        ({"announce_peaks": lambda day: {"free_kw": 2}}, {}, "no `price_per_kw`"),
        ({"announce_peaks": lambda day: -1}, {}, "-1 as `price_per_kw` for "),
        ({"announce_peaks": lambda day: 1}, {"rules.capacity_tariff": {}}, "both price"),
        ({"charges": lambda step: {"fee": step.own_kw[1:]}}, {}, "does not name each"),
    ],
)
def test_mistakes_are_named(street, hooks, more, said):
    with pytest.raises(InputError, match=said):
        stepped(load_scenario(street, BLIND | EVENING | more | {"rules.mine": rule(**hooks)}))
