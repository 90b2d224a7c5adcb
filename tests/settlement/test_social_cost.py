import shutil
from pathlib import Path

import numpy as np
import pytest

from mosaik_nctc.results.accounts import gains
from tests.replay import social
from tests.replay.folder import Folder

FEW = {"aggregator.*.evs.count": 2, "aggregator.*.evs.response": [50.0]}
BENT = {"aggregator.*.evs.knee_kw": 2.0, "aggregator.*.evs.response_beyond": 0.25}
# It ends at night, with cars plugged in, and its cap leaves some of them short and rooms cold.
MIXED = FEW | {
    "time.start": "2024-01-15T20:00:00",
    "time.hours": 11,
    "grid.flexible_cap_kw": 3,
    "aggregator.north.evs.departure": "04:00:00",
    "day_ahead.tolerance": 0.01,
    "prices.tariff": 0.02,
    "aggregator.north.heat_pumps.count": 2,
    "aggregator.south.evs.v2g_share_pct": 50,
    "aggregator.south.batteries": {"count": 1, "wear_per_kwh": 0.001},
    "aggregator.south.pv.count": 1,
}


@pytest.mark.parametrize(
    "keys",
    [
        {"strategy": "price_only"},
        {"strategy": "transactive", "real_time.target": "battery"},
        {"strategy": "day_ahead", "aggregator.*.evs.min_current_a": 6, "grid.flexible_cap_kw": 8},
        {"strategy": "uncontrolled", "real_time.dso_check": True, "grid.flexible_cap_kw": 8},
    ],
)
def test_waiting_is_the_area_under_the_curve_whoever_made_the_car_wait(simulate, street, keys):
    results = simulate(street, FEW | BENT | {"settlement.time_value_per_kwh": 3.0} | keys)

    def price_at(kw):
        return 3.0 * (np.minimum(kw, 2) / 50 + np.maximum(kw - 2, 0) / 12.5)

    area = social.waiting_cost(Folder(results.folder), price_at)
    assert area > 0.01
    assert results.summary["waiting_cost"] == pytest.approx(area, rel=0.005)


def test_one_dispatch_costs_the_same_waiting_at_any_step_length(simulate, street):
    def from_three_at_night(seen):
        rated_kw = 3.0 * (3 <= seen.time.hour < 12)
        return {name: np.full(len(own.devices), rated_kw) for name, own in seen.aggregators.items()}

    short_trips = FEW | {"strategy": "price_only", "aggregator.*.evs.km_per_day": 20}
    hourly, fine = (
        simulate(street, short_trips | {"time.step_minutes": minutes}, from_three_at_night).summary
        for minutes in (60, 15)
    )
    assert fine["waiting_cost"] == pytest.approx(hourly["waiting_cost"], rel=0.001)
    assert hourly["waiting_cost"] > 0


def test_patience_is_apart_from_the_retail_price(simulate, street):
    cheap, dear = (
        simulate(street, FEW | {"settlement": {"base_price_per_kwh": p, "time_value_per_kwh": 0.2}})
        for p in (0.2, 2.0)
    )
    assert dear.dispatch.equals(cheap.dispatch)
    assert dear.summary["social_cost"] == cheap.summary["social_cost"]
    assert 0 < 2 * cheap.summary["waiting_cost"] <= cheap.summary["reimbursement"]


@pytest.mark.slow
def test_the_fall_in_social_cost_is_the_sum_of_all_gains(simulate, street):
    before = simulate(street, MIXED | {"strategy": "uncontrolled"})
    assert before.summary["waiting_cost"] == 0
    for strategy in ("price_only", "day_ahead", "transactive"):
        after = simulate(street, MIXED | {"strategy": strategy})
        folders = Folder(after.folder), Folder(before.folder)
        assert [*social.faults(folders[0]), *social.faults(folders[1])] == []
        gained = social.outcomes(folders[0]) - social.outcomes(folders[1])
        fall = before.summary["social_cost"] - after.summary["social_cost"]
        assert gained.sum() == pytest.approx(fall)
        assert gains(after.summary, before.summary) == pytest.approx({**gained, "total": fall})
    for key in ("unmet_kwh", "discomfort_kh", "wear_cost", "open_kwh", "waiting_cost"):
        assert after.summary[key] > 0, key


@pytest.mark.parametrize("kind", ["evs", "batteries", "heat_pumps"])
def test_at_one_price_nobody_gains_by_ending_full_or_empty(simulate, street, tmp_path, kind):
    hours = "".join(f"2024-01-{15 + h // 24}T{h % 24:02}:00Z,100\n" for h in range(72))
    (tmp_path / "flat.csv").write_text(f"time,price EUR/MWh\n{hours}")
    keys = {
        "strategy": "price_only",
        "time.start": "2024-01-15T21:00:00",
        "time.hours": 1,
        "prices": {"day_ahead": str(tmp_path / "flat.csv")},
        "aggregator": [{"name": "one", kind: {"count": 1}}],
    }
    idle, busy = (
        simulate(street, keys, lambda seen, kw=kw: {"one": [kw]}).summary for kw in (0.0, 3.0)
    )
    assert busy["wholesale_cost"] - idle["wholesale_cost"] == pytest.approx(0.3)
    # A house loses a little of the heat within the hour.
    kept = pytest.approx(0.3, rel=0.02 if kind == "heat_pumps" else 1e-9)
    assert busy["stored_worth"] - idle["stored_worth"] == kept


def test_an_earlier_versions_run_gets_no_guessed_social_cost(command, tmp_path):
    stored = Path(__file__).parents[1] / "cases" / "format-1" / "stored"
    folder = shutil.copytree(stored, tmp_path / "copy")
    assert command("report", folder)[0] == 0
    market = Folder(folder).table("market")
    paid = market.consumed_kwh @ market.day_ahead_price
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert f"paid the market {paid:.2f} EUR. The social cost is unknown" in page
