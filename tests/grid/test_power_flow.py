"""The ways in which OpenDSS gives a wrong number without complaint, and that we do not."""

import numpy as np
import pytest

from mosaik_nctc import ConvergenceError, InputError
from mosaik_nctc.grid.connections import survey
from mosaik_nctc.grid.limits import assess

# Kersting's taps for regulators 1 to 3, which the IEEE 13 script itself lists
PUBLISHED_TAPS = (1.0625, 1.05, 1.06875)


def closed_form_pu(kw):
    """230 V behind 0.4 ohm."""
    return (1 + (1 - 4 * 0.4 * 1e3 * kw / 230**2) ** 0.5) / 2


@pytest.mark.parametrize("kw", [-25.0, 1.0, 15.0, 28.0])
def test_a_device_draws_its_power_far_outside_the_band_of_a_load(opened, kw):
    state = opened("two_buses").solve(device_kw=kw)
    assert state.v_pu == pytest.approx([closed_form_pu(kw)], abs=1e-6)
    assert state.source_kw - state.loss_kw == pytest.approx(kw, rel=1e-5)


def test_the_feeders_own_load_sags_as_its_author_modelled_it(opened, opendss, gap_pu):
    heavy = "edit load.house kw=15 kvar=0"
    feeder, dss = opened("two_buses", heavy), opendss("two_buses", heavy)
    dss("solve")
    state = feeder.solve()
    assert gap_pu(feeder, state, dss) < 1e-6
    assert state.source_kw - state.loss_kw < 13.5


def test_a_new_kw_leaves_the_kvar_as_it_is_told(opened):
    feeder = opened("two_buses", "edit load.house kw=2 kvar=1")
    feeder.solve()
    feeder.demands[0] = feeder.demands[0].model_copy(update={"p_kw": np.array([4.0])})
    feeder.solve()
    assert feeder.circuit.dss.Circuit.TotalPower()[1] == pytest.approx(-1.0, abs=1e-4)


def test_a_power_flow_that_fails_is_an_error_and_spoils_no_later_one(opened):
    feeder = opened("four_wire")
    before = feeder.solve(device_kw=1.0)
    with pytest.raises(ConvergenceError, match="does not converge"):
        feeder.solve(device_kw=500.0)
    assert feeder.solve(device_kw=1.0).v_pu == pytest.approx(before.v_pu, abs=1e-6)


def test_ieee_13_with_the_published_taps_equals_bare_opendss(opened, opendss, gap_pu):
    feeder, dss = opened("ieee13"), opendss("ieee13")
    for number, tap in enumerate(PUBLISHED_TAPS, 1):
        dss(f"transformer.reg{number}.taps=[1.0 {tap}]")
    dss("set controlmode=off\nsolve")
    state = feeder.solve(positions=(*PUBLISHED_TAPS, 1.0, 1.0))
    assert gap_pu(feeder, state, dss) < 1e-6


@pytest.mark.slow
def test_ieee_8500_solves_though_the_default_iterations_are_too_few(opened, opendss, gap_pu):
    dss = opendss("ieee8500")
    dss("set controlmode=off maxiterations=15 tolerance=1e-7\nsolve")
    assert not dss.Solution.Converged()
    dss("set maxiterations=500 tolerance=1e-9\nsolve")
    feeder = opened("ieee8500")
    assert dss.Circuit.AllNodeNames() != [name.lower() for name in dss.Circuit.YNodeOrder()]
    assert gap_pu(feeder, feeder.solve(), dss) < 1e-6


@pytest.mark.parametrize("name", ["load_models", "four_wire", "meshed", "switched"])
def test_a_customer_s_voltage_is_across_each_branch_of_the_load(opened, opendss, name):
    feeder, dss = opened(name), opendss(name)
    dss("solve")
    expected = set()
    for load in dss.Loads:
        nodes = np.array(dss.CktElement.Voltages()).view(complex)
        volts = abs(nodes - (np.roll(nodes, -1) if load.IsDelta() else nodes[-1]))[: load.Phases()]
        nominal_v = min((120, 240, 480 / 3**0.5, 480), key=lambda v: abs(v - volts[0]))
        expected |= set(volts[volts > 1] / (nominal_v if name == "load_models" else 400 / 3**0.5))
    ours = feeder.solve().v_pu
    apart = abs(ours[:, None] - np.array(list(expected)))
    # A base of 0.208 kV is 120.09 V to neutral.
    assert max(apart.min(0).max(), apart.min(1).max()) < (8e-4 if name == "load_models" else 1e-6)


def test_a_neutral_that_only_its_load_holds_in_place_solves(opened, opendss, gap_pu):
    floating = "new load.floating bus1=a.1.2.3.4 kv=0.4 kw=6 model=2\ncalcvoltagebases"
    feeder, dss = opened("meshed", floating), opendss("meshed", floating)
    dss("solve")
    assert gap_pu(feeder, feeder.solve(), dss) < 1e-6


def idle_then_loaded(feeder):
    demand = feeder.demands[0]
    idle = demand.model_copy(update={"p_kw": 0 * demand.p_kw, "q_kvar": 0 * demand.q_kvar})
    none_kw = np.zeros(len(feeder.flow.connections))
    feeder.flow.solve(idle, none_kw, feeder.circuit.controls.initial, False)
    return feeder.solve(device_kw=3.0)


def test_a_dead_load_of_no_power_does_not_freeze_the_voltages(opened):
    expected = opened("switched").solve(device_kw=3.0).v_pu
    assert idle_then_loaded(opened("switched")).v_pu == pytest.approx(expected, abs=1e-6)
    assert expected.min() < 1


def test_voltages_that_do_not_answer_a_load_are_refused(opened, monkeypatch):
    monkeypatch.setattr("mosaik_nctc.grid.power_flow.DEAD_LOAD_KW", 0.0)
    with pytest.raises(InputError, match="do not answer a change of load"):
        idle_then_loaded(opened("switched"))


def test_dead_and_disabled_loads_get_no_devices_and_no_limits(opened):
    feeder = opened("switched")
    assert [site.load for site in survey(feeder.circuit)[0]] == ["a", "b", "c", "d1", "d2"]
    assert feeder.solve().v_pu.min() > 0.95


def test_a_base_far_too_high_is_not_taken_for_dead_loads(opened):
    with pytest.raises(InputError, match=r"(?s)reads 0.02 pu.*voltage_bases_kv = \[22.0, 0.4\]"):
        opened("melbourne_lv", voltage_bases_kv=[22.0])


def test_without_voltage_bases_the_message_gives_the_right_ones(opened):
    with pytest.raises(InputError, match=r"(?s)no voltage base.*voltage_bases_kv = \[22.0, 0.4\]"):
        opened("melbourne_lv", voltage_bases_kv=None)


def test_a_base_given_from_line_to_neutral_is_refused(opened):
    with pytest.raises(InputError, match=r"(?s)reads 1.7\d pu.*\[10.0, 0.4\]"):
        opened("meshed", voltage_bases_kv=[10.0, 0.23])


def test_a_lost_phase_is_not_blamed_on_the_voltage_bases(opened):
    lost = "open line.c_f term=1 cond=2\nnew load.mill bus1=f conn=delta kv=0.4 kw=3"
    with pytest.raises(InputError, match=r"grid.feeder: load f2 .* open conductor"):
        opened("meshed", lost)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("new generator.g bus1=d kv=0.4 kw=5 model=3", "as fixed, though it answers the voltage"),
        ("new storage.g bus1=d kv=0.4 model=2", "its energy takes no account of model=2"),
    ],
)
def test_what_is_followed_only_in_part_is_pointed_out(opened, more, words):
    assert [note for note in opened("meshed", more).circuit.notes if words in note]
    assert not [note for note in opened("meshed").circuit.notes if words in note]


def test_a_default_rating_is_known_as_such_until_it_is_replaced(opened):
    amps = 10e3 / (230 * closed_form_pu(10))
    default, rated = opened("two_buses"), opened("two_buses", ratings_a={"Line.Cable": 50.0})
    assert default.circuit.ratings.default_lines == ["line.cable"]
    assert default.solve(device_kw=10.0).loading_pct == pytest.approx([amps / 4], rel=1e-5)
    assert rated.circuit.ratings.default_lines == []
    assert rated.solve(device_kw=10.0).loading_pct == pytest.approx([2 * amps], rel=1e-5)
    with pytest.raises(InputError, match=r"grid.unrated.*Did you mean 'line.cable'"):
        opened("two_buses", unrated=["line.cabel"])


@pytest.mark.parametrize("bus", ["[shed 2]", "[it's]", "[a=b,c]", '[6"pipe]'])
def test_an_odd_bus_name_stays_a_name(opened, bus):
    more = f"edit line.cable bus2={bus}\nedit load.house bus1={bus[:-1]}.1]"
    assert opened("two_buses", more).solve(device_kw=10.0).v_pu == pytest.approx(
        [closed_form_pu(10)], abs=1e-6
    )


@pytest.mark.parametrize(("device_kw", "holds"), [(0.1, True), (0.2, False)])
def test_under_a_broken_floor_devices_may_add_a_thousandth(opened, device_kw, holds):
    assert (closed_form_pu(10) - closed_form_pu(10 + device_kw) < 1e-3) == holds
    feeder = opened("two_buses", "edit load.house kw=10 kvar=0 vminpu=0.5")
    step = assess(feeder.flow, feeder.demands[0], np.array([device_kw]), ())
    assert (step.inherited, step.holds) == (True, holds)
