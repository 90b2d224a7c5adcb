"""The Feeder alone in a user's world."""

import sys
from math import nan, sqrt
from pathlib import Path

import opendssdirect
import pytest

from mosaik_nctc import ConvergenceError, InputError

TWIN = Path(__file__).parent / "twin" / "Master.dss"
FOUR_WIRE = Path(__file__).parents[2] / "opendss_models" / "four_wire" / "Master.dss"
SOURCE = "Clear\nNew Circuit.c bus1=a basekv=0.4 pu=1 r1=0 x1=1e-7 r0=0 x0=1e-7\n"
RESISTOR = "New Line.l bus1=a bus2=b r1=0.1 r0=0.1 x1=1e-7 x0=1e-7 c1=0 c0=0 normamps=200\n"
BASES = "Set VoltageBases=[0.4 0.23]\nCalcVoltageBases\n"


@pytest.fixture
def feeder(tmp_path):
    def write(text=""):
        (tmp_path / "Master.dss").write_text(SOURCE + RESISTOR + text + "\n" + BASES)
        return tmp_path / "Master.dss"

    return write


def behind_resistor_pu(phase_mw, source_pu=1.0):
    base_v = 400 / sqrt(3)
    return (source_pu + sqrt(source_pu**2 - 4 * 0.1 * 1e6 * phase_mw / base_v**2)) / 2


def listed(series):
    return list(series.values())


def test_one_phase_draws_its_power_at_low_voltage_and_spares_the_others(bench, feeder):
    b = bench()
    grid = b.grid(feeder())
    b.play(grid["Bus.b"], "P_load_b[MW]", [0.09])
    attrs = ("Vm_a[pu]", "Vm_b[pu]", "Vm[pu]", "P_a[MW]", "P_b[MW]", "P[MW]", "Va_b[deg]")
    read = [b.read(grid["Bus.b"], attr) for attr in attrs]
    amps, loading = (b.read(grid["Line.l"], attr) for attr in ("I[kA]", "loading[%]"))
    b.run(1)
    low = behind_resistor_pu(0.09)
    expected = [1, low, (2 + low) / 3, 0, 0.09, 0.09, -120]
    assert low < 0.8
    assert [series[0] for series in read] == pytest.approx(expected, abs=1e-4)
    assert amps[0] == pytest.approx(0.09 / (low * 0.4 / sqrt(3)), rel=1e-5)
    assert loading[0] == pytest.approx(100 * amps[0] / 0.2)


@pytest.mark.parametrize(("p_mw", "closed", "warnings"), [(0.02, 1, 0), (20, 0, 0), (20, 1, 1)])
def test_a_set_point_in_kw_is_warned_of_once(bench, feeder, caplog, p_mw, closed, warnings):
    b = bench()
    grid = b.grid(feeder("New Load.x bus1=b kv=0.4 kw=10 pf=1"))
    b.play(grid["Load.x"], "P_set[MW]", [p_mw, 2 * p_mw])
    b.play(grid["Line.l"], "closed_set", [bool(closed)])
    b.run(2)
    assert caplog.text.count("as P_set[MW] of Load x, bus b is at") == warnings


@pytest.mark.parametrize(("ratings_a", "warnings"), [({}, 1), ({"line.m": 90}, 0)])
def test_a_loading_on_the_default_rating_is_warned_of(bench, feeder, caplog, ratings_a, warnings):
    b = bench()
    grid = b.grid(feeder("New Line.m bus1=b bus2=c"), ratings_a=ratings_a)
    b.read(grid["Line.l"], "loading[%]")
    b.read(grid["Line.m"], "loading[%]")
    b.run(2)
    assert caplog.text.count("is a share of 400 A") == warnings


def test_on_four_wires_power_and_voltage_are_taken_against_the_neutral(bench):
    b = bench()
    grid = b.grid(FOUR_WIRE)
    b.play(grid["Bus.house9"], "P_gen[MW]", [0.02])
    v_pu = b.read(grid["Bus.house9"], "Vm[pu]")
    b.run(1)
    dss = opendssdirect.dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss(f'redirect "{FOUR_WIRE}"')
    dss("new generator.g phases=1 bus1=house9.3.4 kv=0.23 kw=20 kvar=0 vmaxpu=2")
    dss("set tolerance=1e-8 maxiterations=100\nsolve")
    dss.Circuit.SetActiveElement("generator.g")
    x, y, neutral_x, neutral_y = dss.CktElement.Voltages()
    across = abs(complex(x - neutral_x, y - neutral_y))
    assert abs(across - abs(complex(x, y))) > 1
    assert v_pu[0] == pytest.approx(across / (400 / sqrt(3)), abs=1e-6)


def test_a_bus_without_ground_takes_power_between_its_phases(bench, feeder):
    path = feeder(
        "New Transformer.t buses=[b c] conns=[delta delta] kvs=[.4 .4] xhl=1e-3 %r=0 %loadloss=0"
    )
    b = bench()
    grid = b.grid(path)
    b.play(grid["Bus.c"], "P_load[MW]", [0.09])
    v_pu, drawn = b.read(grid["Bus.c"], "Vm[pu]"), b.read(grid["Bus.c"], "P[MW]")
    b.run(1)
    assert (v_pu[0], drawn[0]) == pytest.approx((behind_resistor_pu(0.03), 0.09), abs=1e-5)

    b = bench()
    b.play(b.grid(path)["Bus.c"], "P_load_a[MW]", [0.01])
    with pytest.raises(InputError, match="bus c has neither neutral nor ground"):
        b.run(1)


@pytest.mark.parametrize(("tick_s", "step_size"), [(1, 7200), (60, 120), (0.5, 14400)])
def test_load_shapes_follow_the_worlds_clock_and_are_averaged(bench, feeder, tick_s, step_size):
    path = feeder(
        "New Loadshape.s npts=6 interval=1 mult=[1 2 3 5 8 13]\n"
        "New Load.x bus1=b kv=0.4 kw=1 kvar=0 daily=s"
    )
    b = bench(time_resolution=tick_s)
    drawn = b.read(b.grid(path, step_size, start="2024-01-01 01:00")["Load.x"], "P[MW]")
    b.run(3 * step_size)
    expected = {0: 0.0025, step_size: 0.0065, 2 * step_size: 0.007}
    assert drawn == pytest.approx(expected, abs=1e-8)


def test_without_a_step_size_it_solves_on_each_event_and_senders_add_up(bench, feeder):
    path = feeder(
        "New Loadshape.s npts=24 interval=1 mult=[" + "0 " * 23 + "1]\n"
        "New Load.x bus1=a kv=0.4 kw=7 kvar=0 daily=s"
    )
    b, late = bench(), 4 * 86400 - 1800
    grid = b.grid(path, None)
    b.play(grid["Bus.b"], "P_load[MW]", {5: 0.03, late: 0.0}, "event-based")
    b.play(grid["Bus.b"], "P_load[MW]", {17: 0.06}, "event-based")
    v_pu, own = b.read(grid["Bus.b"], "Vm[pu]"), b.read(grid["Load.x"], "P[MW]")
    b.run(late + 1)
    phase_mw = {5: 0.01, 17: 0.03, late: 0.02}
    assert v_pu == pytest.approx({t: behind_resistor_pu(p) for t, p in phase_mw.items()}, abs=1e-6)
    assert own == pytest.approx({5: 0, 17: 0, late: 0.007}, abs=1e-8)


def test_the_source_and_a_switch_obey(bench, feeder):
    b = bench()
    grid = b.grid(feeder())
    b.play(grid["Bus.b"], "P_load[MW]", [0.03])
    b.play(grid["ExternalGrid.source"], "Vm_set[pu]", [1.0, 1.05])
    b.play(grid["Line.l"], "closed_set", [True, True, False, 1])
    v_pu, drawn = b.read(grid["Bus.b"], "Vm[pu]"), b.read(grid["Bus.b"], "P[MW]")
    closed = b.read(grid["Line.l"], "closed")
    b.run(4)
    raised = behind_resistor_pu(0.01, 1.05)
    assert listed(v_pu) == pytest.approx([behind_resistor_pu(0.01), raised, 0, raised], abs=1e-6)
    assert listed(drawn) == pytest.approx([0.03, 0.03, 0, 0.03], abs=1e-7)
    assert listed(closed) == [True, True, False, True]


def test_a_regulator_acts_until_its_tap_is_commanded(bench, feeder):
    path = feeder(
        "New Transformer.t buses=[b c] kvs=[.4 .4] kvas=[500 500] xhl=1e-3 %loadloss=0\n"
        "New RegControl.r transformer=t winding=2 vreg=230.94 band=2 ptratio=1"
    )
    b = bench()
    grid = b.grid(path, None)
    b.play(grid["Bus.c"], "P_load[MW]", {0: 0.09, 2: 0.03}, "event-based")
    b.play(grid["Transformer.t"], "tap_set[pu]", {1: 0.95}, "event-based")
    v_pu, tap = b.read(grid["Bus.c"], "Vm[pu]"), b.read(grid["Transformer.t"], "tap[pu]")
    amps = b.read(grid["Transformer.t"], "I[kA]")
    b.run(3)
    assert v_pu[0] == pytest.approx(1, abs=0.005) and tap[0] > 1.05
    assert (tap[1], tap[2]) == (0.95, 0.95)
    assert v_pu[2] == pytest.approx(0.95 * behind_resistor_pu(0.01), abs=1e-5)
    assert amps[2] == pytest.approx(0.01 / (behind_resistor_pu(0.01) * 0.4 / sqrt(3)), rel=1e-4)


def test_a_disabled_load_draws_nothing(bench):
    b = bench()
    grid = b.grid(TWIN)
    b.feeder.disable_elements([grid["Load.homes"].eid, grid["Load.mill"].eid])
    b.feeder.enable_elements([grid["Load.mill"].eid])
    with pytest.raises(InputError, match="only those can be disabled"):
        b.feeder.disable_elements([grid["StaticGen.roof"].eid])
    homes, mill = b.read(grid["Bus.street"], "P[MW]"), b.read(grid["Load.mill"], "P[MW]")
    b.run(1)
    assert (homes[0], mill[0]) == pytest.approx((0, 0.9), abs=1e-6)


def test_a_bus_behind_a_switch_that_starts_open_has_its_own_voltage_base(bench, tmp_path):
    opened = TWIN.read_text().replace("Set VoltageBases", "Open Line.lane 1\nSet VoltageBases")
    (tmp_path / "Master.dss").write_text(opened)
    b = bench()
    grid, closed = b.grid(tmp_path / "Master.dss"), b.grid(TWIN)
    b.play(grid["Line.lane"], "closed_set", [0, 1])
    v_pu, always = b.read(grid["Bus.lane"], "Vm[pu]"), b.read(closed["Bus.lane"], "Vm[pu]")
    b.run(2)
    assert listed(v_pu) == pytest.approx([0, always[1]], abs=1e-6)


def test_a_bus_on_another_levels_base_gives_no_per_unit(bench):
    with pytest.raises(InputError, match="against a base of 11547 V"):
        bench().grid(TWIN, voltage_bases_kv=[20.0])


def test_ieee13_reads_as_bare_opendss_and_balances_at_every_bus(bench, shared):
    master = shared / "feeders/ieee13/IEEE13Nodeckt.dss"
    b = bench()
    grid = b.grid(master)
    buses = {name[4:]: entity for name, entity in grid.items() if name.startswith("Bus.")}
    v_pu = {name: b.read(entity, "Vm[pu]") for name, entity in buses.items()}
    drawn = [b.read(entity, "P[MW]") for entity in buses.values()]
    b.run(1)
    dss = opendssdirect.dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss(f'redirect "{master}"\nset tolerance=1e-8 maxiterations=100\nsolve')
    for name in buses:
        dss.Circuit.SetActiveBus(name)
        magnitudes = dss.Bus.puVmagAngle()[::2]
        assert v_pu[name][0] == pytest.approx(sum(magnitudes) / len(magnitudes), abs=1e-5), name
    assert -sum(series[0] for series in drawn) == pytest.approx(
        dss.Circuit.Losses()[0] / 1e6, abs=1e-5
    )


@pytest.mark.parametrize(
    ("target", "attr", "value", "said"),
    [
        ("Bus.lane", "P_load[MW]", nan, r"Tape0.tape sent nan as P_load\[MW\] of Bus lane"),
        ("Bus.lane", "Q_gen[MVar]", "0.1", "Tape0.tape sent '0.1' as Q_gen"),
        ("Transformer.station", "tap_set[pu]", 3, "sent 3 as tap_set.* not a tap's number"),
        ("ExternalGrid.source", "Vm_set[pu]", 230, "sent 230 as Vm_set.* not volts"),
        ("Line.lane", "closed_set", 0.5, "sent 0.5 as closed_set of Line lane"),
    ],
)
def test_a_bad_input_names_its_sender(bench, target, attr, value, said):
    b = bench()
    b.play(b.grid(TWIN)[target], attr, [value])
    with pytest.raises(InputError, match=said):
        b.run(1)


def test_commands_that_disagree_and_a_missing_phase_are_refused(bench):
    b = bench()
    grid = b.grid(TWIN)
    for v_pu in (1.0, 1.01):
        b.play(grid["ExternalGrid.source"], "Vm_set[pu]", [v_pu])
    with pytest.raises(InputError, match=r"Tape0\.tape and Tape1\.tape sent different"):
        b.run(1)
    b = bench()
    b.read(b.grid(FOUR_WIRE)["Bus.house9"], "Vm_a[pu]")
    with pytest.raises(InputError, match=r"house9 has no phase a\. Its phases are: c"):
        b.run(1)


@pytest.mark.parametrize("mw", [0.41, 0.6, 7.4, 7400.0])
def test_more_than_the_feeder_can_carry_gives_no_numbers(bench, feeder, mw):
    b = bench()
    b.play(b.grid(feeder())["Bus.b"], "P_load[MW]", [mw])  # it can carry 0.4 MW
    with pytest.raises(ConvergenceError, match="Check that powers are in MW"):
        b.run(1)


@pytest.mark.parametrize(
    ("params", "said"),
    [
        ({"dss": "nowhere.dss"}, "is no file"),
        ({"dss": TWIN, "start": "noon"}, "start='noon' is no time"),
        ({"dss": TWIN, "load_scale": -1}, "load_scale=-1 will not do"),
        ({"dss": TWIN, "step_size": 0.5}, "step_size=0.5 will not do"),
        ({"dss": TWIN, "voltage_bases_kv": [20.0, 0.23]}, "Grid: voltage_bases_kv: load homes"),
    ],
)
def test_a_bad_grid_is_refused(bench, params, said):
    with pytest.raises(InputError, match=said):
        bench().grid(**params)


@pytest.mark.slow
def test_mosaiks_own_cmd_start_runs_it(bench, feeder):
    command = f'"{sys.executable}" -m mosaik_nctc serve --connect Feeder %(addr)s'
    b = bench(
        config={"Feeder": {"cmd": command, "posix": True}}, mosaik_config={"start_timeout": 120}
    )
    grid = b.grid(feeder())
    assert b.feeder.get_extra_info()[grid["Bus.b"].eid]["phases"] == "abc"
    b.play(grid["Bus.b"], "P_load[MW]", [0.03, 0.06])
    v_pu = b.read(grid["Bus.b"], "Vm[pu]")
    b.run(2)
    assert listed(v_pu) == pytest.approx([behind_resistor_pu(p) for p in (0.01, 0.02)], abs=1e-6)
