"""`open_feeder`, against bare OpenDSS."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import opendssdirect
import pandas as pd
import pytest

from mosaik_nctc import ConvergenceError, InputError, open_feeder

ROOT = Path(__file__).parents[2]
FOUR_WIRE = ROOT / "opendss_models/four_wire/Master.dss"
MIXED = """
Clear
New Circuit.c bus1=s basekv=10 pu=1.01 mvasc3=100 mvasc1=80
New Reactor.choke bus1=s bus2=r r=0.1 x=0.4
New Transformer.reg buses=[r a] kvs=[10 10] kvas=[5000 5000] xhl=1
New RegControl.r transformer=reg winding=2 vreg=123 band=2 ptratio=48.1
New Line.l bus1=a bus2=b r1=0.3 x1=0.4 r0=0.9 x0=1.2 c1=10 c0=4 length=3 units=km normamps=300
New Line.tie bus1=a bus2=b r1=2 x1=1 r0=2 x0=1 c1=0 c0=0
New Line.gone bus1=a bus2=b enabled=no
Open Line.tie 1
New Transformer.t buses=[b c] conns=[delta wye] kvs=[10 .4] kvas=[400 400] xhl=4
New Capacitor.cap bus1=b kv=10 kvar=300
New Loadshape.day npts=2 interval=12 mult=[0.1 0.2]
New Load.town bus1=b conn=delta kv=10 kw=1500 kvar=600 model=5 daily=day
New Load.home phases=1 bus1=c.2 kv=.23 kw=30 pf=0.9
New Generator.chp bus1=c kv=.4 kw=40 kvar=10 daily=day
New PVSystem.roof phases=1 bus1=c.1 kv=.23 pmpp=10 kva=10 irradiance=0.8 daily=day
New Storage.bat bus1=c kv=.4 kwrated=20 kwhrated=40 %stored=60 kw=-12 kvar=3
Set loadmult=0.9 genmult=0.5 VoltageBases=[10 .4]
CalcVoltageBases
"""


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    path = tmp_path_factory.mktemp("mixed") / "Master.dss"
    path.write_text(MIXED)
    return path


@pytest.fixture(scope="module")
def feeder(mixed):
    return open_feeder(mixed)


def bare(master, commands=""):
    dss = opendssdirect.dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss(f'redirect "{master}"\nset tolerance=1e-11 maxiterations=200\n{commands}\nsolve')
    assert dss.Solution.Converged()
    return dss


def charger(conductors, kv, kw=0, kvar=0, wiring="phases=1"):
    place = f"{wiring} bus1={conductors} kv={kv}"
    return f"new load.x {place} kw={kw} kvar={kvar} status=fixed vminpu=0.5 vmaxpu=2"


def node_volts(dss):
    volts = np.array(dss.Circuit.YNodeVArray()).view(complex)
    names = (name.lower().rpartition(".") for name in dss.Circuit.YNodeOrder())
    return {(bus, int(node)): v for (bus, _, node), v in zip(names, volts, strict=True)}


def measured(dss, like):
    """The branches' volts and the conductors' amps that a solution lists, then the losses."""
    volts, found = node_volts(dss), []
    for connection, phase in like.v_pu.index:
        bus, *nodes = connection.partition(":")[0].split(".")
        high, low, *_ = *("abc".index(p) + 1 for p in phase), 4 if "4" in nodes else 0
        found.append(abs(volts[bus, high] - volts.get((bus, low), 0)))
    for element, terminal, node in like.loading_pct.index:
        dss.Circuit.SetActiveElement(element)
        size = dss.CktElement.NumConductors()
        place = list(dss.CktElement.NodeOrder()).index(node, (terminal - 1) * size)
        found.append(dss.CktElement.CurrentsMagAng()[2 * place])
    return np.array([*found, dss.Circuit.Losses()[0] / 1e3])


def test_the_power_flow_is_opendss_snapshot_with_its_generation_and_controls(feeder, mixed):
    loads = pd.DataFrame({"p_kw": [18.0], "q_kvar": [-4.5]}, ["Home"])
    solved = feeder.solve(pd.Series([5, 6], ["c.3", "c.3"]), {"C.3": 2}, loads=loads)
    dss = bare(mixed, f"edit load.home kw=20 kvar=-5\n{charger('c.3', 0.23, 11, 2)}")
    assert solved.node_volts.to_dict() == pytest.approx(node_volts(dss), rel=1e-6)
    total = -solved.source_kw, -solved.source_kvar, 1e3 * solved.loss_kw
    assert total == pytest.approx([*dss.Circuit.TotalPower(), dss.Circuit.Losses()[0]], rel=1e-5)
    assert solved.v_pu["c.3", "c"] == pytest.approx(abs(node_volts(dss)["c", 3]) / 230.9401)
    dss.Transformers.Name("reg")
    assert solved.controls["transformer.reg"] == pytest.approx(dss.Transformers.Tap()) != 1
    dss.Circuit.SetActiveElement("line.l")
    amps = max(dss.CktElement.CurrentsMagAng()[::2])
    assert solved.loading_pct["line.l"].max() == pytest.approx(amps / 3, rel=1e-5)


def test_held_controls_stay_and_no_answer_depends_on_an_earlier_one(feeder, mixed):
    first = feeder.solve()
    held = feeder.solve({"b": 900}, controls={"transformer.reg": 0.95, "capacitor.cap": 0})
    commands = "set controlmode=off\ntransformer.reg.taps=[1 .95]\ndisable capacitor.cap\n"
    dss = bare(mixed, commands + charger("b", 10, 900, wiring="conn=delta"))
    assert held.node_volts.to_dict() == pytest.approx(node_volts(dss), rel=1e-6)
    feeder.linearise({"a.1": 1})
    for again in (feeder, pickle.loads(pickle.dumps(feeder))):
        pd.testing.assert_series_equal(again.solve().v_pu, first.v_pu, rtol=1e-10)


def test_the_tables_hold_all_that_a_power_flow_needs(feeder):
    """Kirchhoff's current law, from the tables alone, at OpenDSS's solution."""
    idle = feeder.loads.assign(p_kw=0, q_kvar=0)
    volts = feeder.solve(loads=idle, controls={}).node_volts.to_dict()
    amps = dict.fromkeys(volts, 0j)

    def add(buses, nodes, current):
        places = [(bus, node) for bus, own in zip(buses, nodes, strict=True) for node in own]
        drawn = current(np.array([volts.get(place, 0) for place in places]))
        for place, own in zip(places, drawn, strict=True):
            amps[place] = amps.get(place, 0) + own * bool(place[1])

    for line in feeder.lines.query("closed").itertuples():
        y, half = np.linalg.inv(line.z_ohm), line.y_shunt_siemens / 2
        whole = np.block([[y + half, -y], [-y, y + half]])
        add([line.from_bus, line.to_bus], [line.from_nodes, line.to_nodes], whole.__matmul__)
    for own in feeder.transformers.itertuples():
        add(own.buses, own.nodes, own.y_siemens.__matmul__)
    for own in feeder.shunts.itertuples():
        add([own.bus], [own.nodes], own.y_siemens.__matmul__)
    for own in feeder.generators.itertuples():
        va = -1e3 * complex(own.p_kw, own.q_kvar) / len(own.phases)
        add([own.bus], [own.nodes[:-1]], lambda v, va=va: (va / v).conj())
    (source,) = feeder.sources.itertuples()
    turn = np.exp(1j * np.radians(source.angle_deg - 120 * np.arange(3)))
    emf = 1e3 * source.kv * source.v_pu / np.sqrt(3) * turn
    add([source.bus], [source.nodes], lambda v: np.linalg.solve(source.z_ohm, v - emf))
    assert len(feeder.generators) == 3 and max(map(abs, amps.values())) < 1e-3


def test_the_tables_say_what_the_file_says(feeder):
    assert list(feeder.buses.index) == ["s", "r", "a", "b", "c"]
    assert list(feeder.buses.parent[1:]) == ["s", "r", "a", "b"]
    assert list(feeder.buses.kv) == [10, 10, 10, 10, 0.4]
    line, tie = feeder.lines.loc["line.l"], feeder.lines.loc["line.tie"]
    assert (line.length_km, line.normal_a, line.phases) == (3, 300, "abc")
    assert line.z_ohm[0, 0] - line.z_ohm[0, 1] == pytest.approx(0.9 + 1.2j)
    assert tie.z_ohm == pytest.approx((2 + 1j) * np.eye(3))
    assert tie.rating_is_default and not tie.closed and "line.gone" not in feeder.lines.index
    station = feeder.transformers.loc["transformer.t"]
    assert (station.conns, station.kv, station.x_pct) == (("delta", "wye"), (10, 0.4), (4,))
    assert station.normal_a == pytest.approx(np.array([44, 1100]) / np.sqrt(3))
    assert feeder.loads.loc["town", ["connection", "p_kw"]].tolist() == ["b.1.2.3:delta", 1350]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("master", "at", "place"),
    [
        ("four-wire", "house20", ("house20.3.4", 0.23, "phases=1")),
        ("four-wire", "street5", ("street5.1.2.3.4", 0.4, "phases=3")),
        ("mixed", "c.3", ("c.3", 0.23, "phases=1")),
        ("mixed", "b.1.2", ("b.1.2", 10, "phases=1 conn=delta")),
        ("ieee13/IEEE13Nodeckt.dss", "671.1.2.3:delta", ("671", 4.16, "conn=delta")),
        ("ieee123/IEEE123Master.dss", "114.1", ("114.1", 2.4, "phases=1")),
    ],
)
def test_slopes_are_the_central_differences_of_opendss(request, mixed, master, at, place):
    path = {"four-wire": FOUR_WIRE, "mixed": mixed}.get(master)
    path = path or request.getfixturevalue("shared") / "feeders" / master
    point = open_feeder(path).linearise({at: 7}, {at: 2}, at=[at])
    conductors, kv, wiring = place
    dss = bare(path, charger(conductors, kv, 7, 2, wiring))
    dss("set controlmode=off")
    ours = np.r_[point.v_pu, point.loading_pct, point.loss_kw]
    flows = ours > 1e-3  # a current of zero has no slope
    scale = ours[flows] / measured(dss, point)[flows]
    kind = np.repeat([0, 1, 2], [len(point.v_pu), len(point.loading_pct), 1])[flows]
    size = 0.02 if kv < 1 else 0.5  # a switch of 1e-7 ohm turns a smaller step into rounding
    for unit, step in (("kw", size), ("kvar", 1j * size)):
        sides = []
        for kva in (7 + 2j + step, 7 + 2j - step):
            dss(f"edit load.x kw={kva.real} kvar={kva.imag}\nsolve")
            sides.append(measured(dss, point)[flows])
        expected = scale * (sides[0] - sides[1]) / (2 * size)
        names = ("v_pu", "loading_pct", "loss_kw")
        slopes = np.hstack([getattr(point, f"{name}_per_{unit}")[at] for name in names])[flows]
        for own in (kind == k for k in range(3)):
            error = np.abs(slopes - expected)[own].max() / np.abs(expected[own]).max()
            assert error < 2e-4


def test_a_scenarios_feeder_comes_with_its_edits_and_keys_replace_its_own():
    edit = {"transformer": "station", "kva": 400}
    for master in ("four-wire", FOUR_WIRE):
        feeder = open_feeder(master, edit=[edit], ratings_a={"line.farm": 63}, load_scale=2)
        assert feeder.transformers.kva.iloc[0] == (400, 400)
        assert (feeder.lines.normal_a["line.farm"], feeder.loads.p_kw["farm"]) == (63, 12)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"p_kw": {"nowhere": 1}}, "p_kw: the feeder has no bus 'nowhere'. .*from `.loads`"),
        ({"q_kvar": {"c.5": 1}}, "q_kvar: 'c.5' does not fit bus c"),
        ({"p_kw": {"c": np.nan}}, "c has nan"),
        ({"p_kw": [1, 2]}, "a dict or a Series"),
        ({"loads": pd.DataFrame({"p_kw": [1]}, ["home"])}, "columns p_kw and q_kvar"),
        ({"loads": pd.DataFrame({"p_kw": 1, "q_kvar": 0}, ["hom"])}, "Did you mean 'home'"),
        ({"controls": {"transformer.reg": 4}}, "in pu, not by its number"),
        ({"controls": {"capacitor.cap": 300}}, "from 0 to 1 closed steps"),
        ({"controls": {"transformer.t": 1}}, "no regulated tap or capacitor"),
        ({"at": "c"}, "a list of connections"),
    ],
)
def test_a_bad_argument_is_named(feeder, arguments, said):
    with pytest.raises(InputError, match=said):
        feeder.linearise(**arguments)


def test_a_bad_feeder_and_a_collapse_give_no_numbers(feeder, mixed):
    with pytest.raises(InputError, match=r"master='absent\.dss' is no file"):
        open_feeder("absent.dss")
    with pytest.raises(InputError, match="scale is unknown"):
        open_feeder(mixed, scale=2)
    for powers in ({"p_kw": {"c.2": 5000}}, {"q_kvar": {"c.2": 5000}}):
        with pytest.raises(ConvergenceError, match="does not converge"):
            feeder.solve(**powers)
    assert feeder.solve().v_pu.min() > 0.9


@pytest.mark.slow
def test_a_lindistflow_model_is_scored_and_no_file_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(ROOT / "scenarios/own_linear_model.py"))
    scores, feeder = example["scores"], example["feeder"]
    assert 0 < scores["estimates"]["max_error_pu"] < scores["flat"]["max_error_pu"]
    assert not list(tmp_path.iterdir())
    loads = feeder.loads.set_index("connection")
    linear = {(at, p): v for at, p, v in example["lindistflow"](loads.p_kw + 1j * loads.q_kvar)}
    assert feeder.solve().v_pu.to_dict() == pytest.approx(linear, abs=0.003)


def test_the_manuals_example_keeps_the_floor():
    page = (ROOT / "docs/open-feeder.md").read_text(encoding="utf-8")
    exec(page.partition("```python")[2].partition("```")[0], names := {})
    assert names["checked"].v_pu.min() == pytest.approx(0.95, abs=1e-3)
