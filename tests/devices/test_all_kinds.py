import ast
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import bisect

import mosaik_nctc
from mosaik_nctc import load_scenario, run
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.scenario.strategies import with_strategy
from mosaik_nctc.simulation.prepare import prepare

EVERY_KIND = {
    "aggregator.north.evs.v2g_share_pct": 25,
    "aggregator.north.heat_pumps.count": 6,
    "aggregator.south.batteries.count": 3,
    "aggregator.south.pv": {"count": 30, "peak_kw": 10, "power_factor": -0.98},
    "weather.cloudiness": 0.0,
    "grid.v_max_pu": 1.06,
}


@pytest.fixture(scope="module")
def mixed(street):
    return load_scenario(street, EVERY_KIND)


@pytest.fixture(scope="module")
def negotiated(mixed):
    return run(mixed)


@pytest.mark.slow
def test_with_every_kind_the_negotiation_finds_the_central_optimum(mixed, negotiated, audit):
    assert audit(negotiated.folder, "--limits", "--served") == []
    assert set(negotiated.devices.kind) == {name for name in KINDS if not KINDS[name].is_outside}
    best = run(load_scenario(mixed, {"day_ahead.method": "central"}))
    assert negotiated.summary["objective"] == pytest.approx(best.summary["objective"], rel=0.005)
    assert (
        negotiated.schedule.congestion_price.min()
        < -1e-3
        < 1e-3
        < negotiated.schedule.congestion_price.max()
    )


@pytest.mark.slow
def test_the_ledger_and_the_statements_cover_every_kind(negotiated):
    assert {"charging", "heating", "feed_in", "wear", "curtailment"} <= set(
        negotiated.ledger["item"]
    )
    owners = negotiated.statements.query("role == 'owner'").total.sum()
    assert owners == pytest.approx(-negotiated.summary["owners_paid"])


@pytest.mark.slow
def test_pv_that_is_not_fed_in_is_counted_as_curtailed(mixed, negotiated):
    free = run(with_strategy(mixed, "uncontrolled"))
    sun_kwh, fed_kwh = (
        -r.dispatch[r.dispatch.device.str.contains(".pv")].p_kw.sum() for r in (free, negotiated)
    )
    assert negotiated.summary["curtailed_kwh"] == pytest.approx(sun_kwh - fed_kwh)
    assert negotiated.summary["curtailed_kwh"] > free.summary["curtailed_kwh"] == 0
    pv = negotiated.dispatch[negotiated.dispatch.device.str.contains(".pv")]
    assert (pv.q_kvar / -pv.p_kw).to_numpy() == pytest.approx(np.tan(np.arccos(0.98)))


@pytest.mark.slow
def test_the_summer_street_holds_with_less_curtailment_than_an_equal_export_cap(audit):
    summer = load_scenario(
        "summer-street", {"aggregator.store.batteries": None, "time.step_minutes": 60}
    )
    free, coordinated = run(with_strategy(summer, "uncontrolled")), run(summer)
    assert free.summary["v_max_pu"] > 1.11
    assert audit(coordinated.folder, "--limits") == []

    study = prepare(summer)
    sun_kw = (
        -free.dispatch.pivot(index="time", columns="device", values="p_kw")
        .reindex(free.feeder.time)
        .fillna(0)
    )
    place = pd.get_dummies(free.devices.set_index("device").connection_name).loc[sun_kw.columns]
    place = place[[connection.name for connection in study.connections]].to_numpy(float)
    with Circuit(summer.grid) as circuit:
        demands = Profiles(circuit, study.axis, summer.seed).real(0, study.axis.steps)
        flow = PowerFlow(circuit, study.connections)

        def excess(cap_kw):
            fed_kw = np.minimum(sun_kw.to_numpy(), cap_kw) @ place
            states = [
                flow.solve(d, -kw, (), act=False) for d, kw in zip(demands, fed_kw, strict=True)
            ]
            return max(max(s.v_pu.max() / 1.10, s.loading_pct.max() / 100) for s in states) - 1

        safe_cap_kw = bisect(excess, 0, 10, xtol=0.01)
    assert (
        0 < coordinated.summary["curtailed_kwh"] < (sun_kw - safe_cap_kw).clip(lower=0).sum().sum()
    )


@pytest.mark.slow
def test_independent_customers_charge_on_arrival_and_the_others_make_room(
    street, audit, command, tmp_path
):
    apart = {
        "aggregator.south.independent": True,
        "aggregator.south.evs.arrival": "02:00:00",
        "aggregator.south.evs.at": [f"house{number}" for number in range(5, 11)],
    }
    results = run(load_scenario(street, apart), tmp_path)
    assert command("statement", tmp_path)[0] == 0
    assert audit(results.folder, "--limits", "--served") == []
    theirs = results.sessions.device.str.startswith("south")
    assert (
        results.sessions.delay_hours[theirs].max()
        < 1e-9
        < results.sessions.delay_hours[~theirs].min()
    )
    assert set(results.caps.aggregator) <= {"north"}
    assert not results.schedule.query("aggregator == 'south'").congestion_price.any()
    alone = run(load_scenario(street, apart | {"aggregator.south.evs.count": 0}))
    assert (
        results.schedule.query("aggregator == 'north'").envelope_kw.sum()
        < alone.schedule.envelope_kw.sum()
    )


@pytest.mark.slow
def test_a_charger_never_runs_below_its_minimum_current(street, audit):
    results = run(
        load_scenario(street, {"aggregator.*.evs.min_current_a": 10, "time.step_minutes": 30})
    )
    assert audit(results.folder, "--limits", "--served") == []
    steps = results.dispatch.merge(results.sessions)
    whole_step = (steps.time >= steps.arrival) & (
        steps.time + pd.Timedelta(minutes=30) <= steps.departure
    )
    finishing = steps.time == steps.groupby("device").time.transform("max")
    assert steps.p_kw[whole_step & ~finishing].min() >= 2.3 - 1e-9


def test_no_party_branches_on_the_kind_of_device():
    package = Path(mosaik_nctc.__file__).parent
    files = [
        path
        for part in ("mechanisms", "parties", "simulators")
        for path in (package / part).rglob("*.py")
    ]
    for path in [*files, package / "results/writer.py", package / "results/tally.py"]:
        source = path.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Constant) and node.value in KINDS:
                # "battery" is also a value of real_time.target, and "outside_load" a message.
                line = source.splitlines()[node.lineno - 1]
                assert "target" in line or node.value == "outside_load", path
            modules = [f"mosaik_nctc.devices.{kind}" for kind in KINDS]
            assert not (
                isinstance(node, ast.ImportFrom) and node.module.startswith(tuple(modules))
            ), path


@pytest.mark.slow
def test_the_electrified_european_street_holds(shared, both_audits):
    hourly = {"time.step_minutes": 60, "time.days": 1}
    results = run(load_scenario(shared / "scenarios/all_devices.toml", hourly))
    assert both_audits(results.folder, "--limits", "--served") == []
    assert results.states.temperature_c.dropna().between(20, 24 + 1e-9).all()


@pytest.mark.slow
def test_every_kind_and_what_was_learned_survive_a_stop(street, tmp_path):
    quick = {
        "time.hours": 30,
        "time.start": "2024-10-15T02:00:00",
        "day_ahead.method": "price_only",
    }
    scenario = load_scenario(street, EVERY_KIND | quick | {"real_time.dso_metering": "last_step"})

    def stop(done, total):
        if done == 26:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(scenario, tmp_path, progress=stop)
    resumed, unbroken = run(scenario, tmp_path, resume=True), run(scenario)
    for table in ("dispatch", "states", "sessions", "learning", "ledger"):
        pd.testing.assert_frame_equal(
            getattr(resumed, table), getattr(unbroken, table), check_exact=True
        )
