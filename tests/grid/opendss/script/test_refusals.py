import os
import tempfile

import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script.interpreter import MAX_DEPTH
from mosaik_nctc.grid.opendss.script.text import MAX_FILE_BYTES


@pytest.mark.parametrize(
    ("line", "cause", "cure"),
    [
        ("New Line.a bus1=end bus2=b linecode=al95", '"al95" not found', "defined above"),
        ("New Load.a bus1=end kilowatt=3", 'Unknown parameter "kilowatt"', "spelling"),
        ("New Load.a bus1=end kw=3kW", "3kW", "without a unit"),
        ("New Load.house bus1=end", "Duplicate", "Rename one"),
        ("New Laod.a bus1=end", '"Laod" not found', "spelling of the class"),
        ("Loads of the street", "Unknown Command", "Begin a comment"),
        ("Load.huose.kw=3", '"huose" not found', "spelling"),
        ("Set voltagebasis=[0.4]", "voltagebasis", "spelling"),
        ("Redirect prat.dss", "no file prat.dss", "Did you mean 'part.dss'"),
        ("New Loadshape.a npts=2 mult=(file=gone.csv)", "no file gone.csv", "Copy it"),
        ("New Loadshape.a npts=2 csvfile=titled.csv", "titled.csv", "header row"),
        ("Rephase StartLine=Line.cable PhaseDes=2", "writing a script", "Run it in OpenDSS"),
        ("New XYCurve.a xarray=[0 1] npts=2", "before its size", "Give `npts` first"),
        ("New XYCurve.a points=[0 1 2]", "pairs of numbers", "csvfile"),
        ("New LineGeometry.a cond=1", "before its size", "Give `nconds` first"),
        ("New Monitor.a Line.gone 1", "not set", "defined above"),
        ("Redirect master.dss", "without end", "Remove this line"),
    ],
)
def test_a_bad_line_is_named_with_its_cause_and_cure(write, extended, line, cause, cure):
    write("titled.csv", "kW\n1\n2\n")
    part = write("Part.dss", f"/* two\r\nlines */\r\n{line}\r\n")
    with pytest.raises(InputError) as refusal:
        extended("Redirect part.dss")
    message = str(refusal.value)
    assert message.startswith(f"{part}:3: ")
    assert message.endswith("Master.dss:6")
    assert cause in message.replace(line, "")
    assert cure in message


@pytest.mark.parametrize("continuation", ["~ %cutin=37", "More kva=9", "m kva=9"])
@pytest.mark.parametrize(
    "command",
    [
        "Disable PVSystem.roof",
        "Enable PVSystem.roof",
        "Edit PVSystem.roof kva=5",
        "BatchEdit PVSystem..* kva=5",
        "? PVSystem.roof.kva",
    ],
)
def test_a_continuation_with_no_element_to_continue_is_refused(extended, command, continuation):
    with pytest.raises(InputError, match=r"Master\.dss:7: .*no PVSystem has been defined.*`New`"):
        extended(f"{command}\n{continuation}")


@pytest.mark.parametrize("before", ["", "Solve"])
def test_reduce_is_refused_until_the_meters_have_their_zones(extended, before):
    metered = f"{before}\nNew EnergyMeter.head Line.cable\n"
    with pytest.raises(InputError, match=r"Master\.dss:8: .*EnergyMeter\.head.*`ReprocessBuses`"):
        extended(metered + "Reduce")
    extended(metered + "ReprocessBuses\nReduce")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no circuit in this file"),
        ("! only a remark\nShow voltages", "no circuit in this file"),
        ("New Load.a bus1=b", "Name its master file"),
        ("Load.a.kw=1", "Name its master file"),
        ("hour,price\n1,2", "Name its master file"),
        ("New Circuit.a\nClear", "ends with `Clear`"),
        ("New Circuit.a\nClear\nNew Circuit.b", r"Master\.dss:3: .*second circuit"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_a_file_that_is_no_master_is_refused(write, compiled, content, words):
    with pytest.raises(InputError, match=words):
        compiled(write("Master.dss", content))


def test_a_missing_master_or_a_folder_is_refused(write, folder, compiled):
    write("Master.dss", "")
    with pytest.raises(InputError, match=r"no file Mastre\.dss.*Did you mean"):
        compiled(folder / "Mastre.dss")
    with pytest.raises(InputError, match="is a folder"):
        compiled(folder)


def test_files_nested_too_deep_are_refused(write, extended):
    for depth in range(MAX_DEPTH + 1):
        write(f"{depth}.dss", f"Redirect {depth + 1}.dss")
    with pytest.raises(InputError, match=f"{MAX_DEPTH} deep"):
        extended("Redirect 0.dss")


def test_calls_that_multiply_are_refused(write, extended):
    for depth in range(12):
        write(f"{depth}.dss", f"Redirect {depth + 1}.dss\n" * 10)
    write("12.dss", "")
    with pytest.raises(InputError, match="may be read 1000 times"):
        extended("Redirect 0.dss")


def test_an_enormous_file_is_refused_unread(write, extended):
    os.truncate(write("huge.csv", ""), MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit for one file"):
        extended("New Loadshape.a npts=2 csvfile=huge.csv")


def test_a_refusal_leaves_no_scratch_folder(tmp_path, monkeypatch, extended):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with pytest.raises(InputError):
        extended("Nonsense")
    assert list(scratch.iterdir()) == []
