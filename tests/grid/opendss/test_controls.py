"""Regulators, capacitors and inverters act as in OpenDSS, and remember nothing by themselves."""

import numpy as np
import opendssdirect
import pytest

HUNTING = "edit capcontrol.bank onsetting=260 offsetting=200"
VOLT_VAR = """
disable storage.battery
edit pvsystem.roof kva=6
edit pvsystem.barn kva=35
new xycurve.vv npts=4 xarray=[0.5 0.9 1.1 1.5] yarray=[1 1 -1 -1]
new invcontrol.vv mode=voltvar vvc_curve1=vv deltaq_factor=0.2 varchangetolerance=0.002
"""
VOLT_WATT = """
new xycurve.vw npts=4 xarray=[0.5 1.0 1.06 1.5] yarray=[1 1 0 0]
new invcontrol.vw mode=voltwatt voltwatt_curve=vw deltap_factor=0.3 activepchangetolerance=0.001
"""
HOLDS_VOLTAGE = "new generator.g bus1=d kv=0.4 kw=10 model=3 vpu=1.0 maxkvar=60 minkvar=-60"
FEEDERS = {
    "taps and steps": ("controls", "", 4.0),
    "hunting": ("controls", HUNTING, 1.0),
    "own generation": ("generation", "", 3.0),
    "volt-var": ("generation", VOLT_VAR, 3.0),
    "volt-watt": ("generation", VOLT_WATT, 3.0),
    "a generator that holds its voltage": ("meshed", HOLDS_VOLTAGE, 2.0),
    "ieee13": ("ieee13", "", 60.0),
    "ieee123": ("ieee123", "", 15.0),
}


def wander(feeder, size_kw):
    """Trials such as a negotiation makes."""
    for step, share, act in [(12, 1.0, True), (3, 0.2, False), (19, 0.7, True), (11, 0.0, True)]:
        state = feeder.solve(step, share * size_kw, act=act)
        feeder.model.sensitivities.at(state, feeder.demands[step])


@pytest.mark.parametrize("act", [True, False])
@pytest.mark.parametrize("case", FEEDERS)
def test_a_trial_does_not_change_the_next_answer(opened, case, act):
    name, more, size_kw = FEEDERS[case]
    feeder = opened(name, more)
    first = feeder.solve(13, size_kw / 2, act=act)
    wander(feeder, size_kw)
    again = feeder.solve(13, size_kw / 2, act=act)
    assert again.positions == first.positions
    assert again.v_pu == pytest.approx(first.v_pu, abs=1e-4 if case == "volt-watt" else 1e-6)


# OpenDSS has no way to clear what a volt-watt control last asked of an inverter.
@pytest.mark.parametrize("case", [case for case in FEEDERS if case != "volt-watt"])
def test_after_a_restart_the_past_leaves_no_trace_to_the_last_bit(opened, case):
    name, more, size_kw = FEEDERS[case]
    fresh, used = opened(name, more), opened(name, more)
    wander(used, size_kw)
    answers = []
    for feeder in (fresh, used):
        feeder.flow.restart()
        found = []
        for step, share in [(11, 0.0), (19, 0.7), (3, 0.1), (12, 1.0), (4, 0.3)]:
            state = feeder.solve(step, share * size_kw, act=True)
            other = feeder.solve(step, 0.0)
            for at in (state, other):
                slope = feeder.model.sensitivities.at(at, feeder.demands[step]).loss_slope()
                found += [*at.v_pu, *at.loading_pct, at.loss_kw, *at.positions, *slope]
        answers.append(found)
    assert np.array_equal(*answers)


def test_taps_and_steps_follow_a_rising_and_falling_load_as_in_opendss(opened, opendss, gap_pu):
    feeder, dss = opened("controls"), opendss("controls")
    dss("new load.ev bus1=d.1 phases=1 kv=0.23 kw=0 kvar=0 vminpu=0.5 vmaxpu=2")
    at_d = np.array([connection.name == "d.1" for connection in feeder.flow.connections])
    positions, seen = feeder.circuit.controls.initial, set()
    for kw in (0, 10, 20, 30, 15, 0, 25):
        dss(f"edit load.ev kw={kw} kvar=0\nsolve")
        state = feeder.solve(device_kw=kw * at_d, positions=positions, act=True)
        assert gap_pu(feeder, state, dss) < 1e-6
        seen.add(positions := state.positions)
    assert min(len(set(column)) for column in zip(*seen, strict=True)) > 1


def test_locked_controls_stay_where_the_feeder_left_them(opened):
    active, locked = opened("controls"), opened("controls", controls="locked")
    assert active.solve(device_kw=4.0, act=True).positions != (1.0, 0.0)
    assert locked.solve(device_kw=4.0, act=True).positions == (1.0, 0.0)


def test_hunting_controls_give_a_true_power_flow_marked_as_unsettled(opened, opendss, gap_pu):
    dss = opendss("controls", HUNTING)
    with pytest.raises(opendssdirect.DSSException, match="485"):
        dss("solve")
    feeder = opened("controls", HUNTING)
    state = feeder.solve(act=True)
    assert not state.settled
    tap, steps = state.positions
    held = opendss("controls")
    held(f"set controlmode=off\nedit transformer.regulator wdg=2 tap={tap}")
    held(f"edit capacitor.bank states={[int(k < steps) for k in range(3)]}\nsolve")
    assert gap_pu(feeder, state, held) < 1e-6


def test_a_fuse_never_hides_the_overload_that_would_blow_it(opened, opendss):
    fuse = "edit load.house kw=10 vminpu=0.5\nnew fuse.f monitoredobj=line.cable ratedcurrent=1"
    dss = opendss("two_buses", fuse)
    dss("solve")
    assert dss.Circuit.TotalPower()[0] == pytest.approx(0, abs=1e-3)
    assert opened("two_buses", fuse).solve(act=True).source_kw > 10


@pytest.mark.parametrize("more", [VOLT_VAR, VOLT_WATT])
def test_inverter_controls_act_as_in_opendss(opened, opendss, gap_pu, more):
    feeder, dss = opened("generation", more), opendss("generation", more)
    dss("set maxcontroliter=200 mode=daily stepsize=1h number=1 hour=11\nsolve")
    state = feeder.solve(11, act=True)
    assert gap_pu(feeder, state, dss) < 2e-4
    assert abs(state.v_pu - opened("generation").solve(11).v_pu).max() > 2e-3
    held = feeder.solve(11, positions=state.positions)
    assert held.v_pu == pytest.approx(state.v_pu, abs=1e-4)


def test_a_regulated_autotransformer_moves_as_in_opendss(opened, opendss, gap_pu):
    auto = """
    new autotrans.a phases=3 windings=2 buses=[mv low] conns=[s w] kvs=[10 6] kvas=[900 900] xhx=3
    new regcontrol.a transformer=a winding=2 ptratio=30 vreg=122 band=1
    new load.low bus1=low kv=6 kw=300
    set voltagebases=[10 6 0.4]
    calcvoltagebases
    """
    feeder, dss = opened("meshed", auto), opendss("meshed", auto)
    dss("solve")
    state = feeder.solve(act=True)
    assert state.positions > (1.0,)
    assert gap_pu(feeder, state, dss) < 1e-6
    assert feeder.solve().v_pu.max() < state.v_pu.max() - 0.01
