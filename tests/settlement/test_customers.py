import io
import json
from pathlib import Path

import pandas as pd
import pytest

from tests.replay import money
from tests.replay.folder import Folder

STREET = {
    "time.hours": 20,
    "aggregator.*.evs.count": 4,
    "aggregator.north.heat_pumps": {"count": 1, "max_kw": 0.1},
    "aggregator.south.pv.count": 2,
    "grid.flexible_cap_kw": 15,
    "prices.tariff": 0.02,
    "day_ahead.tolerance": 0.01,
}
PASSED = {"settlement.network_to_owners_pct": 100, "settlement.savings_to_owners_pct": 50}


@pytest.fixture(scope="module")
def passed(simulate, street):
    return simulate(street, STREET | PASSED)


@pytest.mark.slow
def test_passing_through_moves_money_and_nothing_else(simulate, street, passed):
    kept = simulate(street, STREET)
    assert passed.dispatch.equals(kept.dispatch)
    for key in ("social_cost", "dso_income"):
        assert passed.summary[key] == kept.summary[key]
    assert list(money.faults(Folder(passed.folder))) == []
    owners = passed.statements.query("role == 'owner'")
    assert -owners.network_charge.sum() == pytest.approx(kept.summary["network_charges"])
    assert owners.savings.sum() > 0


def test_a_car_alone_on_its_connection_pays_the_price_there(passed):
    alone = passed.devices.drop_duplicates("connection_name", keep=False).device
    cars = passed.fairness.set_index("device").filter(alone, axis=0)
    billed = -passed.statements.set_index("party").network_charge[cars.index]
    assert cars.network_price.max() > 0
    assert list(billed) == pytest.approx(list(cars.delivered_kwh * (cars.network_price + 0.02)))


def test_with_all_passed_on_households_pay_the_whole_capacity_tariff(simulate, street):
    keys = {"strategy": "capacity_tariff", "aggregator.*.evs.count": 2}
    results = simulate(street, keys | {"settlement.network_to_owners_pct": 100})
    table = results.customers.set_index("household")
    received = results.statements.set_index("party").charging[results.devices.device]
    charging = received.groupby(results.devices.household.to_numpy()).sum()
    energy = table.own_kwh * results.summary["base_price_per_kwh"]
    tariff = table.bill - energy.sub(charging, fill_value=0)
    assert tariff.to_dict() == pytest.approx(
        results.peaks.groupby("household").charge.sum().to_dict()
    )


def test_every_household_has_a_row_and_the_rows_add_up(passed):
    table, summary = passed.customers.set_index("household"), passed.summary
    assert set(table.index) == set(passed.base_load.load)
    assert table.devices.sum() == 11
    assert table.device_bill.sum() == pytest.approx(summary["owners_paid"])
    assert table.own_kwh.sum() == pytest.approx(passed.feeder.base_kw.sum())
    for key in ("waiting_cost", "unmet_kwh", "discomfort_kh", "curtailed_kwh"):
        assert table[key].sum() == pytest.approx(summary[key]), key
    assert summary["discomfort_kh"] > 0
    assert (table.v_min_pu.min(), table.v_max_pu.max()) == (
        summary["v_min_pu"],
        summary["v_max_pu"],
    )
    without = table[table.devices == 0]
    assert without.v_min_pu.nunique() > 10
    assert list(without.bill) == pytest.approx(
        list(without.own_kwh * summary["base_price_per_kwh"])
    )


def test_the_command_prints_them_as_csv_or_json(command, passed):
    as_csv = pd.read_csv(io.StringIO(command("statement", passed.folder, "--customers")[1]))
    as_json = json.loads(command("statement", passed.folder, "--customers", "--json")[1])
    for table in (as_csv, pd.DataFrame(as_json)):
        pd.testing.assert_frame_equal(table, passed.customers, check_dtype=False)
    assert command("statement", passed.folder, "--customers", "--parties")[0] == 2


def test_what_a_folder_lacks_is_not_guessed(command, simulate, street):
    brief = simulate(street, {"time.hours": 1, "output.detailed": False})
    _, out, error = command("statement", brief.folder, "--customers", "--json")
    assert {(row["bill"], row["v_min_pu"]) for row in json.loads(out)} == {(None, None)}
    assert "output.detailed" in error
    earlier = Path(__file__).parents[1] / "cases" / "format-1" / "stored"
    status, _, error = command("statement", earlier, "--customers")
    assert (status, "Run the study again" in error) == (2, True)
