"""Volt-var, volt-watt and the export limit, against their tables and OpenDSS's own InvControl."""

import numpy as np
import opendssdirect
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_nctc import (
    ConvergenceError,
    InputError,
    Simulation,
    load_scenario,
    quality,
    run,
    validate,
)
from mosaik_nctc.devices.inverter import Inverters
from mosaik_nctc.grid import inverter_flow
from mosaik_nctc.grid.connections import survey
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.mechanisms.inverters import InverterSettings
from tests import public_files
from tests.simulation.test_loop import assert_identical, finished

NOON = {
    "time.start": "2024-06-20T11:00:00",
    "time.days": None,
    "time.hours": 3,
    "grid.load_scale": 0.3,
    "weather": {"cloudiness": 0, "latitude": 40, "pv_loss_pct": 0},
    "strategy": "uncontrolled",
    "aggregator": [{"name": "sun", "pv": {"count": 38, "peak_kw": 12}}],
}
MIXED = NOON | {
    "time.hours": 26,
    "aggregator": [
        {"name": "sun", "pv": {"count": 30, "peak_kw": 12}, "batteries": {"count": 4}},
        {"name": "cars", "evs": {"count": 3}},
        {"name": "alone", "independent": True, "pv": {"count": 3}},
    ],
    "strategy": "price_only",
    "rules.inverters": {"preset": "as4777_a", "export_limit_pct": 80},
}


def fed_in(table, volts, max_kw=10.0, told_kw=-5.0, nominal_v=230.0):
    """The kW and kvar that one inverter feeds in, as shares of its rating."""
    told = Inverters(connection=[0], max_kw=[max_kw], power_kw=[told_kw])
    drawn = InverterSettings(**table).curves.drawn(
        told, np.array([volts / nominal_v]), np.array([nominal_v])
    )
    return tuple(-float(part[0]) / max_kw for part in drawn)


@pytest.mark.parametrize("nominal_v", [230.0, 240.0])
def test_australian_curves_are_in_volts_whatever_the_feeders_base(nominal_v):
    table = {"preset": "as4777_a"}
    assert fed_in(table, 213.5, nominal_v=nominal_v)[1] == pytest.approx(0.22)
    assert fed_in(table, 249, nominal_v=nominal_v)[1] == pytest.approx(-0.30)
    assert fed_in(table, 256.5, told_kw=-10, nominal_v=nominal_v)[0] == pytest.approx(0.60)
    assert fed_in(table, 270, nominal_v=nominal_v) == pytest.approx((0.2, -0.6))


@pytest.mark.parametrize(("kva", "cos_phi"), [(4.6, 0.95), (5.0, 0.90)])
def test_a_german_inverter_at_full_sun_ends_at_its_power_factor(kva, cos_phi):
    p, q = fed_in({"preset": "vde4105"}, 1.12 * 230, kva, -kva)
    assert (p, q) == pytest.approx((cos_phi, -np.sin(np.arccos(cos_phi))))


def test_priority_and_oversizing_decide_what_the_kva_circle_cuts():
    table = {"preset": "as4777_a", "volt_watt": []}
    assert fed_in(table, 258, told_kw=-10) == pytest.approx((0.8, -0.6))
    assert fed_in(table, 258, told_kw=10) == pytest.approx((-0.8, -0.6))
    assert fed_in(table | {"priority": "active"}, 258, told_kw=-9.6) == pytest.approx((0.96, -0.28))
    assert fed_in(table | {"kva_per_kw": 1.25}, 258, told_kw=-10) == pytest.approx((1, -0.75))


def test_an_idle_inverter_gives_no_kvar_unless_it_is_asked_to():
    table = {"preset": "ieee1547_b"}
    assert fed_in(table, 200, told_kw=0) == (0, 0)
    assert fed_in(table, 200, told_kw=-1) == pytest.approx((0.1, 0.22))
    assert fed_in(table | {"full_var_from_pct": 0}, 200, told_kw=0) == pytest.approx((0, 0.44))


def with_invcontrol(results, master, time, mode, var, watt):
    """The same step with a PVSystem per device. Gives kW and kvar drawn, by device."""
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss(f'redirect "{master}"')
    for load in results.base_load[results.base_load.time == time].itertuples():
        dss(f"edit load.{load.load} kw={load.p_kw} kvar={load.q_kvar}")
    curtailed_kw = results.states[results.states.time == time].set_index("device").curtailed_kw
    sun_kw = curtailed_kw - results.dispatch.set_index(["time", "device"]).p_kw[time]
    for n, pv in enumerate(results.devices.itertuples()):
        dss(
            f"new pvsystem.p{n} bus1={pv.bus} phases={pv.phases} kv={pv.kv} pmpp={pv.max_kw} "
            f"kva={pv.max_kw} irradiance={sun_kw[pv.device] / pv.max_kw} %cutin=0 %cutout=0 "
            "vminpu=0.5 vmaxpu=2 wattpriority=no"
        )
    for name, (x, y) in {"var": var, "watt": watt}.items():
        dss(
            f"new xycurve.{name} npts={len(x) + 2} xarray={[0.5, *x, 2]} yarray={[y[0], *y, y[-1]]}"
        )
    dss(
        f"new invcontrol.all {mode} vvc_curve1=var voltwatt_curve=watt refreactivepower=varmax "
        "voltwattyaxis=pmpppu deltaq_factor=0.1 deltap_factor=0.1 voltagechangetolerance=1e-6 "
        "varchangetolerance=1e-5 activepchangetolerance=1e-5 eventlog=no"
    )
    dss("set controlmode=static maxcontroliter=2000 maxiterations=200 tolerance=1e-8")
    dss.Solution.Solve()
    assert dss.Solution.Converged()
    drawn = [np.reshape(dss.CktElement.Powers(), (-1, 2)).sum(0) for _ in dss.PVsystems]
    dss("clear")
    return pd.DataFrame(drawn, results.devices.device, ["p_kw", "q_kvar"])


@pytest.mark.parametrize("preset", ["ieee1547_b", "as4777_a"])
@pytest.mark.parametrize(
    ("mode", "without"),
    [("mode=voltvar", "volt_watt"), ("mode=voltwatt", "volt_var"), ("combimode=vv_vw", None)],
)
def test_the_curves_match_invcontrol_on_the_same_pv(street, tmp_path, preset, mode, without):
    """InvControl reads a phase against earth, so this street's neutral is earthed everywhere."""
    master = tmp_path / "Master.dss"
    lines = ["new circuit.c basekv=0.416 pu=1.03 bus1=b0 mvasc3=20 mvasc1=20"]
    for n in range(6):
        lines += [
            f"new line.l{n} bus1=b{n} bus2=b{n + 1} r1=0.03 x1=0.012 r0=0.09 x0=0.04 c1=0 c0=0",
            f"new load.h{n} bus1=b{n + 1}.{n % 3 + 1} phases=1 kv=0.24 kw=2 vmaxpu=2",
        ]
    lines += ["new load.farm bus1=b6 kv=0.416 kw=3 vmaxpu=2", "set voltagebases=[0.416]", "calcv"]
    master.write_text("\n".join(lines))
    aggregators = [
        {"name": "roofs", "pv": {"at": ["h0", "h2", "h3", "h4", "h5", "h5"], "peak_kw": 12}},
        {"name": "barn", "pv": {"at": ["farm"], "peak_kw": 40, "phases": 3}},
    ]
    table = {"preset": preset} | ({without: []} if without else {})
    changes = {"grid.feeder": str(master), "aggregator": aggregators, "rules.inverters": table}
    results = finished(Simulation(load_scenario(street, NOON | changes)))
    pu = 3**0.5 / 416
    var, watt = {
        "ieee1547_b": (([0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44]), ([1.06, 1.1], [1, 0])),
        "as4777_a": (
            ([207 * pu, 220 * pu, 240 * pu, 258 * pu], [0.44, 0, 0, -0.6]),
            ([253 * pu, 260 * pu], [1, 0.2]),
        ),
    }[preset]
    time = results.feeder.time.iloc[1]
    theirs = with_invcontrol(results, master, time, mode, var, watt)
    ours = results.dispatch.set_index(["time", "device"]).loc[time].loc[theirs.index]
    np.testing.assert_allclose(ours, theirs, atol=0.002)
    assert without == "volt_var" or ours.q_kvar.max() > 3
    assert without == "volt_watt" or results.states.curtailed_kw.max() > 3


@pytest.fixture(scope="module")
def mixed(street):
    return finished(Simulation(load_scenario(street, MIXED)))


@pytest.mark.slow
def test_tables_and_money_hold_what_the_inverters_drew(mixed, both_audits):
    assert not both_audits(mixed.folder)
    rows = mixed.dispatch.merge(mixed.devices).merge(mixed.states)
    assert set(rows[rows.q_kvar > 0.1].aggregator) == {"sun", "alone"}
    assert (np.hypot(rows.p_kw, rows.q_kvar) <= rows.max_kw + 1e-9).all()
    batteries = rows[rows.kind == "battery"]
    gain_kwh = batteries.p_kw * 0.9 ** (np.sign(batteries.p_kw) / 2)
    ends = batteries.assign(gain=gain_kwh).groupby("device").agg({"gain": "sum", "soc_pct": "last"})
    np.testing.assert_allclose(5 + ends.gain, ends.soc_pct / 10, atol=1e-9)


@pytest.mark.slow
def test_mosaik_gives_the_same_tables(street, mixed):
    assert_identical(mixed, run(load_scenario(street, MIXED)))


def test_plans_and_devices_keep_the_export_limit_and_the_rest_is_curtailed(street):
    devices = [{"name": "sun", "pv": {"count": 1}}, {"name": "store", "batteries": {"count": 1}}]
    free = NOON | {"time.hours": 12, "aggregator": devices, "strategy": "price_only"}
    free, limited = (
        finished(Simulation(load_scenario(street, free | more)))
        for more in ({}, {"rules.inverters.export_limit_pct": 30})
    )
    for results, passes in ((free, True), (limited, False)):
        planned = results.schedule.groupby("aggregator").agreed_kw.min()
        drawn = results.dispatch.merge(results.devices).groupby("aggregator").p_kw.min()
        for least_kw in (planned, drawn):
            assert list(least_kw[["sun", "store"]] < [-1.8001, -1.5001]) == [passes] * 2
    sun_kwh = [
        results.states.curtailed_kw.sum() - results.dispatch.query("device == 'sun.pv1'").p_kw.sum()
        for results in (free, limited)
    ]
    assert sun_kwh[1] == pytest.approx(sun_kwh[0]) and sun_kwh[0] > 10


@pytest.mark.slow
def test_the_dsos_check_counts_the_inverters_kvar_and_cuts_no_more_than_needed(street):
    devices = {"pv": {"count": 50, "peak_kw": 12}, "batteries": {"count": 6}, "evs": {"count": 6}}
    changes = {"aggregator": [{"name": "sun", **devices}], "rules.inverters.preset": "vde4105"}
    changes["strategy"] = "price_capped"
    results = finished(Simulation(load_scenario(street, NOON | changes)))
    assert results.summary["violation_steps"] == 0
    assert results.feeder.max_loading_pct.between(99.5, 100.001).all()


@pytest.mark.slow
def test_a_dso_that_meters_everything_does_not_take_the_kvar_for_an_error(street):
    changes = NOON | {"strategy": "capped", "rules.inverters.preset": "as4777_a"}
    exact, metering = (
        finished(Simulation(load_scenario(street, changes | more))).feeder.flexible_kw
        for more in ({}, {"dso.metered_share_pct": 100})
    )
    np.testing.assert_allclose(metering, exact, rtol=1e-3)


@pytest.mark.slow
def test_regulators_and_inverters_come_to_rest_together(shared):
    changes = {key: value for key, value in NOON.items() if key != "grid.load_scale"} | {
        "time.start": "2024-10-15T11:00:00",
        "time.step_minutes": 60,
        "aggregator": [{"name": "sun", "pv": {"count": 80, "peak_kw": 60}}],
        "rules.inverters.preset": "ieee1547_b",
    }
    results = finished(Simulation(load_scenario(shared / "scenarios/ieee123.toml", changes)))
    assert not public_files.audit(results.folder) and results.feeder.settled.all()
    rows = results.dispatch.merge(results.devices).merge(
        results.voltages, left_on=["time", "connection_name"], right_on=["time", "connection"]
    )
    rows = rows[rows.phases == 1]
    on_curve = 60 * np.interp(rows.v_pu, [0.92, 0.98, 1.02, 1.08], [-0.44, 0, 0, 0.44])
    assert rows.q_kvar.max() > 1 and np.allclose(rows.q_kvar, on_curve, atol=0.01)


@pytest.mark.slow
def test_a_replay_carries_the_inverters_kvar(mixed):
    assert quality(mixed)["v_max_pu"] == pytest.approx(mixed.summary["v_max_pu"], abs=1e-6)
    assert validate(mixed).points.opendss_pu.max() == pytest.approx(mixed.summary["v_max_pu"])


@pytest.fixture(scope="module")
def flow(street):
    with Circuit(load_scenario(street).grid) as circuit:
        yield PowerFlow(circuit, list(survey(circuit)[1].values()))


@given(st.integers(0, 10**6), st.floats(1.0, 1.08), st.floats(0.005, 0.08), st.booleans())
@settings(max_examples=25)
def test_every_inverter_ends_on_its_curves_however_steep(flow, seed, start, width, active):
    rng, count = np.random.default_rng(seed), len(flow.connections)
    curves = InverterSettings(
        volt_var=[[start - 0.02, 0.0], [start - 0.02 + width, -0.6]],
        volt_watt=[[start, 1.0], [start + width, 0.0]],
        priority="active" if active else "reactive",
    ).curves
    told = Inverters(
        connection=rng.integers(count, size=40),
        max_kw=np.full(40, 8.0),
        power_kw=rng.uniform(-8, 1, 40),
    )
    own_kw = rng.uniform(0, 1, len(flow.circuit.loads))
    demand = Demand(clock_hour=12, p_kw=own_kw, q_kvar=0 * own_kw, generation=[])
    device_kw = np.bincount(told.connection, told.power_kw, count)
    settled = inverter_flow.InverterFlow(flow, curves).settle(demand, device_kw, told, ())
    v_pu = pd.Series(settled.state.v_pu).groupby(flow.customers.branch_names).mean()
    v_pu = v_pu[[flow.connections[at].name for at in told.connection]].to_numpy()
    np.testing.assert_allclose(
        curves.drawn(told, v_pu, v_pu), (settled.p_kw, settled.q_kvar), atol=2e-3
    )


def test_curves_that_do_not_settle_end_the_run_under_both_drivers(street, monkeypatch):
    monkeypatch.setattr(inverter_flow, "MOST_SOLVES", 3)
    scenario = load_scenario(street, NOON | {"rules.inverters.preset": "ieee1547_b"})
    for drive in (run, lambda scenario: finished(Simulation(scenario))):
        with pytest.raises(ConvergenceError, match=r"11:00.*inverters do not settle.*gentler"):
            drive(scenario)


@pytest.mark.parametrize(
    ("table", "pv", "fault"),
    [
        ({}, {}, "give a `preset`"),
        ({"volt_var": [[240, 0], [258, -60]]}, {}, "not in per cent"),
        ({"volt_var": [[240, 0], [258, 0.6]]}, {}, "must not rise"),
        ({"volt_watt": [[1.06, 1], [260, 0]]}, {}, "all in per unit"),
        ({"volt_watt": [[260, 0], [253, 1]]}, {}, "rising voltage"),
        ({"export_limit_pct": 60, "priority": "active"}, {}, "no effect without volt-var"),
        ({"volt_watt": [[127, 1], [132, 0]]}, {}, "does not fit sun.pv1.*231 V"),
        ({"preset": "vde4105"}, {"power_factor": -0.95}, "contradicts the power_factor of sun.pv1"),
    ],
)
def test_contradictions_are_refused_by_name(street, table, pv, fault):
    changes = {"rules.inverters": table, "aggregator": [{"name": "sun", "pv": {"count": 1, **pv}}]}
    with pytest.raises(InputError, match=f"(?s)inverters.*{fault}"):
        Simulation(load_scenario(street, NOON | changes))
