"""Whole runs with a table `[dso]`."""

from pathlib import Path

import pandas as pd
import pytest

from mosaik_nctc import InputError, Simulation, load_scenario, run
from mosaik_nctc.results.verdict import verdict

pytestmark = pytest.mark.slow

WRONG = {
    "impedance_bias_pct": -10,
    "impedance_error_pct": 10,
    "source_error_pu": 0.005,
    "wrong_phase_pct": 10,
    "metered_share_pct": 50,
    "meter_delay_minutes": 15,
}
CAPPED = {"strategy": "capped"}
EVENING = {"time.start": "2024-10-15T17:00:00", "time.days": None, "time.hours": 6}


def finished(street, keys):
    simulation = Simulation(load_scenario(street, keys))
    while not simulation.done:
        simulation.step()
    return simulation.results()


def master_of(street):
    return Path(load_scenario(street).grid.feeder)


def with_lines(street, folder, lines):
    (folder / "Other.dss").write_text(f'redirect "{master_of(street)}"\n{lines}\n')
    return str(folder / "Other.dss")


def test_without_errors_it_caps_as_an_exact_dso_does(street):
    exact, metered = (finished(street, CAPPED | keys) for keys in ({}, {"dso": {}}))
    assert exact.summary["capped_kwh"] > 10 and metered.summary["violation_steps"] == 0
    assert list(metered.feeder.flexible_kw) == pytest.approx(exact.feeder.flexible_kw, abs=0.02)
    assert metered.dso.error_pu.abs().max() < 1e-6 and exact.dso.empty


def test_the_first_decisions_do_not_depend_on_the_real_feeder(street, tmp_path):
    """Other lines, loads and source, of which no reading has come yet."""
    other = "set loadmult=1.2\nedit line.street5 length=90\nedit vsource.source pu=0.995"
    dso = {"dso": WRONG | {"feeder": str(master_of(street)), "meter_delay_minutes": 1440}}
    feeders = {}, {"grid.feeder": with_lines(street, tmp_path, other)}
    keys = {"day_ahead.tolerance": 0.01, "aggregator.*.evs.count": 20}
    one, two = (finished(street, keys | dso | feeder) for feeder in feeders)
    assert len(one.limits.query("stage == 'day_ahead'")) and len(one.dispatch)
    for table in ("schedule", "caps", "dispatch"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(two, table), check_exact=True)
    assert (one.feeder.v_min_pu - two.feeder.v_min_pu).min() > 0.004
    assert (two.connections.sag_pu_per_kw > 1.1 * one.connections.sag_pu_per_kw).any()


def test_it_fits_its_model_and_holds_its_risk(street, audit):
    keys = CAPPED | {"time.days": 5, "time.step_minutes": 15}
    fixed = finished(street, keys | {"time.days": 2, "dso": WRONG | {"fit_model": False}})
    tuned = finished(street, keys | {"dso": WRONG | {"risk_pct": 2}})
    assert fixed.feeder.violation.mean() > 0.08 and not fixed.dso.floor_margin_pu.any()
    assert tuned.feeder.violation.mean() < 0.03 and tuned.summary["unmet_kwh"] < 1
    figures = tuned.summary["dso"]
    assert (tuned.dso.moved_customers.iloc[0], figures["moved_customers"]) == (4, 0)
    assert figures["impedance_scale"] == pytest.approx(1 / 0.9, abs=0.04)
    assert figures["source_shift_pu"] == pytest.approx(-0.005, abs=0.001)
    last_errors = [own.dso.error_pu.abs().tail(96).mean() for own in (tuned, fixed)]
    assert last_errors[0] < last_errors[1] / 3
    assert figures["broken"] == pytest.approx(tuned.summary["violation_steps"], rel=0.4)
    drawn = next(own for own in tuned.plot.margins().data if own.name == "Margin on the floor")
    assert max(drawn.y) == pytest.approx(tuned.dso.floor_margin_pu.max(), abs=1e-4)
    assert audit(fixed.folder) == audit(tuned.folder) == []
    assert "exact model" not in " ".join(tuned.summary["assumptions"])


@pytest.mark.parametrize(
    ("keys", "column"),
    [
        ({"grid.v_min_pu": 0.85, "grid.ratings_a": {"line.street1": 140}}, "loading_margin_pct"),
        (
            {
                "grid.v_max_pu": 1.05,
                "time.start": "2024-06-15T00:00:00",
                "aggregator": [{"name": "sun", "pv": {"count": 100}}],
            },
            "ceiling_margin_pu",
        ),
    ],
)
def test_loading_and_the_ceiling_get_margins_too(street, keys, column):
    keys = CAPPED | keys | {"time.days": 2, "time.step_minutes": 30}
    dso = {"meter_delay_minutes": 30, "impedance_bias_pct": -60, "fit_model": False}
    fixed, tuned = (finished(street, keys | {"dso": dso | k}) for k in ({}, {"risk_pct": 2}))
    assert fixed.summary["violation_steps"] > 5
    assert tuned.summary["violation_steps"] < fixed.summary["violation_steps"] / 2
    assert tuned.dso[column].max() > tuned.dso[column].iloc[0]


def test_cars_on_a_wrong_phase_leave_no_trace_in_the_forecast_once_it_is_found(street):
    def second_day_kw(wrong_pct):
        dso = {"wrong_phase_pct": wrong_pct, "metered_share_pct": 50}
        keys = CAPPED | {"time.days": 2, "aggregator.*.evs.count": 20, "dso": dso, "seeds.dso": 4}
        simulation = Simulation(load_scenario(street, keys))
        for _ in range(25):
            simulation.step()
        grid = simulation._loop.dso.grid
        assert grid.record()["moved_customers"] == 0
        return pd.DataFrame([demand.p_kw for demand in grid.forecast(24, 48)])

    assert (second_day_kw(5) - second_day_kw(0)).abs().max(axis=None) < 0.05


def test_margins_do_not_grow_where_a_floor_forbids_the_cure(street):
    keys = {"strategy": "dimming", "rules.dimming.floor_kw": 11, "aggregator.*.evs.count": 20}
    results = finished(street, keys | {"time.days": 2, "dso": {"risk_pct": 1}})
    assert results.summary["violation_steps"] > 3 and results.dso.floor_margin_pu.max() <= 0.01


@pytest.mark.parametrize("strategy", ["envelopes", "day_ahead"])
def test_margins_reach_the_days_plan(street, strategy):
    keys = {"strategy": strategy, "real_time.dso_check": False, "forecast.perfect": True}
    keys |= {"aggregator.*.evs.count": 20, "day_ahead.tolerance": 0.01}
    if strategy == "envelopes":  # or else they hold only where everybody uses theirs
        keys["rules.envelopes.robust"] = True
    plain, wary = (finished(street, keys | {"dso": dso}) for dso in ({}, {"risk_pct": 1}))
    assert wary.feeder.v_min_pu.min() > max(0.955, plain.feeder.v_min_pu.min() + 0.002)


def test_its_own_file_may_list_the_loads_in_another_order(street, tmp_path):
    lines = master_of(street).read_text().replace("BusCoords", "!").splitlines()
    loads = [number for number, line in enumerate(lines) if line.startswith("New Load.")]
    lines[loads[0] : loads[-1] + 1] = lines[loads[0] : loads[-1] + 1][::-1]
    (tmp_path / "Own.dss").write_text("\n".join(lines))
    keys = EVENING | {"strategy": "envelopes", "dso.meter_delay_minutes": 60}
    one, two = (finished(street, keys | k) for k in ({}, {"dso.feeder": str(tmp_path / "Own.dss")}))
    pd.testing.assert_frame_equal(one.feeder, two.feeder, atol=1e-3)
    assert str(tmp_path / "Own.dss") in two.summary["input_sha256"]


class Stop(Exception):  # noqa: N818
    pass


@pytest.mark.parametrize("feeder", ["four wires", "regulators"])
def test_a_run_resumed_on_mosaik_equals_an_unbroken_one_in_the_plain_loop(street, tmp_path, feeder):
    dso = WRONG | {"risk_pct": 3, "meter_error_pct": 1, "meter_error_pu": 0.001}
    keys = CAPPED | {"time.start": "2024-10-25T20:00:00", "time.days": None, "time.hours": 56}
    keys["aggregator"] = [
        {"name": "north", "evs": {"count": 20}},
        {"name": "alone", "independent": True, "evs": {"count": 4}},
    ]
    keys["dso"] = dso | {"meter_delay_minutes": 120}
    if feeder == "regulators":
        keys["grid.feeder"] = str(street.parent / "feeders/controls/Master.dss")
        keys["dso"] = dso | {"wrong_phase_pct": 0, "meter_delay_minutes": 0}

    def stop(done, total):
        if done == 51:
            raise Stop

    with pytest.raises(Stop):
        run(load_scenario(street, keys), tmp_path, progress=stop)
    resumed, unbroken = (
        run(load_scenario(street, keys), tmp_path, resume=True),
        finished(street, keys),
    )
    assert unbroken.dso.source_shift_pu.iloc[-1] != 0
    for name in unbroken.tables:
        pd.testing.assert_frame_equal(
            getattr(resumed, name), getattr(unbroken, name), check_exact=True
        )
    assert resumed.summary["dso"] == unbroken.summary["dso"]
    assert "The DSO's model was off by at most" in " ".join(verdict(resumed.summary))


@pytest.mark.parametrize(
    ("dso", "said"),
    [
        ({"source_error_pu": 0.2}, r"largest margin.*differ most at .* 1\.\d+ pu modelled"),
        ({"impedance_bias_pct": 3000}, r"no power flow at the loads' kW.*differ most at load\."),
        ({"impedance_bias_pct": 700}, r"contradicted its model.*differ most at load\."),
        ({"feeder": "new load.more bus1=house1.1.4 phases=1 kv=0.23"}, "has a 1-phase load.more"),
        ({"feeder": "new nonsense.x"}, r"dso\.feeder: .*Other\.dss"),
    ],
)
def test_a_model_that_cannot_be_right_is_reported_with_its_place(street, tmp_path, dso, said):
    if "feeder" in dso:
        dso = {"feeder": with_lines(street, tmp_path, dso["feeder"])}
    with pytest.raises(InputError, match=said):
        finished(street, CAPPED | EVENING | {"dso": dso})


@pytest.mark.parametrize("strategy", ["uncontrolled", "time_of_use"])
def test_the_table_is_named_as_idle_where_no_rule_looks(street, strategy):
    results = finished(street, EVENING | {"strategy": strategy, "dso": WRONG})
    assert "while no rule looks at the network: dso." in " ".join(results.summary["assumptions"])
    assert results.dso.empty


def test_a_customer_may_be_believed_on_a_phase_that_has_a_neighbours_device(street, tmp_path):
    """The inn's three cars take one phase each, and the annex's record has it on one of them."""
    inn = "new load.inn bus1=street1.1.2.3.4 kv=.4 kw=3"
    annex = "new load.annex bus1=street1.1.4 phases=1 kv=.23 kw=1"
    keys = {
        "grid.feeder": with_lines(street, tmp_path, f"{inn}\n{annex}"),
        "aggregator.north.evs.at": ["inn"] * 3,
        "dso.wrong_phase_pct": 100,
        "day_ahead.tolerance": 0.01,
    }
    results = finished(street, EVENING | keys)
    north = results.devices.query("aggregator == 'north'").connection_name
    assert north.nunique() == 3 and {*north} <= {*results.schedule.connection}
