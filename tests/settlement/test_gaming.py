"""Each cheat against the same run with honest parties. Money is profit, and steps are hourly."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mosaik_nctc import load_scenario, run
from mosaik_nctc.results.accounts import gains
from mosaik_nctc.settlement.network import Agreement, within
from mosaik_nctc.settlement.scarcity import without_penalty
from tests.replay import money
from tests.replay.folder import Folder

CHEATS = str(Path(__file__).parents[1] / "cases" / "gaming" / "cheats.py")
GUEST = {
    "start": "%(python)s %(file)s --simulate %(addr)s",
    "file": str(Path(__file__).parents[2] / "scenarios" / "own_simulator.py"),
}
HOURLY = {"time.step_minutes": 60}
SCHEDULE = HOURLY | {"real_time.method": "schedule"}
EV_ERRORS = ("ev_time_error_minutes", "ev_energy_error_pct")
ONE_CAR = {
    "count": 1,
    "charger_kw": 11,
    "km_per_day": 50,
    "kwh_per_km": 0.2,
    "arrival": "18:00:00",
    "departure": "06:00:00",
    **dict.fromkeys(("km_spread_pct", "arrival_spread_minutes", "departure_spread_minutes"), 0),
}


def cheating(aggregator, name, **options):
    return {f"aggregator.{aggregator}.policy": {"file": CHEATS, "name": name, "options": options}}


def profits(results):
    return {name: own["profit"] for name, own in results.summary["aggregators"].items()}


def assert_no_gain(honest, cheated, cheat):
    assert profits(cheated)[cheat] <= 1.01 * profits(honest)[cheat]
    assert min(profits(cheated).values()) > 0
    assert list(money.faults(Folder(cheated.folder))) == []


@pytest.fixture(scope="module")
def danish(simulate):
    return cache(lambda how: simulate("danish-lv", SCHEDULE | {"settlement.congestion": how}))


@pytest.mark.slow
def test_a_false_opening_earns_no_compensation(simulate, shared):
    scenario = shared / "scenarios" / "european_lv.toml"
    keys = SCHEDULE | {
        "aggregator.*.evs.count": 8,
        "time.start": "2024-09-07T12:00:00",
        "prices.regulating": None,
    }
    cheated = simulate(scenario, keys | cheating("north", "FalseOpening"))
    assert_no_gain(simulate(scenario, keys), cheated, "north")
    assert cheated.summary["dso_income"] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("congestion", "cheat", "name", "options"),
    [
        ("whole", "fo1", "Overbooking", {}),
        ("deviation", "fo1", "Overbooking", {}),
        ("deviation", "fo2", "Overbooking", {"factor": 1.05}),
        ("whole", "fo2", "DearBooking", {}),
        ("whole", "fo1", "Overbooking", {"factor": 0.7}),
        ("whole", "fo2", "Overbooking", {"factor": 0.0}),
        ("whole", "fo2", "Overbooking", {"factor": 0.9}),
        ("whole", "fo2", "Withholding", {}),
        ("deviation", "fo2", "Overbooking", {"factor": 0.7}),
    ],
)
def test_a_false_booking_does_not_pay(simulate, danish, congestion, cheat, name, options):
    keys = SCHEDULE | {"settlement.congestion": congestion} | cheating(cheat, name, **options)
    cheated = simulate("danish-lv", keys)
    assert_no_gain(danish(congestion), cheated, cheat)
    books = cheated.summary["aggregators"][cheat]
    assert sum(books.get(item, 0) for item in ("compensation", "congestion", "losses")) <= 1e-9
    gained = gains(cheated.summary, honest := danish(congestion).summary)["total"]
    assert gained == pytest.approx(honest["social_cost"] - cheated.summary["social_cost"])


@pytest.mark.parametrize("congestion", ["whole", "deviation"])
def test_a_false_opening_costs_compensation(simulate, danish, congestion):
    keys = SCHEDULE | {"settlement.congestion": congestion} | cheating("fo2", "FalseOpening")
    cheated = simulate("danish-lv", keys)
    assert_no_gain(danish(congestion), cheated, "fo2")
    assert cheated.summary["compensation"] < danish(congestion).summary["compensation"] - 3


def test_hidden_demand_pays_the_price_that_it_would_have_caused(simulate, street):
    """One car needs 2.5 hours of its envelope, so its price is set by the third cheapest hour."""
    fleet = {"name": "one", "evs": ONE_CAR}
    keys = SCHEDULE | {"aggregator": [fleet], "grid.flexible_cap_kw": 4, "day_ahead.losses": False}
    keys |= {"day_ahead.smoothing": 1e-3}
    fleet["policy"] = {"file": CHEATS, "name": "Overbooking", "options": {"factor": 0.0}}
    results = simulate(street, keys | {f"forecast.{key}": 0 for key in EV_ERRORS})
    home = results.market.time.dt.hour.isin([*range(18, 24), *range(6)]).to_numpy()
    price = results.market.day_ahead_price.to_numpy()[home]
    due = (np.sort(price)[2] - price).clip(0)
    assert results.schedule.congestion_price.max() == 0 < due.max()
    assert results.schedule.withheld_price[home].to_numpy() == pytest.approx(
        due, abs=0.05 * due.max()
    )


@pytest.mark.slow
def test_hiding_feed_in_does_not_pay_even_where_it_leaves_no_price(simulate):
    honest = simulate("summer-street", SCHEDULE)
    cheated = simulate("summer-street", SCHEDULE | cheating("sun", "Overbooking", factor=0.55))
    assert cheated.schedule.congestion_price.min() == 0 > honest.schedule.congestion_price.min()
    assert profits(cheated)["sun"] < profits(honest)["sun"]
    assert list(money.faults(Folder(cheated.folder))) == []


def test_feed_in_that_has_room_is_free_booked_or_not(simulate, street):
    fleet = {"name": "one", "pv": {"count": 1, "peak_kw": 3}}
    fleet["policy"] = {"file": CHEATS, "name": "Overbooking", "options": {"factor": 0.5}}
    results = simulate(street, SCHEDULE | {"aggregator": [fleet]})
    assert results.schedule.agreed_kw.min() < 0
    assert (results.schedule.withheld_price == 0).all()


@pytest.mark.slow
def test_a_day_without_agreement_is_not_free_for_the_one_who_prevented_it(simulate, danish):
    keys = SCHEDULE | {"day_ahead.on_no_agreement": "fall_back", "day_ahead.max_rounds": 30}
    cheated = simulate("danish-lv", keys | cheating("fo2", "Swinging"))
    assert cheated.summary["fallback_days"] == 1
    assert_no_gain(danish("whole"), cheated, "fo2")


@pytest.mark.slow
def test_an_honest_plan_earns_the_same_whoever_makes_it(simulate, danish):
    """The simulator plans with code of its own, and the policy differs by a rounding."""
    keys = SCHEDULE | {"settlement.congestion": "deviation"}
    for results in (
        run(load_scenario("danish-lv", keys | {"aggregator.fo1.simulator": GUEST})),
        simulate("danish-lv", keys | cheating("fo1", "Overbooking", factor=1 - 1e-6)),
    ):
        assert results.schedule.backed_kw.isna().all()
        assert profits(results) == pytest.approx(profits(danish("deviation")), rel=1e-4)


@pytest.mark.slow
def test_an_honest_simulator_is_not_blamed_for_a_day_without_agreement():
    keys = SCHEDULE | {"day_ahead.on_no_agreement": "fall_back", "day_ahead.max_rounds": 5}
    results = run(load_scenario("four-wire", keys | {"aggregator.north.simulator": GUEST}))
    assert results.summary["fallback_days"] == 1
    assert results.summary["network_charges"] == 0


def test_honest_parties_pass_the_audit_and_keep_their_refund(danish):
    results = danish("deviation")
    assert results.schedule.backed_kw.isna().all()
    assert results.summary["compensation"] > 10 > abs(results.summary["network_charges"])


@pytest.mark.slow
def test_a_watt_more_does_not_leave_owners_unpaid(simulate):
    honest, cheated = (
        simulate("four-wire", HOURLY | keys) for keys in ({}, cheating("north", "OneWatt"))
    )
    assert_no_gain(honest, cheated, "north")
    paid = cheated.summary["reimbursement"]
    assert paid == pytest.approx(honest.summary["reimbursement"], rel=0.01)


@pytest.mark.slow
def test_a_users_simulator_pays_owners_on_their_curves(street):
    own = Path(__file__).parents[1] / "simulators" / "faulty_guest.py"
    guest = {"start": "%(python)s %(file)s %(addr)s pass", "file": str(own)}
    fleet = {"name": "one", "evs": {"count": 4}, "simulator": guest}
    keys = {"time.hours": 9, "aggregator": [fleet], "grid.flexible_cap_kw": 15}
    results = run(load_scenario(street, keys))
    # The price on a straight curve pays twice the area under it, but for cars that come mid-step.
    area = results.summary["waiting_cost"]
    assert results.summary["reimbursement"] == pytest.approx(2 * area, rel=0.05)
    assert area > 0


@pytest.mark.slow
def test_an_owner_gains_nothing_by_a_steep_curve(simulate):
    def paid_and_borne(stated, **keys):
        others = [800.0, 1200.0, 1600.0, 400.0] * 5
        keys |= {"aggregator.fo1.evs.response": [stated, *others]}
        results = simulate("danish-lv", HOURLY | keys)
        paid = results.statements.set_index("party").reimbursement["fo1.ev1"]
        as_stated = results.owner_costs.set_index("device").waiting_cost["fo1.ev1"]
        return paid, as_stated * stated / 400, results.reductions.price.max()

    (paid, borne, _), (cheats_pay, cheat_bore, _) = paid_and_borne(400.0), paid_and_borne(1.0)
    assert cheats_pay - cheat_bore < paid - borne
    assert paid_and_borne(50.0, real_time={"price_cap_per_kwh": 0.01})[2] == 0.01


@pytest.mark.slow
def test_no_payment_follows_the_penalty_on_unserved_energy(simulate, street):
    scarce = {"grid.flexible_cap_kw": 6, "aggregator.*.evs.count": 6, "day_ahead.tolerance": 1e-3}
    low, high = (
        simulate(street, scarce | {"day_ahead.unserved_price": penalty}) for penalty in (20, 2000)
    )
    assert low.summary["planned_unserved_kwh"] > 10
    items = (own.ledger.groupby("item").amount.sum().to_dict() for own in (low, high))
    assert next(items) == pytest.approx(next(items), rel=0.05, abs=0.05)
    assert min(profits(high).values()) > 0


@pytest.mark.slow
def test_batteries_relieve_a_scarce_network_whatever_price_is_paid(simulate, street):
    keys = {
        "grid.flexible_cap_kw": 4,
        "aggregator.*.evs.count": 4,
        "aggregator.south.batteries": {"count": 2, "wear_per_kwh": 0.02},
        "day_ahead.tolerance": 1e-2,
        "settlement.time_value_per_kwh": 0.2,
    }
    unpaid, paid = (
        simulate(street, keys | {"settlement.base_price_per_kwh": price}) for price in (0.001, 0.2)
    )
    assert unpaid.schedule.congestion_price.max() == 0 < paid.schedule.congestion_price.max()
    assert unpaid.summary["wear_cost"] > 0
    assert unpaid.summary["unmet_kwh"] == pytest.approx(paid.summary["unmet_kwh"], rel=0.01)


PRICES = arrays(float, (3, 4), elements=st.floats(-3, 3))


@given(PRICES, st.floats(10, 1e4))
def test_prices_stand_unless_they_show_the_penalty(real, penalty):
    day_ahead = np.array([1.0, 0.2, -0.5, 2.5])
    assert without_penalty(real, day_ahead, 2.0, 20.0) is real
    paid = without_penalty(real + penalty, day_ahead, 2.0, 20.0)
    assert (paid >= 0).all()
    assert (paid + day_ahead).max(0) == pytest.approx([2, 2, 2, 2.5])


@given(PRICES, PRICES, PRICES, PRICES)
def test_an_audited_booking_that_goes_unused_earns_nothing(agreed, feasible, price, drawn):
    def charged(drawn_kwh, backed_kwh):
        agreement = Agreement(agreed, price, 0 * price, 0 * price, 0.0, True, backed_kwh)
        return agreement.charges(0, drawn_kwh, 0.0)["congestion"]

    backed = within(agreed, feasible)
    assert (charged(np.zeros(3), backed) >= 0).all()
    assert (charged(drawn[:, 0], backed) >= charged(drawn[:, 0], None)).all()
