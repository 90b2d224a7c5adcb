"""A figure that would mislead by itself comes with the words that correct it."""

import pandas as pd
import pytest

from mosaik_nctc import load_scenario, run
from mosaik_nctc.report.sweep_page import sweep_page
from mosaik_nctc.results.verdict import figures, verdict

BLIND = {"day_ahead.method": "price_only", "real_time.method": "schedule"}


@pytest.fixture(scope="module")
def feeding_in(street):
    """It ends at midnight, after batteries and cars have fed the evening peak."""
    stores = {"aggregator.north.batteries.count": 1, "aggregator.south.evs.v2g_share_pct": 100}
    few = {"time.hours": 12, "aggregator.*.evs.count": 2}
    return run(load_scenario(street, BLIND | few | stores))


def test_the_batteries_final_charge_leaves_out_the_cars(feeding_in):
    last = feeding_in.states.groupby("device").soc_pct.last()
    assert last["south.ev1"] > last["north.battery1"] + 10
    assert feeding_in.summary["final_soc_pct"] == last["north.battery1"]


def test_a_car_that_has_only_fed_in_has_no_price_per_kwh(feeding_in):
    sellers = feeding_in.fairness.query("delivered_kwh < 0")
    assert len(sellers)
    assert sellers[["paid_per_kwh", "network_price", "delay_hours"]].isna().all(axis=None)


def test_no_figure_is_minus_zero(feeding_in):
    assert "-0.00" not in figures(feeding_in.summary | {"network_charges": -1e-12}).values()


def test_charges_for_a_network_that_keeps_rooms_cold_are_called_scarcity_prices(street):
    winter = {"time.start": "2024-01-15T12:00:00", "time.hours": 2, "day_ahead.tolerance": 0.01}
    pumps = {"aggregator.*.evs.count": 0, "aggregator.north.heat_pumps.count": 1}
    capped = {"grid.flexible_cap_kw": 0.1, "real_time.method": "schedule"}
    summary = run(load_scenario(street, winter | pumps | capped)).summary
    assert 0 < summary["network_charges"] < summary["energy_cost"]
    assert "scarcity prices" in " ".join(verdict(summary))


@pytest.mark.slow
def test_the_terminal_says_what_a_comparisons_costs_and_counts_hide(command, street):
    evening = ["time.start=2024-10-15T19:00:00", "time.hours=1", "aggregator.*.evs.count=2"]
    settings = [f"--set={one}" for one in (*evening, "grid.v_min_pu=0.99")]
    printed = command("compare", street, *settings)[1]
    assert "different energy outstanding" in printed
    assert "would be broken with the devices off" in printed


def test_a_sweeps_report_says_so_too(feeding_in, tmp_path):
    case = {"seed": 1, "status": "done", "violated": "", "folder": feeding_in.folder}
    rows = [feeding_in.summary | case | {"inherited_violation_steps": 1}]
    pd.DataFrame(rows).to_csv(tmp_path / "sweep.csv")
    page = sweep_page(tmp_path, {"scenario": "street", "varied": {"seed": ["1"]}, "set": {}}).html()
    assert "In 1 case, plugged-in cars have energy outstanding" in page
    assert "In 1 case, a limit would be broken with the devices off" in page


def test_a_published_method_without_its_floor_does_not_claim_one(street):
    method = {"day_ahead.method": "uniform", "day_ahead.uniform.voltage": False}
    summary = run(load_scenario(street, method | {"time.hours": 1})).summary
    assert "holds only the cap, so" in " ".join(summary["assumptions"])
