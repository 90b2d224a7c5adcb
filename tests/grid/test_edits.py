"""Edits against feeders that were written that way in the first place, and against closed forms."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from opendssdirect import dss as prime

from mosaik_nctc import InputError, Simulation, load_scenario
from mosaik_nctc.grid.edits import Edit
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.editor import Editor
from mosaik_nctc.grid.settings import GridSettings

FEEDER = """\
clear
set defaultbasefrequency=50
new circuit.c bus1=mv0 basekv=10 r1=0 x1=1e-6 r0=0 x0=1e-6
new linecode.old nphases=3 r1=0.6 x1=0.1 r0=2 x0=0.4 c1=300 c0=200 units=km
new linecode.fat nphases=3 r1=0.03 x1=0.02 r0=0.1 x0=0.1 units=kft normamps=333
new wiredata.w rac=0.4 runits=km gmrac=4 gmrunits=mm radius=6 radunits=mm normamps=250
new linegeometry.pole nconds=3 nphases=3 units=m cond=1 wire=w x=-1 h=9
~ cond=2 wire=w x=0 h=9 cond=3 wire=w x=1 h=9
new line.mv bus1=mv0 bus2=mv geometry=pole length=9000 units=m
new transformer.t buses=[mv a] conns=[delta wye] kvs=[10 0.4] kvas=[100 100] xhl=4 %loadloss=1
new line.main bus1=a bus2=b linecode=old length=200 units=m
new line.service phases=1 bus1=b.2 bus2=c.1 r1=1 x1=0.1 length=0.03 units=km
new line.bare bus1=b bus2=d r1=0.01 x1=0.01 length=1
new load.shop bus1=d kv=0.4 kw=30 pf=0.95 vminpu=0.6
new load.near phases=1 bus1=b.1 kv=0.23 kw=5 pf=1 vminpu=0.6
new load.far phases=1 bus1=c.1 kv=0.23 kw=4 pf=1 vminpu=0.6
new load.twin phases=1 bus1=c.1 kv=0.23 kw=3 pf=1 vminpu=0.6
set voltagebases=[10 0.4]
calcvoltagebases
"""
MAIN = "new line.main bus1=a bus2=b linecode=old length=200 units=m\n"
MV = "new line.mv bus1=mv0 bus2=mv geometry=pole length=9000 units=m\n"
NAYY_240 = "r1=0.125 x1=0.08 r0=0.5 x0=0.32 c1=0 c0=0 length=0.2 units=km"
SAME = [
    ({"transformer": "T", "tap": 1.025}, {"xhl=4": "xhl=4 taps=[1 1.025]"}),
    ({"transformer": "transformer.t", "kva": 315}, {"100 100": "315 315"}),
    (
        {"transformer": "t", "kva": 250, "load_loss_kw": 7.5, "impedance_pct": 5},
        {"100 100": "250 250", "loadloss=1": "loadloss=3"},
    ),
    ({"line": "main", "cable": "NAYY 4x240"}, {"linecode=old length=200 units=m": NAYY_240}),
    ({"line": "main", "cable": "fat"}, {"linecode=old": "linecode=fat"}),
    ({"line": "main", "parallel": 2}, {MAIN: MAIN + MAIN.replace("main", "second")}),
    ({"line": "mv", "parallel": 2}, {MV: MV + MV.replace("line.mv", "line.second")}),
    ({"line": "service", "impedance_scale": 2}, {"r1=1 x1=0.1": "r1=2 x1=0.2"}),
    ({"load": "near", "phase": 3}, {"bus1=b.1": "bus1=b.3"}),
    ({"load": "far", "phase": 3}, {"b.2": "b.3", "c.1": "c.3"}),
]


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    (path := tmp_path_factory.mktemp("edits") / "Master.dss").write_text(FEEDER)
    return str(path)


def volts(dss):
    dss("set tolerance=1e-10 maxiterations=100\nsolve")
    nodes = zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True)
    return dict(nodes)


def bare_volts(script):
    dss = prime.NewContext()
    dss(script)
    found = volts(dss)
    dss.Basic.ClearAll()
    return pytest.approx(found, rel=2e-8)


@pytest.mark.parametrize(("edit", "rewritten"), SAME)
def test_an_edit_gives_the_feeder_that_was_written_so(master, edit, rewritten):
    script = FEEDER
    for old, new in rewritten.items():
        script = script.replace(old, new)
    with Circuit(GridSettings(feeder=master, edit=[edit])) as circuit:
        assert volts(circuit.dss) == bare_volts(script)
        assert volts(circuit.dss) == bare_volts(FEEDER + "\n".join(circuit.edit_commands))
        assert volts(circuit.dss) != bare_volts(FEEDER)


@settings(max_examples=10)
@given(st.lists(st.sampled_from([edit for edit, _ in SAME]), min_size=1, max_size=5))
def test_any_edits_can_be_taken_back(master, edits):
    with Circuit(GridSettings(feeder=master)) as circuit:
        editor = Editor(circuit.dss, "feeder")
        undo = [step for edit in edits for step in editor.apply(Edit(**edit))]
        assert volts(circuit.dss) == bare_volts(FEEDER + "\n".join(editor.commands))
        editor.take_back(undo)
        assert volts(circuit.dss) == bare_volts(FEEDER)


def test_a_customer_sees_the_loop_of_a_cable_with_its_own_neutral(tmp_path):
    (path := tmp_path / "Master.dss").write_text(
        "new circuit.c bus1=a basekv=0.4 r1=0 x1=1e-8 r0=0 x0=1e-8\n"
        "new line.l phases=4 bus1=a.1.2.3.0 bus2=b.1.2.3.4 length=500 units=m\n"
        "new load.h phases=1 bus1=b.1.4 kv=0.23 kw=10 pf=1 vminpu=0.6\n"
        "set voltagebases=[0.4]\ncalcvoltagebases"
    )
    own = {"line": "l", "cable": "mine", "r_ohm_per_km": 0.3, "rating_a": 200}
    with Circuit(GridSettings(feeder=str(path), edit=[own])) as circuit:
        volts(circuit.dss)
        nodes = circuit.node_volts()
        found_v = abs(nodes[circuit.node("b", 1)] - nodes[circuit.node("b", 4)])
    half = (400**2 / 3 - 2 * 0.3 * 1e4) / 2
    assert found_v**2 == pytest.approx(half + np.sqrt(half**2 - (0.3**2 + 0.08**2) * 1e8))


def test_ratings_follow_line_codes_and_edits(master):
    edits = [
        {"line": "main", "parallel": 2},
        {"line": "bare", "parallel": 2},
        {"line": "service", "cable": "nayy 4x50"},
        {"transformer": "t", "kva": 400},
        {"load": "far", "phase": 1},
    ]
    grid = GridSettings(feeder=master, edit=edits, ratings_a={"LineCode.Old": 200})
    with Circuit(grid) as circuit:
        amps = {name: rating.normal_a[-1] for name, rating in circuit.ratings.of.items()}
        assert circuit.ratings.default_lines == ["line.bare"]
        assert any("moves load.twin to phase 1" in note for note in circuit.notes)
    lines = {"line.mv": 250, "line.main": 400, "line.bare": 800, "line.service": 144}
    assert amps == pytest.approx(lines | {"transformer.t": 440 / 0.4 / np.sqrt(3)})


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (
            {"edit": [{"line": "mian", "parallel": 2}]},
            "entry 1: Master.dss has no line 'mian'. Did",
        ),
        ({"edit": [{"line": "main", "cable": "NAYY 240"}]}, "no cable 'NAYY 240'"),
        ({"edit": [{"line": "mv", "cable": "NAYY 4x50"}]}, "line.mv is at 10 kV"),
        ({"edit": [{"line": "bare", "cable": "NAYY 4x50"}]}, "no unit of length"),
        ({"edit": [{"line": "service", "cable": "fat"}]}, "the 1 conductors"),
        ({"edit": [{"load": "shop", "phase": 1}]}, "not between one phase and neutral"),
        ({"edit": [{"transformer": "t", "tap": 2.5}]}, "from 0.9 to 1.1"),
        ({"edit": [{"transformer": "t", "kva": 0.63}]}, "in kVA, not in VA or MVA"),
        ({"edit": [{"transformer": "t", "kva": 630e3}]}, "in kVA, not in VA or MVA"),
        ({"edit": [{"transformer": "t", "impedance_pct": 0.04}]}, "in per cent"),
        ({"edit": [{"transformer": "t", "phase": 1}]}, "a transformer has no `phase`"),
        ({"edit": [{"line": "main"}]}, "say what changes"),
        ({"edit": [{"line": "main", "load": "far"}]}, "name one"),
        ({"edit": [{"line": "main", "cabel": "x"}]}, "Did you mean 'cable'"),
        ({"edit": [{"line": "main", "r_ohm_per_km": 1}]}, "a cable of your own needs"),
        ({"ratings_a": {"linecode.odl": 100}}, "line code 'odl'"),
        ({"ratings_a": {"line.main": 99}, "edit": [SAME[5][0]]}, "would overrule"),
    ],
)
def test_a_wrong_edit_is_refused(master, street, grid, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Circuit(load_scenario(street, {"grid": {"feeder": master, **grid}}).grid)


@pytest.mark.slow
def test_a_run_with_edits_replays_in_bare_opendss(street, tmp_path, both_audits):
    edits = [
        {"transformer": "station", "kva": 160, "tap": 1.05},
        {"line": "street7", "cable": "NAYY 4x240"},
        {"line": "street1", "parallel": 2},
        {"load": "house19", "phase": 2},
    ]
    changes = {
        "grid.edit": edits,
        "grid.ratings_a.linecode.al150": 90,
        "aggregator.north.evs.at": ["house19"] * 2,
    }

    def run(changes):
        simulation = Simulation(load_scenario(street, changes), tmp_path, force=True)
        while not simulation.done:
            simulation.step()
        return simulation.results()

    results = run(changes)
    assert both_audits(tmp_path, "--limits") == []
    assert set(results.devices.query("aggregator == 'north'").bus) == {"house19.2.4"}
    assert "line.street4" in set(results.limits.element)
    run({"strategy": "uncontrolled"})
    assert not Path(tmp_path, "edits.dss").exists()
