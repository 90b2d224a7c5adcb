"""A key that is said to have no effect has none, and the run and `check` say so."""

import pandas as pd
import pytest

from mosaik_nctc import load_scenario, run
from mosaik_nctc.simulation.idle_keys import idle_key_notes

ALWAYS = {
    "day_ahead.central_problem": "uniform",
    "day_ahead.subgradient.step": 0.5,
    "prices.area": "DK2",
    "prices.tariff_format.unit": "per_mwh",
    "weather.temperature_shift_k": -10,
    "parties.timeout_s": 5,
    "real_time.terminal_penalty": 9,
    "aggregator.north.evs.v2g_efficiency": 0.5,
    "aggregator.north.evs.errand_share_pct": 60,
    "aggregator.north.evs.surprise_share_pct": 10,
    "aggregator.north.evs.leave_early_hours": 9,
}
UNSTEERED = {
    "day_ahead.losses": False,
    "day_ahead.voltage_margin_pu": 0.05,
    "day_ahead.max_rounds": 1,
    "day_ahead.scenarios": 9,
    "settlement.congestion": "deviation",
    "real_time.price_cap_per_kwh": 0.001,
    "real_time.horizon_hours": 1,
    "real_time.prior_response": 1,
    "real_time.dso_margin_pu": 0.05,
}
FORESEEN = {
    "forecast.base_load_error_pct": 90,
    "forecast.regulating_error_pct": 90,
    "forecast.day_ahead_prices": "persistence",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("context", "idle"),
    [
        (
            {"forecast.perfect": True, "aggregator.*.evs.count": 2, "grid.v_min_pu": 0.9},
            ALWAYS | FORESEEN,
        ),
        ({"day_ahead.method": "price_only", "real_time.method": "schedule"}, UNSTEERED),
    ],
)
def test_keys_that_are_named_as_idle_change_nothing(street, context, idle):
    for key, value in idle.items():
        (note,) = idle_key_notes(load_scenario(street, context | {key: value}))
        assert key in note
    plain, changed = (run(load_scenario(street, context | keys)) for keys in ({}, idle))
    assert plain.feeder.flexible_kw.max() > 0
    for table in ("feeder", "dispatch", "ledger"):
        pd.testing.assert_frame_equal(getattr(plain, table), getattr(changed, table))
    assert "of no effect" in " ".join(changed.summary["assumptions"])
    assert "of no effect" not in " ".join(plain.summary["assumptions"])


def test_keys_that_act_are_not_named(street):
    assert idle_key_notes(load_scenario(street, UNSTEERED | FORESEEN)) == []


def test_check_names_an_idle_key(street, command):
    status, out, _ = command("check", street, "--set", "weather.cloudiness=1")
    assert status == 0 and "except on `quality`: weather.cloudiness" in out


@pytest.mark.parametrize(("format_number", "other"), [(1, "fall_back"), (2, "stop")])
def test_a_default_is_that_of_the_scenarios_format(street, format_number, other):
    keys = {"format": format_number, "strategy": "uncontrolled"}
    assert idle_key_notes(load_scenario(street, keys)) == []
    (note,) = idle_key_notes(load_scenario(street, keys | {"day_ahead.on_no_agreement": other}))
    assert "day_ahead.on_no_agreement" in note
