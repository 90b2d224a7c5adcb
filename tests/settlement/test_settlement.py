import numpy as np
import pytest

from mosaik_nctc import load_scenario, run
from mosaik_nctc.results.accounts import gains
from mosaik_nctc.scenario.strategies import with_strategy
from mosaik_nctc.settlement.network import compensation, dynamic_tariff

EVERYTHING = {
    "prices.tariff": 0.03,
    "settlement.tariff_revenue_per_day": 12.0,
    "prices.imbalance": "two_price",
}


@pytest.fixture(scope="module")
def settled(street):
    return run(load_scenario(street, EVERYTHING))


def booked(results, item):
    return results.ledger.query("item == @item").amount.sum()


def drawn_and_agreed(results):
    """Per connection and hourly step."""
    place = results.devices[["device", "aggregator", "connection_name"]].rename(
        columns={"connection_name": "connection"}
    )
    drawn = results.dispatch.merge(place).groupby(["time", "aggregator", "connection"]).p_kw.sum()
    return results.schedule.merge(drawn.reset_index(), how="left").fillna({"p_kw": 0})


def test_each_statement_is_its_partys_ledger_entries(settled):
    ledger = settled.ledger
    for row in settled.statements.to_dict("records"):
        for item in set(ledger["item"]):
            mine = ledger[ledger["item"] == item]
            net = (
                mine.amount[mine.payee == row["party"]].sum()
                - mine.amount[mine.payer == row["party"]].sum()
            )
            assert row[item] == pytest.approx(net, abs=1e-9)
    totals = settled.statements.groupby("role").total.sum()
    summary = settled.summary
    assert totals.to_dict() == pytest.approx(
        {
            "aggregator": summary["aggregator_profit"],
            "dso": summary["dso_income"],
            "owner": -summary["owners_paid"],
        }
    )


def test_no_owner_pays_more_than_the_base_price(settled):
    assert settled.fairness.paid_per_kwh.max() <= settled.summary["base_price_per_kwh"]


def test_tariffs_raise_what_they_should(settled):
    assert booked(settled, "tariff") == pytest.approx(0.03 * settled.summary["delivered_kwh"])
    assert booked(settled, "dynamic_tariff") == pytest.approx(12)
    charged = settled.schedule.query("tariff_price > 0")
    assert np.ptp(charged.tariff_price / charged.congestion_price) < 1e-6


@pytest.mark.slow
def test_with_two_prices_no_imbalance_beats_the_day_ahead_price(settled, audit):
    market = settled.market
    premium = (market.consumed_kwh - market.bought_kwh) * (
        market.regulating_price - market.day_ahead_price
    )
    assert premium.min() > -1e-12
    assert premium.max() > 0
    assert audit(settled.folder, "--limits", "--served") == []


@pytest.mark.slow
def test_congestion_is_charged_on_everything_or_on_the_deviation(audit, street, settled):
    whole = drawn_and_agreed(settled)
    assert booked(settled, "congestion") == pytest.approx(whole.p_kw @ whole.congestion_price)
    paper = run(
        load_scenario(
            street,
            EVERYTHING | {"settlement.congestion": "deviation", "settlement.compensation": False},
        )
    )
    assert paper.dispatch.equals(settled.dispatch)
    assert booked(paper, "congestion") == pytest.approx(
        (whole.p_kw - whole.agreed_kw) @ whole.congestion_price
    )
    assert booked(paper, "compensation") == 0
    assert audit(paper.folder) == []


def test_the_dso_refunds_the_cost_of_rescheduling(settled):
    extra = (
        settled.market.eval("(bought_kwh - own_kwh) * day_ahead_price")
        .groupby(settled.market.aggregator)
        .sum()
    )
    assert booked(settled, "compensation") == pytest.approx(extra.clip(lower=0).sum(), abs=1e-6)
    assert booked(settled, "compensation") > 0
    # Energy that is only dropped is no rescheduling, and no saving either.
    assert compensation(np.array([4.0, 0]), np.array([2.0, 1]), np.array([1.0, 3])) == 2


def test_without_congestion_the_dynamic_tariff_is_flat():
    (tariff,) = dynamic_tariff([np.zeros((1, 3))], [np.array([[1.0, 3, 0]])], 8)
    assert tariff.tolist() == [[2, 2, 0]]


def test_payments_between_the_sides_cancel_in_the_total_gain(street, settled):
    baseline = run(with_strategy(load_scenario(street, EVERYTHING), "uncontrolled"))

    def outside_cost(results):
        losses = (
            results.feeder.loss_kw.to_numpy()
            @ results.market.groupby("time").day_ahead_price.first()
        )
        wholesale = booked(results, "day_ahead") + booked(results, "imbalance")
        return wholesale + losses + results.owner_costs.waiting_cost.sum()

    total = gains(settled.summary, baseline.summary)["total"]
    assert total == pytest.approx(outside_cost(baseline) - outside_cost(settled))


def test_electrical_distance_is_the_lines_resistance(street, tmp_path):
    (tmp_path / "two.dss").write_text(
        "new circuit.two basekv=0.4 r1=0 x1=1e-6 r0=0 x0=1e-6\n"
        "new line.a bus1=sourcebus.1 bus2=far.1 phases=1 rmatrix=[0.2] xmatrix=[0] cmatrix=[0]\n"
        "new load.far bus1=far.1 phases=1 kv=0.23 kw=1\nset voltagebases=[0.4]\ncalcv\n"
    )
    results = run(load_scenario(street, {"grid.feeder": tmp_path / "two.dss", "time.hours": 1}))
    assert results.fairness.sag_pu_per_kw.to_numpy() == pytest.approx(
        1e3 * 0.2 / (400**2 / 3), rel=1e-4
    )


def test_the_statement_command_prints_the_sides_and_the_tables(command, settled):
    status, out, _ = command("statement", settled.folder)
    assert status == 0
    assert f"{settled.summary['aggregators']['north']['profit']:.2f}" in out
    assert "farthest third" in out
    assert len(command("statement", settled.folder, "--parties")[1].splitlines()) == 1 + 3 + 22
    assert len(command("statement", settled.folder, "--locations")[1].splitlines()) == 1 + 22
