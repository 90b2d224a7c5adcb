"""The unsure DSO's parts, each against bare OpenDSS or a closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc import load_scenario
from mosaik_nctc.grid.belief.history import History
from mosaik_nctc.grid.belief.kriging import Kriging
from mosaik_nctc.grid.belief.margins import FIRST, MOST, Margins
from mosaik_nctc.grid.belief.meters import MeterPlan, Meters, Places
from mosaik_nctc.grid.belief.records import Fit, NetworkRecords
from mosaik_nctc.grid.belief.settings import DsoSettings
from mosaik_nctc.grid.belief.substation import Substation
from mosaik_nctc.grid.belief.view import MeteredView
from mosaik_nctc.grid.connections import survey
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.view import Telemetry
from mosaik_nctc.inputs.timeaxis import TimeAxis


@pytest.fixture(scope="module")
def scenario(street):
    return load_scenario(street)


@pytest.fixture(scope="module")
def real(scenario):
    with Circuit(scenario.grid) as circuit:
        yield PowerFlow(circuit, list(survey(circuit)[1].values()))


def plan_of(real, seed=1, unsteered=(), **keys):
    traded = real.connections
    settings = DsoSettings(**keys)
    return MeterPlan(
        settings=settings, seed=seed, traded=traded, unsteered=unsteered, independent=[]
    )


def demand_of(real, shares):
    kva = shares * np.array([complex(load.p_kw, load.q_kvar) for load in real.circuit.loads])
    return Demand(clock_hour=12.0, p_kw=kva.real, q_kvar=kva.imag, generation=np.zeros(0))


def solved(real, demand):
    return real.solve(demand, np.zeros(len(real.connections)), (), act=False)


def test_the_substation_shows_the_power_that_opendss_has_in_its_outgoing_lines(real):
    substation, dss = Substation(real.circuit), real.circuit.dss
    state = solved(real, demand_of(real, 1.0))
    leaving = np.zeros(3, complex)
    for name in substation.elements:
        if name.startswith("line."):
            dss.Circuit.SetActiveElement(name)
            leaving += np.array(dss.CktElement.Powers()).view(complex)[:3]
    assert substation.bus == "station" and "transformer.station" in substation.elements
    assert substation.kva(state.node_volts) == pytest.approx(leaving) and leaving.real.sum() > 80


def test_the_records_have_the_stated_errors(scenario, real):
    errors = {"impedance_bias_pct": -10.0, "impedance_error_pct": 10.0, "source_error_pu": 0.005}
    records = NetworkRecords(scenario.grid, DsoSettings(**errors, wrong_phase_pct=20.0), seed=3)

    def ohms(circuit):
        return np.array([line.RMatrix()[0] * line.Length() for line in circuit.dss.Lines])

    with records.circuit(Fit()) as believed:
        scales = ohms(believed) / ohms(real.circuit)
        pairs = zip(believed.loads, real.circuit.loads, strict=True)
        assert sum(one.terminal != other.terminal for one, other in pairs) == 7  # of 35
        believed.dss.Vsources.First()
        assert believed.dss.Vsources.PU() == pytest.approx(1.005)
    assert scales.mean() == pytest.approx(0.9, abs=0.03)
    assert scales.std() == pytest.approx(0.09, abs=0.025)


def test_more_meters_keep_the_places_of_fewer_and_the_seed_chooses_them(real):
    def metered(share_pct, seed=1):
        plan = plan_of(real, seed, metered_share_pct=share_pct)
        return set(Places(plan, real.circuit.loads, []).metered_names)

    assert len(metered(50.0)) == 19 and metered(20.0) < metered(50.0) != metered(50.0, seed=2)


def test_readings_are_late_and_err_as_stated(scenario, real):
    keys = {"meter_delay_minutes": 150.0, "meter_error_pct": 2.0, "meter_error_pu": 0.003}
    meters = Meters(plan_of(real, **keys), TimeAxis(scenario.time), {})
    meters.install(real, [])
    state, due = solved(real, demand := demand_of(real, 1.0)), []
    for step in range(40):
        meters.read(step, demand, state, np.zeros(len(real.connections)))
        due.append(meters.due)
    assert due[:2] == [None, None] and due[2].step == 0  # it arrives as step 3 starts
    assert np.std([own.p_kw / demand.p_kw for own in due[2:]]) == pytest.approx(0.02, rel=0.1)
    assert np.std([own.v_pu for own in due[2:]], 0).mean() == pytest.approx(0.003, rel=0.1)


@pytest.mark.parametrize("delay_minutes", [0.0, 60.0])
def test_what_no_meter_shows_changes_nothing_that_the_dso_expects(scenario, real, delay_minutes):
    keys = {"metered_share_pct": 50.0, "meter_delay_minutes": delay_minutes}
    plan = plan_of(real, unsteered=real.connections[:12], **keys)
    metered, loads = Places(plan, real.circuit.loads, []).metered, len(real.circuit.loads)
    view = MeteredView(scenario.grid, TimeAxis(scenario.time), plan, None, {})
    view.begin_day()

    def expected(shares):
        view.update(Telemetry(0, demand_of(real, shares[:loads]), [], ()))
        view.expect_unsteered(np.tile(shares[loads:, None], 36))
        forecast = [demand.encode() for demand in view.forecast(0, 36)]
        view.expect_unsteered(shares[loads:, None])
        return forecast, view.present().encode(), view.native().encode()

    plain, unseen, seen = (expected(1.0 + more) for more in (0 * metered, ~metered, metered))
    view.close()
    assert unseen == plain and seen[0] == plain[0]
    assert (seen[1] == plain[1]) == bool(delay_minutes)


def test_unmetered_load_is_found_from_the_substation(scenario, real):
    plan, axis = plan_of(real, metered_share_pct=50.0), TimeAxis(scenario.time)
    meters, view = Meters(plan, axis, {}), MeteredView(scenario.grid, axis, plan, None, {})
    meters.install(real, [])
    view.begin_day()
    demand = demand_of(real, np.random.default_rng(1).uniform(1, 2, len(real.circuit.loads)))
    state = solved(real, demand)
    meters.read(0, demand, state, np.zeros(len(real.connections)))
    view.update(Telemetry(1, demand, [], (), meters.due))
    believed = view.present()
    point = view.model.point(believed, np.zeros(len(real.connections)), ())
    view.close()
    assert believed.p_kw.sum() == pytest.approx(demand.p_kw.sum(), rel=0.005)
    error_pu = np.abs(point.assessment.loaded.v_pu + believed.offset_pu - state.v_pu)
    assert error_pu.max() < 0.002 and (error_pu < 1e-5).sum() >= 19


def test_kriging_recovers_a_common_cause_and_keeps_an_odd_meter_to_itself():
    branches = np.random.default_rng(0).normal(0, 1e-3, (30, 4))
    kriging = Kriging(branches[:20], branches, np.arange(20), noise_pu=1e-5)
    error_pu = branches @ [1.0, -0.5, 0.3, 2.0] + 0.05 * (np.arange(30) == 7)
    assert kriging.offset_pu(error_pu[:20]) == pytest.approx(error_pu, abs=1e-5)


@given(st.floats(2, 20), st.floats(0.5, 6), st.integers(1, 3), st.integers(0, 99))
def test_the_margins_hold_their_risk_together_whatever_the_errors(risk_pct, size, kinds, seed):
    steps, margins, broken = 400, Margins.first(risk_pct), 0
    errors = size * np.random.default_rng(seed).uniform(-1, 3, (steps, 3)) * (np.arange(3) < kinds)
    for needed in errors:
        now = (needed > margins.gains).astype(float)
        margins, broken = margins.tuned(risk_pct, now, needed), broken + now.any()
    # Each broken step either is within the risk, or is still there as margin, or was clipped.
    assert broken <= risk_pct / 100 * steps + margins.gains.sum() - 3 * FIRST + 3 + 0.01 * steps
    assert (margins.gains <= np.maximum(errors.max(0), FIRST) + 1).all()


def test_a_margin_that_cures_nothing_is_bounded():
    margins = Margins.first(1.0)
    for _ in range(100):
        margins = margins.tuned(1.0, np.array([1.0, 0, 0]), margins.gains + 1)
    assert margins.gains[0] == MOST and (margins.gains[1:] < FIRST).all()


def test_the_forecast_is_the_mean_of_past_days_and_a_surprise_fades():
    history = History(np.full((24, 1), 9.0), {})
    for level in (1.0, 3.0):
        for hour in range(23):
            history.add(hour, np.array([level + hour]))
        history.end_day()
    history.add(4, np.array([14.0]))
    assert (history.usual(5), history.usual(23)) == (7, 9)
    assert history.expected(6, age_hours=2) == 8 + (14 - 6) / 4
