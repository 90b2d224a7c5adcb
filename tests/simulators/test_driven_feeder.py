"""Each input and output of the Feeder, against the same commands in bare OpenDSS."""

import runpy
from math import sqrt

import numpy as np
import opendssdirect
import pytest

from mosaik_nctc import InputError

STREET = """
Clear
New Circuit.c bus1=mv basekv=10 pu=1 mvasc3=100 mvasc1=100
New Transformer.t buses=[mv a.1.2.3.4] conns=[delta wye] kvs=[10 .4] kvas=[400 400] xhl=4
New Reactor.earth phases=1 bus1=a.4 bus2=a.0 r=2 x=0
New Linecode.thin nphases=4 units=km normamps=200
~ rmatrix=[.4|.05 .4|.05 .05 .4|.05 .05 .05 .4] xmatrix=[.77|.7 .77|.68 .7 .77|.7 .68 .7 .77]
New Linecode.thick nphases=4 units=km normamps=350
~ rmatrix=[.2|.05 .2|.05 .05 .2|.05 .05 .05 .2] xmatrix=[.77|.7 .77|.68 .7 .77|.7 .68 .7 .77]
New Linecode.three nphases=3
New Line.l bus1=a.1.2.3.4 bus2=b.1.2.3.4 linecode=thin length=0.15 units=km
New Loadshape.day npts=4 interval=1 mult=[0.5 1 0.8 0.3]
New Loadshape.flat npts=4 interval=1 mult=[0.9 0.9 0.9 0.9]
New Loadshape.cycle npts=4 interval=1 mult=[-0.5 0.4 0.6 -0.2]
New Load.home phases=1 bus1=b.1.4 kv=.23 kw=12 pf=0.9 daily=day
New Load.shop bus1=b.1.2.3.4 kv=.4 kw=30 kvar=9 model=2
New Generator.chp bus1=b.1.2.3.4 kv=.4 kw=10 kvar=2
New Generator.wind bus1=b.1.2.3.4 kv=.4 kw=8 kvar=-1 daily=day
New PVSystem.roof phases=1 bus1=b.2.4 kv=.23 pmpp=10 kva=10 irradiance=0.9 daily=day
New PVSystem.barn bus1=b.1.2.3.4 kv=.4 pmpp=20 kva=20 irradiance=0.7
New Storage.bat bus1=b.1.2.3.4 kv=.4 kwrated=10 kva=12 kwhrated=40 %stored=60
~ dispmode=follow daily=cycle
New Capacitor.cap bus1=a kv=.4 numsteps=2 kvar=[10 10]
"""
REGULATED = """
Clear
New Circuit.c bus1=s basekv=10 pu=1 mvasc3=100 mvasc1=100
New Transformer.t buses=[s a] kvs=[10 10] kvas=[5000 5000] xhl=1
New RegControl.r transformer=t winding=2 vreg=120 band=2 ptratio=48.1
New Line.l bus1=a bus2=b r1=1 x1=2 r0=2 x0=5
New Load.town bus1=b kv=10 kw=2000 kvar=900
New Capacitor.cap bus1=b kv=10 kvar=600
New CapControl.cc element=line.l terminal=1 capacitor=cap type=kvar on=300 off=-500
"""
VOLT_VAR = """
New XYCurve.vv npts=4 xarray=[.5 .98 1.02 1.5] yarray=[1 1 -1 -1]
New XYCurve.soft npts=4 xarray=[.5 .8 1.2 1.5] yarray=[1 1 -1 -1]
New InvControl.ic derlist=[pvsystem.barn] mode=voltvar vvc_curve1=vv
~ varchangetolerance=1e-5 voltagechangetolerance=1e-6 deltaq_factor=0.3
"""
HOUR = 3600


@pytest.fixture
def master(tmp_path):
    def write(text=STREET):
        (tmp_path / "Master.dss").write_text(
            f"{text}\nSet VoltageBases=[10 .4]\nCalcVoltageBases\n"
        )
        return tmp_path / "Master.dss"

    return write


def bare(master, commands):
    """Gives the engine after each hour, whose commands it ran first."""
    dss = opendssdirect.dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss(f'redirect "{master}"')
    dss("set mode=daily stepsize=1h number=1 tolerance=1e-9 maxiterations=100 maxcontroliter=200")
    for command in commands:
        dss(f"{command}\nsolve")
        assert dss.Solution.Converged()
        yield dss


def of(dss, element, quantity="Powers"):
    """Terminals by conductors."""
    dss.Circuit.SetActiveElement(element)
    values = np.array(getattr(dss.CktElement, quantity)()).view(complex)
    return values.reshape(dss.CktElement.NumTerminals(), -1)


def bus_pu(dss, bus="b"):
    dss.Circuit.SetActiveBus(bus)
    volts = np.append(np.array(dss.Bus.Voltages()).view(complex), 0)
    return np.abs(volts[:3] - volts[3]).mean() / dss.Bus.kVBase() / 1e3


def hourly(values):
    return {HOUR * hour: value for hour, value in enumerate(values) if value is not None}


def read_kva(b, entity):
    p, q = b.read(entity, "P[MW]"), b.read(entity, "Q[MVar]")
    return lambda: [1e3 * complex(p[time], q[time]) for time in p]


def test_every_measurement_is_that_of_opendss(bench, master):
    path, b = master(), bench()
    b.feeder = b.world.start("Feeder", step_size=HOUR)
    whole = b.feeder.Grid(dss=str(path))
    grid = {f"{e.type}.{e.extra_info['name']}": e for e in whole.children} | {"Grid": whole}
    (dss,) = bare(path, [""])
    dss.Circuit.SetActiveBus("b")
    _, positive, negative = dss.Bus.SeqVoltages()
    neutral_v = abs(of(dss, "line.l", "Voltages")[1, 3])
    expected = {
        ("Bus.b", "unbalance[%]"): 100 * negative / positive,
        ("Bus.b", "Vm_n[pu]"): neutral_v / (400 / sqrt(3)),
        ("Bus.mv", "Vm_n[pu]"): 0,
        ("Grid", "P_loss[MW]"): dss.Circuit.Losses()[0] / 1e6,
        ("Grid", "Q_loss[MVar]"): dss.Circuit.Losses()[1] / 1e6,
        ("Load.home", "P_a[MW]"): of(dss, "load.home").sum().real / 1e3,
        ("Load.home", "P_b[MW]"): 0,
        ("StaticGen.roof", "I_b[kA]"): abs(of(dss, "pvsystem.roof", "Currents")[0, 0]) / 1e3,
        ("Capacitor.cap", "Q[MVar]"): of(dss, "capacitor.cap").sum().imag / 1e3,
        ("Capacitor.cap", "steps"): 2,
        ("ExternalGrid.source", "P_c[MW]"): -of(dss, "vsource.source")[0, 2].real / 1e3,
    }
    for child in ("Line.l", "Transformer.t"):
        dss.Circuit.SetActiveElement(child)
        expected[child, "P_loss[MW]"], expected[child, "Q_loss[MVar]"] = (
            watts / 1e6 for watts in dss.CktElement.Losses()
        )
    sides = [("Line.l", 0, "_from"), ("Line.l", 1, "_to"), ("Transformer.t", 0, "_from")]
    sides += [("Transformer.t", 1, "_to"), ("Load.shop", 0, ""), ("StaticGen.chp", 0, "")]
    for child, side, end in sides:
        name, sign = child.replace("StaticGen", "generator"), -1 if "Gen" in child else 1
        volts, amps, kva = (of(dss, name, key)[side] for key in ("Voltages", "Currents", "Powers"))
        mva = sign * (volts - volts[3]) * amps.conj() / 1e6
        expected[child, f"P{end}[MW]"] = sign * kva.sum().real / 1e3
        expected[child, f"Q{end}[MVar]"] = sign * kva.sum().imag / 1e3
        expected[child, f"I{end}_n[kA]"] = abs(amps[3]) / 1e3
        for k, phase in enumerate("abc"):
            expected[child, f"P{end}_{phase}[MW]"] = mva[k].real
            expected[child, f"Q{end}_{phase}[MVar]"] = mva[k].imag
            expected[child, f"I{end}_{phase}[kA]"] = abs(amps[k]) / 1e3
    read = {(child, attr): b.read(grid[child], attr) for child, attr in expected}
    b.run(1)
    assert expected["Bus.b", "unbalance[%]"] > 0.1 and neutral_v > 1
    assert {key: got[0] for key, got in read.items()} == pytest.approx(expected, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize(
    ("element", "p_kw", "q_kvar", "command"),
    [
        ("load.home", [20, 0, -5], None, "status=fixed kw={p} pf=0.9"),
        ("load.home", [20, 25, 5], [1, -4, 0], "status=fixed kw={p} kvar={q}"),
        ("load.shop", [60, 10, 0], None, "kw={p} pf=0.957826285"),
        ("load.shop", None, [0, 20, -5], "kvar={q}"),
        ("generator.chp", [30, 0, 5], None, "kw={p} pf=0.980580676"),
        ("generator.chp", None, [5, -5, 0], "kvar={q}"),
        ("generator.wind", [3, 0, 20], [1, 2, -6], "status=fixed kw={p} kvar={q}"),
        ("pvsystem.roof", [2, 50, 0], None, "%pmpp=({p} 10 *)"),
        ("pvsystem.barn", [5, 19, 19], [3, -18, 50], "%pmpp=({p} 5 *) kvar={q}"),
        ("storage.bat", [4, -30, -10, -10, -10, 0], None, "dispmode=external kw={p}"),
        ("storage.bat", [9, 9, 9, -3], [2, -11, 30, 0], "dispmode=external kw={p} kvar={q}"),
        ("storage.bat", None, [2, -3, 0], "kvar={q}"),
    ],
)
def test_an_element_follows_set_points_as_far_as_in_opendss(
    bench, master, element, p_kw, q_kvar, command
):
    path, b, (kind, name) = master(), bench(), element.split(".")
    grid, sign = b.grid(path, HOUR), 1 if kind == "load" else -1
    entity = grid[f"{'Load' if kind == 'load' else 'StaticGen'}.{name}"]
    for attr, values in (("P_set[MW]", p_kw), ("Q_set[MVar]", q_kvar)):
        if values:
            b.play(entity, attr, hourly([value / 1e3 for value in values]))
    kva, v_pu = read_kva(b, entity), b.read(grid["Bus.b"], "Vm[pu]")
    soc = b.read(grid["StaticGen.bat"], "soc[%]")
    pairs = list(zip(p_kw or q_kvar, q_kvar or p_kw, strict=True))
    b.run(HOUR * len(pairs))
    commands = [f"edit {element} {command.format(p=p, q=q)}" for p, q in pairs]
    for hour, dss in enumerate(bare(path, commands)):
        assert v_pu[HOUR * hour] == pytest.approx(bus_pu(dss), abs=1e-6), hour
        assert kva()[hour] == pytest.approx(sign * of(dss, element).sum(), abs=2e-3), hour
        dss.Storages.Name("bat")
        assert soc[HOUR * hour] == pytest.approx(100 * dss.Storages.puSOC(), abs=1e-3), hour


def test_a_battery_follows_its_shape_until_an_event_and_counts_the_time_between(bench, master):
    b = bench()
    ideal = "Edit Storage.bat %effcharge=100 %effdischarge=100 %idlingkw=0"
    battery = b.grid(master(STREET + ideal), None)["StaticGen.bat"]
    events = {1800: 0.008, 1890: -0.002, 5490: 0.05, 90000: 0.001}
    b.play(battery, "P_set[MW]", events, "event-based")
    soc, p_mw = b.read(battery, "soc[%]"), b.read(battery, "P[MW]")
    b.run(90001)
    kwh = np.cumsum([24 + 5 / 2, -8 * 90 / HOUR, 2])
    assert list(soc.values()) == pytest.approx([*(100 * kwh / 40), 20], abs=1e-4)
    assert list(p_mw.values()) == pytest.approx([0.008, -0.002, 0.01, 0], abs=1e-7)


def test_a_sources_set_point_replaces_its_shape(bench, master):
    b = bench()
    grid = b.grid(master(STREET + "Edit Vsource.source daily=flat mvasc3=1e7 mvasc1=1e7"), HOUR)
    b.play(grid["ExternalGrid.source"], "Vm_set[pu]", [1.02])
    v_pu = b.read(grid["Bus.mv"], "Vm[pu]")
    b.run(2 * HOUR)
    assert list(v_pu.values()) == pytest.approx([1.02, 1.02], abs=1e-6)


def test_a_regulator_takes_a_target_and_a_capacitor_leaves_its_control(bench, master):
    path, b = master(REGULATED), bench()
    grid = b.grid(path, None)
    b.play(grid["RegControl.r"], "Vreg_set[V]", hourly([120, 125, 117, 117]), "event-based")
    b.play(grid["Capacitor.cap"], "steps_set", hourly([None, None, 0, 1]), "event-based")
    tap, v_pu = b.read(grid["Transformer.t"], "tap[pu]"), b.read(grid["Bus.b"], "Vm[pu]")
    steps, target = b.read(grid["Capacitor.cap"], "steps"), b.read(grid["RegControl.r"], "Vreg[V]")
    b.run(4 * HOUR)
    off = "regcontrol.r.vreg=117\ndisable capcontrol.cc\ncapacitor.cap.states=[0]"
    commands = ["", "regcontrol.r.vreg=125", off, "capacitor.cap.states=[1]"]
    for hour, dss in enumerate(bare(path, commands)):
        dss.Transformers.Wdg(2)
        assert tap[HOUR * hour] == pytest.approx(dss.Transformers.Tap())
        assert v_pu[HOUR * hour] == pytest.approx(bus_pu(dss), abs=1e-6)
    assert list(steps.values()) == [1, 1, 0, 1] and list(target.values()) == [120, 125, 117, 117]
    assert len(set(tap.values())) >= 3


@pytest.mark.parametrize(
    ("text", "name", "values", "words"),
    [
        (STREET, "Line.l.length", [0.15, 0.3, 0.1], None),
        (STREET, "line.l.linecode", ["thin", "thick", "thin"], None),
        (STREET, "line.l.normamps", [200, 100, 300], None),
        (STREET, "transformer.t.kvas", [[400, 400], [100, 100]], ["[400 400]", "[100 100]"]),
        (STREET, "transformer.t.taps", [[1, 1], [1.05, 1]], ["[1 1]", "[1.05 1]"]),
        (STREET, "reactor.earth.r", [2, 20], None),
        (STREET, "vsource.source.mvasc3", [100, 70], None),
        (STREET, "capacitor.cap.kvar", [[10, 10], [30, 30]], ["[10 10]", "[30 30]"]),
        (STREET, "load.home.kw", [12, 30, 5], None),
        (STREET, "load.home.pf", [0.9, -0.8], None),
        (STREET, "load.home.model", [1, 5, 2], None),
        (STREET, "load.home.vminpu", [0.95, 1.02], None),
        (STREET, "load.home.daily", ["day", "flat", "day"], None),
        (STREET, "generator.wind.kw", [8, 30], None),
        (STREET, "generator.chp.daily", ["flat", "day", "day"], None),
        (STREET, "pvsystem.roof.irradiance", [0.9, 0.4, 1], None),
        (STREET, "pvsystem.barn.irradiance", [0.9, 0.1, 1], None),
        (STREET, "pvsystem.barn.pf", [1, 0.9, -0.9], None),
        (STREET, "storage.bat.%reserve", [20, 80, 20], None),
        (STREET, "storage.bat.%stored", [60, 25, 90], None),
        (STREET, "storage.bat.kwrated", [10, 6, 8], None),
        (STREET + VOLT_VAR, "invcontrol.ic.vvc_curve1", ["vv", "soft"], None),
        (REGULATED, "regcontrol.r.r", [0, 5, 0], None),
        (REGULATED, "capcontrol.cc.offsetting", [-500, 500], None),
        (REGULATED + "Edit RegControl.r vreg=126", "regcontrol.r.enabled", [False, True], None),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_property_does_what_it_does_in_opendss(bench, master, text, name, values, words):
    if "capcontrol" in name:
        text += "Edit CapControl.cc on=2000"
    path, b = master(text), bench()
    grid = b.grid(path, HOUR)
    b.play(b.feeder.Property(name=name), "value_set", hourly(values))
    v_pu, loading = b.read(grid["Bus.b"], "Vm[pu]"), b.read(grid["Line.l"], "loading[%]")
    fed = read_kva(b, grid["ExternalGrid.source"])
    b.run(HOUR * len(values))
    element, _, key = name.rpartition(".")
    close = 100 if "invcontrol" in name else 1
    for hour, dss in enumerate(bare(path, [f"edit {element} {key}={w}" for w in words or values])):
        assert v_pu[HOUR * hour] == pytest.approx(bus_pu(dss), abs=1e-6 * close), hour
        assert fed()[hour] == pytest.approx(-of(dss, "vsource.source").sum(), rel=5e-5 * close)
        amps = np.abs(of(dss, "line.l", "Currents")).max()
        rated_pct = 100 * amps / dss.CktElement.NormalAmps()
        assert loading[HOUR * hour] == pytest.approx(rated_pct, rel=1e-4 * close), hour


def test_all_else_holds_when_an_edit_makes_the_feeder_load_again(bench, master):
    path, b = master(), bench()
    grid = b.grid(path, HOUR, ratings_a={"line.l": 50})
    b.feeder.disable_elements([grid["Load.shop"].eid])
    b.play(grid["StaticGen.bat"], "P_set[MW]", [0.003])
    b.play(grid["StaticGen.barn"], "P_set[MW]", [0.004])
    b.play(grid["Transformer.t"], "tap_set[pu]", [1.025])
    b.play(grid["Capacitor.cap"], "steps_set", [1])
    b.play(grid["Bus.b"], "P_load_c[MW]", [0.007])
    b.play(b.feeder.Property(name="line.l.length"), "value_set", [0.2])
    b.play(b.feeder.Property(name="line.l.normamps"), "value_set", [100])
    b.play(b.feeder.Property(name="load.home.kw"), "value_set", hourly([12, 3, 9]))
    v_pu, soc = b.read(grid["Bus.b"], "Vm[pu]"), b.read(grid["StaticGen.bat"], "soc[%]")
    loading = b.read(grid["Line.l"], "loading[%]")
    b.run(3 * HOUR)
    first = """disable load.shop
        edit storage.bat dispmode=external kw=3
        pvsystem.barn.%pmpp=20
        transformer.t.taps=[1 1.025]
        capacitor.cap.states=[1 0]
        line.l.length=0.2
        new load.x phases=1 bus1=b.3.4 kv=.23 kw=7 kvar=0 vminpu=.5 vmaxpu=2"""
    for hour, dss in enumerate(bare(path, [first, "load.home.kw=3", "load.home.kw=9"])):
        dss.Storages.First()
        assert soc[HOUR * hour] == pytest.approx(100 * dss.Storages.puSOC(), abs=1e-3)
        assert v_pu[HOUR * hour] == pytest.approx(bus_pu(dss), abs=1e-6)
        amps = np.abs(of(dss, "line.l", "Currents")).max()
        assert loading[HOUR * hour] == pytest.approx(amps, rel=1e-4)


def test_a_property_reads_as_in_opendss(bench, master):
    b = bench()
    b.grid(master(), HOUR)
    expected = {
        "line.l.length": 0.15,
        "line.l.linecode": "thin",
        "line.l.switch": False,
        "transformer.t.kvs": [10, 0.4],
        "line.l.rmatrix": [[0.4], [0.05, 0.4], [0.05, 0.05, 0.4], [0.05, 0.05, 0.05, 0.4]],
        "storage.bat.%reserve": 20,
        "storage.bat.state": "charging",
        "storage.bat.daily": "cycle",
    }
    read = {name: b.read(b.feeder.Property(name=name), "value") for name in expected}
    b.run(1)
    assert {name: got[0] for name, got in read.items()} == expected


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("line.l", "as in 'regcontrol.reg1.band'"),
        ("loadshape.day.mult", "read once"),
        ("line.k.length", "no enabled line.k. Did you mean 'line.l'"),
        ("line.l.lenght", "Did you mean 'length'"),
        ("fuse.f.ratedcurrent", "No fuse acts"),
    ],
)
def test_a_property_that_is_none_is_refused_as_it_is_created(bench, master, name, said):
    b = bench()
    b.grid(master())
    with pytest.raises(InputError, match=said):
        b.feeder.Property(name=name)


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("generator.chp.debugtrace", True, "write a file or load code"),
        ("pvsystem.roof.usermodel", "mine", "write a file or load code"),
        ("load.home.bus1", "a", "wiring"),
        ("line.l.linecode", "three", "wiring"),
        ("line.l.enabled", False, "closed_set"),
        ("line.l.linecode", "thin length=2", "one word"),
        ("line.l.linecode", "absent", "OpenDSS says"),
        ("line.l.length", "2", "a finite number"),
        ("line.l.length", float("inf"), "a finite number"),
        ("load.home.model", 1.5, "a whole number"),
        ("line.l.switch", "maybe", "true or false"),
        ("transformer.t.kvas", [100], "the shape that it has now"),
        ("transformer.t.kvas", "(file=mine.csv)", "the shape that it has now"),
        ("reactor.earth.rmatrix", [2], "cannot be set in a run"),
        ("line.l.length", -1, "more than 0"),
        ("storage.bat.%stored", 150, "from 0 to 100"),
        ("transformer.t.kva", 100, "Set `kvas`"),
        ("pvsystem.roof.%cutin", 5, "worked out beforehand"),
        ("storage.bat.dispmode", "price", "only become 'external'"),
        ("storage.bat.state", "full", "takes that for"),
        ("transformer.t.normamps", 5, "OpenDSS keeps it at"),
    ],
)
def test_an_edit_that_cannot_be_followed_is_refused_by_name(bench, master, name, value, said):
    b = bench()
    b.grid(master(), HOUR)
    b.play(b.feeder.Property(name=name), "value_set", [value])
    with pytest.raises(InputError, match=rf"(?s)Tape0.tape sent .* as {name}\. .*{said}"):
        b.run(1)


@pytest.mark.parametrize(
    ("text", "inputs", "said"),
    [
        (STREET + VOLT_VAR, {"StaticGen.barn Q_set[MVar]": 0}, "invcontrol.ic sets its kvar"),
        (STREET + "Generator.chp.model=3", {"StaticGen.chp Q_set[MVar]": 0}, "model=3"),
        (STREET + "Generator.chp.usefuel=yes", {"StaticGen.chp P_set[MW]": 0}, "Its fuel"),
        (STREET, {"Capacitor.cap steps_set": 20}, "from 0 to 2, not kvar"),
        (REGULATED, {"RegControl.r Vreg_set[V]": 1.02}, "near 120, not per unit"),
        (REGULATED + "Set controlmode=off", {"RegControl.r Vreg_set[V]": 121}, "locked"),
        (
            REGULATED,
            {"RegControl.r Vreg_set[V]": 121, "Transformer.t tap_set[pu]": 1},
            r"`vreg` of regcontrol.r is set, but tap_set\[pu\] of transformer.t",
        ),
        (
            REGULATED,
            {"capcontrol.cc.onsetting value_set": 200, "Capacitor.cap steps_set": 1},
            "steps_set of capacitor.cap leaves it without effect",
        ),
        (STREET, {"load.home.kw value_set": 3, "Load.home P_set[MW]": 0}, r"its P_set\[MW\]"),
        (STREET + "New ExpControl.e", {"StaticGen.barn Q_set[MVar]": 0}, "expcontrol.e sets"),
        (STREET, {"reactor.earth.z1 value_set": [0, 0]}, r"With reactor.earth.z1=\[0, 0\]: Open"),
        (STREET, {"line.l.length value": 3}, "only an output"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_no_input_is_ignored_in_silence(bench, master, text, inputs, said):
    b = bench()
    grid = b.grid(master(text), HOUR)
    for target, value in inputs.items():
        name, attr = target.split()
        b.play(grid.get(name) or b.feeder.Property(name=name), attr, [value])
    with pytest.raises(InputError, match=said):
        b.run(1)


@pytest.mark.parametrize(
    ("name", "attr", "said"),
    [("StaticGen.chp", "soc[%]", "has no soc"), ("load.home.kw", "value", "would mislead")],
)
def test_an_output_without_meaning_is_refused(bench, master, name, attr, said):
    b = bench()
    b.read(b.grid(master(), HOUR).get(name) or b.feeder.Property(name=name), attr)
    with pytest.raises(InputError, match=said):
        b.run(1)


def test_the_examples_battery_fills_and_then_its_roof_is_capped(scripts):
    log = runpy.run_path(str(scripts / "driven_feeder.py"))["log"]
    assert max(step["soc_pct"] for step in log) == 100
    assert log[14 * 4]["roof_mw"] == pytest.approx(0.013, abs=1e-4)
    assert 78 < log[-1]["soc_pct"] <= 80
