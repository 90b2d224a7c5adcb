"""Loading is judged at every terminal, against that terminal's own rating."""

from pathlib import Path

import numpy as np
import pytest

from mosaik_nctc import InputError, load_scenario, run
from mosaik_nctc.grid.connections import survey
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.linear.linearised import GridModel
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.settings import GridSettings

CASES = Path(__file__).parents[1] / "cases" / "ratings"
DELTA_WYE = CASES / "delta-wye-one-phase-overload"
NORMAL_A = 1.1 * 50 / 0.4 / 3**0.5  # of its 0.4 kV winding


def solved(master, device_kw=0.0, **settings):
    """The loading by element, by OpenDSS and by the DSO's rows, with a device at the first load."""
    with Circuit(GridSettings(feeder=str(master), **settings)) as circuit:
        sites, connections = survey(circuit)
        model = GridModel(PowerFlow(circuit, [connections[sites[0].connection]]))
        p_kw, q_kvar = np.array([(load.p_kw, load.q_kvar) for load in circuit.loads]).T
        demand = Demand(clock_hour=0, p_kw=p_kw, q_kvar=q_kvar, generation=np.zeros(0))
        point = model.point(demand, np.array([device_kw]), circuit.controls.initial)
        state, element = point.assessment.loaded, model.sensitivities.network.conductor_element
        by_rows = np.zeros(len(state.loading_pct))
        np.maximum.at(by_rows, element, point.tangent.quantities[len(state.v_pu) :])
        state = model.flow.solve(demand, np.array([device_kw]), point.positions, act=False)
        assert by_rows == pytest.approx(state.loading_pct, abs=1e-3)
        return dict(zip(circuit.ratings.elements, state.loading_pct, strict=True)), state, circuit


def test_one_phase_behind_a_delta_primary_loads_its_winding_in_full():
    loading_pct, state, circuit = solved(DELTA_WYE / "f.dss", 30.7)
    amps = 31.7e3 / abs(state.node_volts[circuit.nodes["b1.1"]])
    assert loading_pct["transformer.tx"] == pytest.approx(100 * amps / NORMAL_A, rel=1e-4)
    assert loading_pct["transformer.tx"] > 170


def test_a_negotiation_keeps_that_winding_within_its_rating(tmp_path):
    results = run(load_scenario(DELTA_WYE / "s.toml"), tmp_path / "out")
    assert results.summary["violation_steps"] == 0
    assert 16 < results.feeder.flexible_kw.max() < NORMAL_A * 0.240 - 1
    assert any("100% is 110% of the nameplate" in note for note in results.summary["assumptions"])


def test_seasonal_ratings_play_no_part():
    loading_pct, state, _ = solved(CASES / "seasonal-ratings/Master.dss")
    amps = 10 / 3**0.5 / 0.4 / state.v_pu.mean()
    assert loading_pct["line.l"] == pytest.approx(100 * amps / 60, rel=1e-4)


def test_an_autotransformer_has_a_limit(tmp_path):
    assert solved(CASES / "auto.dss")[0]["autotrans.t"] == pytest.approx(138, abs=0.6)
    assert solved(CASES / "auto.dss", unrated=["AutoTrans.t"])[0] == {}


def test_a_small_third_winding_is_judged_by_its_own_kva(tmp_path):
    (tmp_path / "f.dss").write_text(
        """new circuit.c basekv=10 bus1=a
        new transformer.t windings=3 buses=[a b c] kvs=[10 0.4 0.69] kvas=[400 400 40]
        new load.x bus1=c kv=0.69 kw=44 pf=1 vminpu=0.5
        set voltagebases=[10 0.4 0.69]
        calcvoltagebases"""
    )
    loading_pct, state, _ = solved(tmp_path / "f.dss")
    assert loading_pct["transformer.t"] == pytest.approx(100 / state.v_pu.mean(), rel=1e-4)


def test_a_cable_that_feeds_its_own_vars_is_fullest_at_its_far_end(tmp_path):
    (tmp_path / "f.dss").write_text(
        """new circuit.c basekv=20 bus1=a
        new line.l bus1=a bus2=b r1=0.1 x1=0.1 c1=400 c0=400 length=20 normamps=100
        new load.x bus1=b kv=20 kw=1000 kvar=2000
        set voltagebases=[20]
        calcvoltagebases"""
    )
    loading_pct, state, _ = solved(tmp_path / "f.dss")
    amps = np.hypot(1000, 2000) / 20 / 3**0.5 / state.v_pu.mean()
    assert loading_pct["line.l"] == pytest.approx(amps, rel=1e-4)


def test_a_rating_for_the_wrong_winding_is_refused_with_one_that_works():
    with pytest.raises(InputError, match=r"fits the 0.4 kV winding.*= 2.545\.$"):
        solved(DELTA_WYE / "f.dss", ratings_a={"transformer.tx": 70.0})
    own, _, _ = solved(DELTA_WYE / "f.dss", 10.0)
    cured, _, circuit = solved(DELTA_WYE / "f.dss", 10.0, ratings_a={"transformer.tx": 2.545})
    assert cured["transformer.tx"] == pytest.approx(own["transformer.tx"] * NORMAL_A / 70, rel=1e-3)
    assert any("97% of its nameplate" in note for note in circuit.notes)
