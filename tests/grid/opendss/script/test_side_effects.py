import gc
import weakref
from pathlib import Path

import numpy as np
import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script import compile_feeder

WRITERS = """\
New EnergyMeter.head Line.cable 1
New Monitor.end Line.cable 2
New Loadshape.day npts=2 mult=(1 2) action=dblsave
~ act=sngsave
Loadshape.day.action=dblsave
New Tshape.air npts=2 temp=(1 2) dblfile="" action=sngsave
New PriceShape.spot npts=2 price=(1 2) action=dblsave
New Generator.engine bus1=end kv=0.4 kw=1 debugtrace=yes
New Storage.battery bus1=end kv=0.4 debug=true
New PVSystem.roof bus1=end kv=0.4 pmpp=1 kva=1
BatchEdit PVSystem..* debugtrace=yes
Set DataPath=results
Set Recorder=yes TraceControl=yes Log=yes QueryLog=yes Demand=true DIVerbose=true
Set OverloadReport=true VoltExcept=true CaseName=one Year=1 Editor=no-such-editor
Solve
? Load.house.kw
Reset
Edit EnergyMeter.head action=save
~ action=zonedump
Sample
Sh voltages
Export voltages here.csv
exp powers
Save circuit dir=saved
Dump Load.house debug
Plot profile
AddMarker bus=end
Visualize powers Line.cable
FileEdit Master.dss
AlignFile Master.dss
CvrtLoadshapes type=dbl
Distribute kw=10
_ShowControlQueue
DOScmd echo hello > hello.txt
var @report=export
@report currents
Solve mode=daily
CloseDI
Help
Quit
"""


def test_a_script_writes_nothing_anywhere(tmp_path, folder, monkeypatch, capfd, extended):
    work = tmp_path / "work"
    work.mkdir()
    monkeypatch.chdir(work)
    feeder = extended(WRITERS)
    feeder.dss("solve")
    assert Path.cwd() == work
    assert set(tmp_path.rglob("*")) == {work, folder, folder / "Master.dss"}
    assert list(Path(feeder.dss.Basic.DataPath()).iterdir()) == []
    assert capfd.readouterr() == ("", "")
    assert any("skipped: sample, show, export, save" in note for note in feeder.notes)


def test_a_read_only_folder_compiles(folder, write, compiled, street):
    master = write("Master.dss", street + "Solve\nExport voltages")
    folder.chmod(0o555)
    try:
        assert compiled(master).dss.Loads.AllNames() == ["house"]
    finally:
        folder.chmod(0o755)


def test_an_action_that_changes_a_shape_is_kept(extended):
    dss = extended("New Loadshape.day npts=2 mult=(1 4) action=sngsave action=normalize").dss
    assert dss.LoadShape.PMult().tolist() == [0.25, 1.0]


def test_a_value_after_an_ignored_property_keeps_its_meaning(extended):
    dss = extended("New Loadshape.day npts=2 mult=(1 4) action=sngsave (2 3)").dss
    assert dss.LoadShape.QMult().tolist() == [2, 3]


def test_a_user_model_is_refused_since_the_feeder_would_differ_without_it(extended):
    with pytest.raises(InputError, match=r"Master\.dss:7: .*IndMach012a.*no library is loaded"):
        extended("New Generator.motor bus1=end kv=0.4 model=6\n~ userm=IndMach012a")


def test_a_library_for_dynamics_is_left_out(extended, ask):
    feeder = extended("New Storage.battery bus1=end kv=0.4 DynaDLL=Dess1.dll DynaData=(file=x.txt)")
    assert ask(feeder, "storage.battery.dynadll") == ""
    assert "not loaded: Dess1.dll" in feeder.notes[0]


@pytest.mark.parametrize(
    "study",
    [
        "Set mode=yearly number=100000000 stepsize=1m hour=5\nSolve",
        "Solve mode=daily\nSolve\nFinishTimeStep\nUpdateStorage",
        "Set controlmode=time\nso mo=duty",
        "Solve\nSolve mode=faultstudy",
        "Solve\nSolve mode=harmonics",
        "Set frequency=250\nSolve",
    ],
)
def test_a_study_leaves_no_state_behind(extended, street, bare, volts, ask, study):
    battery = "New Storage.b bus1=end kv=0.4 kwrated=5 kwhrated=10 %stored=80 state=discharging\n"
    feeder = extended(battery + study)
    solution = feeder.dss.Solution
    assert (solution.ModeID(), solution.DblHour(), solution.ControlMode()) == ("Snap", 0, 0)
    assert ask(feeder, "storage.b.%stored") == "80"
    np.testing.assert_allclose(volts(feeder.dss), volts(bare(street + battery)), atol=1e-5)
    assert feeder.notes


def test_options_on_a_skipped_solve_still_apply_and_snapshots_resume(extended):
    dss = extended("Solve mode=daily loadmult=0.5\nSolve mode=snap").dss
    assert -dss.Circuit.TotalPower()[0] == pytest.approx(5.0, rel=0.02)


@pytest.mark.parametrize(
    ("lines", "warning"),
    [("New Fault.f bus1=end", "short circuits in the feeder: Fault.f"), ("Set year=5", "grows")],
)
def test_what_a_study_changed_in_the_circuit_is_pointed_out(extended, lines, warning):
    assert warning in extended(lines).notes[0]


def test_two_feeders_share_nothing(extended, ask):
    first, second = extended("Load.house.kw=1"), extended("Load.house.kw=2")
    second.close()
    assert ask(first, "load.house.kw") == "1"
    assert isinstance(first.dss.LoadShape.PMult(), np.ndarray)


def test_closing_frees_the_scratch_folder_and_the_context(write, street):
    feeder = compile_feeder(write("Master.dss", street))
    scratch, context = Path(feeder.dss.Basic.DataPath()), weakref.ref(feeder.dss._api_util.ctx)
    feeder.close()
    feeder.close()
    assert feeder.dss.Basic.NumCircuits() == 0
    assert not scratch.exists()
    del feeder
    gc.collect()
    assert context() is None
