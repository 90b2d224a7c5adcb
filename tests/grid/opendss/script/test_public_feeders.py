import re
import shutil

import numpy as np
import pytest

from mosaik_nctc._errors import InputError

MASTERS = [
    "european_lv/Master.dss",
    "melbourne_lv/LVcircuit-master.txt",
    "ieee13/IEEE13Nodeckt.dss",
    "ieee34/ieee34Mod1.dss",
    "ieee123/IEEE123Master.dss",
    "epri_ckt5/Master_ckt5.dss",
    "ieee8500/Master.dss",
]


def shapes(dss):
    return {shape.Name(): list(shape.PMult()) for shape in dss.LoadShape}


@pytest.mark.parametrize("name", MASTERS)
def test_a_public_feeder_is_the_circuit_that_bare_opendss_builds(
    shared, compiled, bare, volts, name
):
    master = shared / "feeders" / name
    feeder, reference = compiled(master), bare(f'redirect "{master}"')
    assert feeder.dss.Circuit.AllElementNames() == reference.Circuit.AllElementNames()
    assert shapes(feeder.dss) == shapes(reference)
    np.testing.assert_allclose(volts(feeder.dss), volts(reference), rtol=0, atol=1e-7)
    np.testing.assert_allclose(feeder.dss.Circuit.AllBusMagPu(), reference.Circuit.AllBusMagPu())
    assert feeder.files[0].samefile(master)
    assert feeder.notes == ()


def test_the_european_feeder_as_windows_would_take_it_gives_the_same_circuit(
    shared, folder, compiled, bare, volts
):
    original = shared / "feeders/european_lv"
    shutil.copytree(original, folder, copy_function=shutil.copyfile)
    for name in ("Master.dss", "LoadShapes.txt"):
        text = (folder / name).read_text().replace("profiles/", "profiles\\").upper()
        (folder / name).write_text(text, encoding="utf-16", newline="\r\n")
    feeder, reference = compiled(folder / "Master.dss"), bare(f'redirect "{original}/Master.dss"')
    assert shapes(feeder.dss) == shapes(reference)
    np.testing.assert_allclose(volts(feeder.dss), volts(reference), rtol=0, atol=1e-7)
    assert sum(path.name.startswith("load_profile") for path in feeder.files) == 55


def test_a_driver_that_builds_two_circuits_names_the_master(shared, compiled):
    master = (shared / "feeders/ieee123/IEEE123Master.dss").resolve()
    with pytest.raises(InputError, match=f"Name the master .*{re.escape(str(master))}"):
        compiled(master.with_name("Run_IEEE123Bus.DSS"))


def test_a_driver_of_one_circuit_keeps_its_edits(shared, write, compiled, bare, volts):
    script = (
        f'Compile "{shared}/feeders/ieee13/IEEE13Nodeckt.dss"\n'
        "Transformer.Reg1.wdg=2 Tap=(0.00625 3 * 1 +)\n"
        "RegControl.Reg1.maxtapchange=0 Delay=15 ! held\n"
        "Solve\n"
    )
    feeder = compiled(write("Run.dss", script + "Show Voltages\nBuscoords IEEE13Node_BusXY.csv\n"))
    np.testing.assert_allclose(volts(feeder.dss), volts(bare(script)), rtol=0, atol=1e-7)
    assert feeder.notes == ("Commands that do not build the circuit were skipped: show.",)


def test_controls_that_do_not_settle_do_not_stop_the_script(shared, write, compiled, ask):
    script = (
        f'Redirect "{shared}/feeders/ieee34/ieee34Mod1.dss"\n'
        "Set MaxControlIter=2\nSolve\nNew Load.last bus1=800 kv=24.9 kw=7\n"
    )
    feeder = compiled(write("Run.dss", script))
    assert ask(feeder, "load.last.kw") == "7"
    assert "had not settled when a solve gave up: Run.dss:3" in feeder.notes[0]
