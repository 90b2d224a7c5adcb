"""The replay passes what is true, and names the subject of each thing that is not."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from mosaik_nctc import load_scenario, run
from tests import public_files
from tests.replay import faults
from tests.replay.folder import Folder

ROOT = Path(__file__).parents[2]
BLIND = {"day_ahead.method": "price_only", "real_time.method": "schedule"}
EVERY_ITEM = {
    "prices.tariff": 0.03,
    "settlement.tariff_revenue_per_day": 5.0,
    "grid.max_loading_pct": 60,
    "aggregator.north.heat_pumps": {"count": 2},
    "aggregator.south.batteries": {"count": 2, "wear_per_kwh": 0.001},
    "aggregator.south.pv": {"count": 2},
}


@pytest.fixture(scope="module")
def sound(street, tmp_path_factory):
    return run(load_scenario(street, EVERY_ITEM), tmp_path_factory.mktemp("sound")).folder


@pytest.fixture(scope="module")
def overloaded(street, tmp_path_factory):
    return run(load_scenario(street, BLIND), tmp_path_factory.mktemp("overloaded")).folder


def subjects(folder, **demands):
    return {line.partition(":")[0] for line in faults(folder, **demands)}


def in_table(name, change):
    def falsify(folder):
        (part,) = (folder / f"{name}.parquet").iterdir()
        change(pd.read_parquet(part)).to_parquet(part, index=False)

    return falsify


def raised(name, column, by, where=None):
    """The one value that is highest, of the rows that `where` selects."""

    def change(table):
        table.loc[(table.query(where) if where else table)[column].idxmax(), column] += by
        return table

    return in_table(name, change)


def in_summary(**added):
    def falsify(folder):
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        summary |= {key: summary[key] + more for key, more in added.items()}
        (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")

    return falsify


def copy_with(original, tmp_path, *changes):
    folder = shutil.copytree(original, tmp_path / "copy")
    for change in changes:
        change(folder)
    return folder


def later(table):
    return table.assign(arrival=table.departure - pd.Timedelta(minutes=5))


ITEMS = (
    "day_ahead imbalance charging heating feed_in reimbursement wear congestion losses tariff "
    "dynamic_tariff compensation"
)
FIGURES = (
    "v_min_pu v_max_pu max_loading_pct steps violation_steps inherited_violation_steps "
    "outside_steps delivered_kwh requested_kwh unmet_kwh open_kwh loss_kwh curtailed_kwh "
    "peak_flexible_kw energy_cost loss_cost aggregator_profit owners_paid dso_income "
    "network_charges compensation reimbursement wholesale_cost waiting_cost shortfall_cost "
    "wear_cost stored_worth social_cost"
)
LIES = {
    "feeder.v_min_pu": raised("feeder", "v_min_pu", 1e-4),
    "feeder.v_max_pu": raised("feeder", "v_max_pu", -1e-4),
    "feeder.max_loading_pct": raised("feeder", "max_loading_pct", -0.1),
    "feeder.source_kw": raised("feeder", "source_kw", 0.02),
    "feeder.loss_kw": raised("feeder", "loss_kw", float("nan")),
    "feeder.flexible_kw": raised("dispatch", "p_kw", -0.01),
    "feeder.base_kw": raised("base_load", "p_kw", 0.01),
    "feeder.violation": in_table("feeder", lambda table: table.assign(violation=True)),
    "feeder.inherited": in_table("feeder", lambda table: table.assign(inherited=True)),
    "steps": in_table("feeder", lambda table: table[:-1]),
    "voltages": raised("voltages", "v_pu", -1e-4),
    "loading": in_table("loading", lambda table: table.drop(table.loading_pct.idxmax())),
    "dispatch": in_table("dispatch", lambda table: table.replace("north.ev1", "nobody")),
    "devices.max_kw": raised("devices", "max_kw", -7),
    "market.consumed_kwh": raised("market", "consumed_kwh", 0.01),
    "sessions.stay": in_table("sessions", later),
    "sessions.delivered_kwh": raised("sessions", "delivered_kwh", -0.01),
    "sessions.requested_kwh": raised("sessions", "requested_kwh", -1),
    "ledger.tip": in_table("ledger", lambda table: table.replace("wear", "tip")),
    "ledger.curtailment": raised("states", "curtailed_kw", 1),
    **{
        f"ledger.{item}": raised("ledger", "amount", 0.001, f"item == '{item}'")
        for item in ITEMS.split()
    },
}


def test_a_true_folder_passes(sound):
    assert faults(sound, limits=True, served=True) == []


@pytest.mark.parametrize("subject", LIES)
def test_a_falsified_table_is_caught(sound, tmp_path, subject):
    assert subject in subjects(copy_with(sound, tmp_path, LIES[subject]))


def test_each_falsified_figure_of_the_summary_is_caught(sound, tmp_path):
    folder = copy_with(sound, tmp_path, in_summary(**dict.fromkeys(FIGURES.split(), 1)))
    assert subjects(folder) == {f"summary.{key}" for key in FIGURES.split()}


def test_a_payment_to_the_wrong_owner_is_caught_though_every_total_stays(sound, tmp_path):
    swap = {"north.ev1": "north.ev2", "north.ev2": "north.ev1"}
    folder = copy_with(sound, tmp_path, in_table("ledger", lambda t: t.replace({"payer": swap})))
    assert subjects(folder) == {"ledger.charging"}


def test_broken_limits_are_a_fault_only_on_demand(overloaded):
    steps = pd.read_parquet(overloaded / "feeder.parquet").v_min_pu.lt(0.95).sum()
    assert faults(overloaded) == []
    (only,) = faults(overloaded, limits=True)
    assert only.startswith(f"limits: {steps} steps")


def test_violations_that_are_hushed_up_everywhere_are_caught(overloaded, tmp_path):
    steps = int(pd.read_parquet(overloaded / "feeder.parquet").violation.sum())
    unmarked = in_table("feeder", lambda table: table.assign(violation=False))
    folder = copy_with(overloaded, tmp_path, unmarked, in_summary(violation_steps=-steps))
    assert subjects(folder, limits=True) == {"feeder.violation", "limits"}


def test_a_car_that_leaves_short_is_a_fault_only_on_demand(sound, tmp_path):
    hungrier = raised("sessions", "requested_kwh", 1, "ended")
    value = Folder(sound).summary["unmet_value_per_kwh"]
    short = in_summary(requested_kwh=1, unmet_kwh=1, shortfall_cost=value, social_cost=value)
    folder = copy_with(sound, tmp_path, hungrier, short)
    assert faults(folder) == []
    assert subjects(folder, served=True) == {"served"}


def test_an_overload_on_one_phase_of_a_second_winding_is_seen(tmp_path):
    """Behind a delta winding, one phase's current shows on the first at only 1/√3 of its share."""
    case = ROOT / "tests/cases/ratings/delta-wye-one-phase-overload/s.toml"
    blind = {"day_ahead.method": "price_only", "real_time.method": "uncontrolled"}
    summary = run(load_scenario(case, blind), tmp_path).summary
    assert summary["max_loading_pct"] / 3**0.5 < 100 < summary["max_loading_pct"]
    assert subjects(tmp_path, limits=True) == {"limits"}


@pytest.mark.slow
def test_the_command_fails_on_a_fault_and_loads_none_of_the_product(overloaded):
    command = [sys.executable, "-X", "importtime", "-m", "tests.replay", overloaded, "--limits"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout[:7]) == (1, "limits:")
    assert "opendssdirect" in done.stderr and "mosaik" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "true"),
    [
        (in_summary(), True),
        (raised("feeder", "v_min_pu", 0.01), False),
        (raised("dispatch", "p_kw", -2), False),
        (raised("sessions", "delivered_kwh", -2), False),
        (raised("ledger", "amount", 5, "item == 'day_ahead'"), False),
        (in_summary(violation_steps=3), False),
    ],
    ids=["sound", "voltage", "power", "session", "payment", "count"],
)
def test_the_audit_beside_the_public_files_gives_the_same_verdict(
    shared, sound, tmp_path, change, true
):
    folder = copy_with(sound, tmp_path, change)
    assert (not faults(folder, limits=True, served=True)) == true
    assert (not public_files.audit(folder, "--limits", "--served")) == true
