"""A new rule is one class, and nothing else has to know of it."""

import numpy as np
import pandas as pd
import pytest

from mosaik_nctc import InputError, Simulation, load_scenario, run
from mosaik_nctc._settings import Settings
from mosaik_nctc.mechanisms import registry
from mosaik_nctc.mechanisms.realtime.requests import Caps
from mosaik_nctc.mechanisms.rule import Charge, Rule
from mosaik_nctc.mechanisms.terms import NetworkTerms
from mosaik_nctc.results.accounts import gains
from mosaik_nctc.settlement.ledger import DSO

BLIND = {"day_ahead.method": "price_only", "real_time.method": "schedule"}


class NightLevy(Rule):
    """Dear from 01:00 to 04:00, at most `most_kw` per connection, and a bonus that grows."""

    class Table(Settings):
        per_kwh: float
        most_kw: float = 99.0

    days = 0

    def announce(self, day, grid):
        self.days += 1
        hour = grid.axis.clock_hours(grid.axis.starts_s(day.first, day.horizon_end)) % 24
        price = self.table.per_kwh * ((hour >= 1) & (hour < 4))
        return NetworkTerms(price=np.tile(price, (len(grid.connections), 1)))

    def curtail(self, asked, grid):
        return Caps(np.minimum(asked.power_kw, self.table.most_kw))

    def charges(self, reading, terms):
        bonus = np.zeros(len(reading.device_kw))
        bonus[[own.start for own in self.customers.aggregators.values()]] = -0.01 * self.days
        return [*super().charges(reading, terms), Charge("bonus", bonus)]

    def assumptions(self):
        return ["Nights carry a levy."]

    def save(self):
        return {"days": self.days}

    def restore(self, state):
        self.days = state["days"]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(registry.RULES, "levy", NightLevy)


def night_kwh(results):
    market = results.market
    return market.consumed_kwh[market.time.dt.hour.between(1, 3)].sum()


@pytest.mark.parametrize("method", [BLIND, {}], ids=["alone", "beside the negotiation"])
def test_its_payment_is_booked_and_the_gains_still_add_up(street, method):
    levied = load_scenario(street, method | {"rules.levy.per_kwh": 0.005})
    before, after = run(load_scenario(street, method)), run(levied)
    paid = after.ledger.groupby("item").amount.sum()
    assert paid.levy == pytest.approx(0.005 * night_kwh(after))
    assert paid.levy > 0
    assert paid.bonus == pytest.approx(-2 * 24 * 0.01)
    dso = after.statements.set_index("party").total[DSO]
    assert after.summary["dso_income"] == pytest.approx(dso)

    def real_cost(results):  # all else is a transfer
        wholesale = results.ledger.query("item in ('day_ahead', 'imbalance')").amount.sum()
        return wholesale + results.summary["loss_cost"] + results.summary["waiting_cost"]

    total = gains(after.summary, before.summary)["total"]
    assert total == pytest.approx(real_cost(before) - real_cost(after), abs=1e-9)
    assert "Nights carry a levy." in after.summary["assumptions"]

    simulation = Simulation(levied)
    while not simulation.done:
        simulation.step()
    pd.testing.assert_frame_equal(simulation.results().ledger, after.ledger, check_exact=True)


def test_devices_plan_against_its_terms_and_keep_its_caps(street):
    free = run(load_scenario(street, BLIND))
    ruled = run(load_scenario(street, BLIND | {"rules.levy": {"per_kwh": 1.0, "most_kw": 5.0}}))
    assert night_kwh(free) > 100
    assert ruled.market.bought_kwh[ruled.market.time.dt.hour.between(1, 3)].sum() == 0
    assert free.dispatch.p_kw.max() > 7 > 5 + 1e-9 >= ruled.dispatch.p_kw.max()


def test_what_it_remembers_outlasts_a_stop(street, tmp_path):
    scenario = load_scenario(street, BLIND | {"rules.levy.per_kwh": 0.005, "time.days": 2})

    def stop(done, total):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(scenario, tmp_path, progress=stop)
    ledger = run(scenario, tmp_path, resume=True).ledger
    assert ledger.query("item == 'bonus'").amount.sum() == pytest.approx(-2 * 24 * (0.01 + 0.02))


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"levi": {}}, "no rule has a table 'levi'. Did you mean 'levy'"),
        ({"admm": {}}, "day_ahead.method"),
        ({"levy": {"per_kwh": 1, "most": 2}}, "levy.most"),
    ],
)
def test_an_unknown_rule_or_key_is_refused(street, rules, words):
    with pytest.raises(InputError, match=words):
        load_scenario(street, {"rules": rules})
