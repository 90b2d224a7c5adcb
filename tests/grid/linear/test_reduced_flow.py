"""The DSO's own power flow and controls against OpenDSS's."""

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.grid.linear import kernels
from mosaik_nctc.grid.linear.layout import Layout
from tests.grid.linear.test_sensitivities import BUNDLED, PUBLIC, SMALL, VARIANTS

ONE_STEP_BANK = "edit capacitor.bank numsteps=1 kvar=20 states=[0]\n"
MORE = {
    "a cut-off that ZIP loads reach": (
        "load_models",
        "edit load.model8 kv=0.55 zipv=[0.3 0.3 0.4 0.5 0.2 0.3 0.95]",
    ),
    "a constant current source": ("meshed", "new isource.i bus1=d phases=3 amps=15 angle=-30"),
    "a weak line among strong ones": ("european_lv", "edit line.line5 normamps=120"),
    "a bank that is imitated": ("controls", ONE_STEP_BANK),
}


def compared(feeder, steps=(3, 11, 18, 19, 2)):
    """Which states were its own, and how often a control moved."""
    rng, count = np.random.default_rng(2), len(feeder.flow.connections)
    positions, own, moves = feeder.circuit.controls.initial, [], 0
    for step in steps:
        demand = feeder.demands[step]
        device_kw = rng.uniform(-0.2, 0.6, count) * max(demand.p_kw.sum() / count, 2.0)
        ours = feeder.model.reduced_flow.solve(demand, device_kw, positions, act=True)
        theirs = feeder.flow.solve(demand, device_kw, positions, act=True)
        assert ours.positions == theirs.positions
        assert ours.v_pu == pytest.approx(theirs.v_pu, abs=1e-6)
        assert ours.loading_pct == pytest.approx(theirs.loading_pct, abs=1e-3)
        assert ours.loss_kw == pytest.approx(theirs.loss_kw, rel=1e-4, abs=1e-3)
        own.append(ours.reduced)
        positions, moves = theirs.positions, moves + (theirs.positions != positions)
    return own, moves


@pytest.mark.parametrize(
    "name", [*SMALL, *BUNDLED, *(pytest.param(name, marks=pytest.mark.slow) for name in PUBLIC)]
)
def test_it_matches_opendss_on_every_feeder(opened, name):
    own, moves = compared(opened(name, base_load="residential", load_scale=0.6))
    left_to_opendss = name in ("controls", "generation")  # a bank of three steps; generators
    assert set(own) == {not left_to_opendss}
    assert moves or name not in ("controls", "ieee13", "ieee34", "ieee123", "ieee8500")


@pytest.mark.parametrize("variant", VARIANTS | MORE)
def test_it_matches_opendss_with_each_kind_of_element(opened, variant):
    own, _ = compared(opened(*(VARIANTS | MORE)[variant]))
    assert set(own) == {"generator" not in variant and "PV" not in variant}


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    regulator=st.sampled_from(
        ["band=2", "r=2 x=1 ctprim=100", "maxtapchange=1", "ptphase=3", "delay=5", "vreg=260"]
    ),
    bank=st.sampled_from(
        [
            "onsetting=228 offsetting=233",
            "type=current ctratio=1 onsetting=40 offsetting=25 ctphase=2",
            "type=kvar terminal=1 onsetting=7 offsetting=-16",
            "type=kvar onsetting=1e3 offsetting=-1e3 voltoverride=y vmin=228 vmax=234",
            "element=transformer.regulator terminal=2 onsetting=231 offsetting=238",
        ]
    ),
    delay_s=st.sampled_from([1, 30, 60]),
    steps=st.lists(st.integers(0, 23), min_size=3, max_size=5),
)
def test_controls_end_where_opendss_leaves_them(opened, regulator, bank, delay_s, steps):
    more = f"edit regcontrol.regulator {regulator}\nedit capcontrol.bank {bank} delay={delay_s}"
    feeder = opened("controls", ONE_STEP_BANK + more, base_load="residential", load_scale=1.5)
    assert feeder.model.reduced_flow.follows_controls
    assert any(compared(feeder, steps)[0])


@pytest.mark.parametrize(
    "edit",
    [
        "regcontrol.regulator reversible=y",
        "regcontrol.regulator bus=d.1",
        "regcontrol.regulator vlimit=233",
        "regcontrol.regulator ptphase=max",
        "capcontrol.bank type=time onsetting=6 offsetting=20",
        "capcontrol.bank ptphase=avg",
    ],
)
def test_other_controls_are_left_to_opendss(opened, edit):
    assert not any(compared(opened("controls", f"{ONE_STEP_BANK}edit {edit}"))[0])


def test_an_element_that_it_does_not_know_fails_its_trial(opened):
    feeder = opened(
        "meshed", "new fault.leak bus1=d.1 r=20\nnew indmach012.m bus1=d kv=0.4 kw=9 kva=12"
    )
    assert not feeder.model.reduced_flow.usable
    assert not any(compared(feeder)[0])


def test_in_real_time_opendss_moves_the_controls(opened):
    feeder = opened("controls", ONE_STEP_BANK)
    demand, initial = feeder.demands[0], feeder.circuit.controls.initial
    device_kw = np.full(len(feeder.flow.connections), 4.0)
    first = feeder.model.point(demand, device_kw, initial, real_controls=True)
    again = feeder.model.point(demand, device_kw, first.positions, real_controls=True)
    assert first.positions == again.positions != initial
    assert (first.assessment.loaded.reduced, again.assessment.loaded.reduced) == (False, True)


def test_on_two_buses_it_gives_the_closed_form_and_no_state_past_the_nose(opened):
    feeder = opened("two_buses")
    flow, demand = feeder.model.reduced_flow, feeder.demands[0]
    state = flow.solve(demand, np.array([20.0]), (), act=False)
    assert state.reduced
    assert 230 * state.v_pu[0] == pytest.approx(115 + (115**2 - 0.4 * 20e3) ** 0.5, rel=1e-7)
    with pytest.raises(ConvergenceError):
        flow.solve(demand, np.array([34.0]), (), act=False)  # the nose is at 33.06 kW


@given(seed=st.integers(0, 1000), nodes=st.integers(1, 25))
def test_the_block_lu_solves_as_lapack_does(seed, nodes):
    rng = np.random.default_rng(seed)
    layout = Layout(sparse.csr_array(1.0 * (rng.uniform(size=(nodes, nodes)) < 0.1)))
    blocks = rng.normal(size=(layout.size + 1, 4)).view(complex)
    blocks[:nodes] += 4 * nodes * np.array([1, 1j])
    dense, x = layout.real_matrix(blocks).toarray(), rng.normal(size=2 * nodes + 2).view(complex)
    expected = np.linalg.solve(dense, x[:-1].view(float))
    kernels.factorise(layout.arrays, blocks)
    kernels.solve(layout.arrays, blocks, x)
    assert x[:-1].view(float) == pytest.approx(expected, abs=1e-12)
