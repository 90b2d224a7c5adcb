from contextlib import closing

import numpy as np
import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script import compile_feeder

SHAPE = [0.25, 0.5, 2.0]


@pytest.mark.parametrize(
    "call",
    [
        r"Redirect PARTS\loads.DSS",
        r"red (.\parts\..\Parts\Loads.dss)",
        r"Compile file='parts/loads'",
        r'Redirect "C:\Users\Jørgen\My feeder\Parts\Loads.dss"',
        r"Redirect \\server\share\parts\loads.dss",
        "Redirect /home/someone/else/Parts/Loads.dss",
        "cd PARTS\nRedirect loads.dss",
        'Set DataPath="D:\\study\\parts\\"\nRedirect loads.dss',
        'Set DataPath="D:\\results"\nRedirect parts\\loads.dss',
        "var @part=parts\\loads\nRedirect @part.dss",
    ],
)
def test_a_script_is_found_however_windows_names_it(write, extended, ask, call):
    part = write("Parts/Loads.dss", "Edit Load.house kw=4")
    feeder = extended(call)
    assert ask(feeder, "load.house.kw") == "4"
    assert feeder.files[1:] == (part,)


@pytest.mark.parametrize(
    "definition",
    [
        r"mult=(file=DATA\day.CSV)",
        r'mult=[File = "data\two columns.csv", column=2, header=yes]',
        r"mult=(sngfile=data\DAY.sng)",
        r"mult={dbl=C:\x\data\DAY.dbl}",
        r"csvfile=data\DAY.csv",
        r"csv=data\DAY.csv",
        r"stddev=0.1 data\DAY.csv",
        r"sngfile=(data\DAY.sng)",
        r"dblfile='data\DAY.dbl'",
        r"MemoryMapping=yes mult=(file=data\day.csv)",
        "\n~ csvfile=data\\DAY.csv",
        "\nmore mult=(file=data\\DAY.csv)",
        "\nLoadshape.day.csvfile=data\\DAY.csv",
        "\nday.mult=(file=data\\DAY.csv)",
        "\ncsvfile=data\\DAY.csv",
        "\nBatchEdit Loadshape.^day csvfile=data\\DAY.csv",
        "\nvar @values=(file=data\\DAY.csv)\nEdit Loadshape.day mult=@values",
    ],
)
def test_a_shape_reads_its_file_however_it_is_named(write, extended, definition):
    write("Data/Day.csv", b"\xef\xbb\xbf0.25\r\n0.5\r\n2\r\n")
    write("Data/Two Columns.csv", "hour,kW\n1,0.25\n2,0.5\n3,2\n")
    write("Data/Day.sng", np.array(SHAPE, "<f4").tobytes())
    write("Data/Day.dbl", np.array(SHAPE, "<f8").tobytes())
    feeder = extended(f"New Loadshape.day npts=3 interval=1 {definition}")
    feeder.dss.LoadShape.Name("day")
    assert feeder.dss.LoadShape.PMult().tolist() == SHAPE
    assert [path.parent.name for path in feeder.files[1:]] == ["Data"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_encoding_names_the_same_file(write, compiled, street, ask, encoding, line_end):
    write("Åen.dss", "Load.house.kw=4")
    script = (street + "! Grüße…\nRedirect åen.dss\n\x1a").replace("\n", line_end)
    assert ask(compiled(write("Master.dss", script.encode(encoding))), "load.house.kw") == "4"


def test_comments_hide_their_commands(extended, ask):
    feeder = extended(
        "/* Redirect a.dss\nLoad.house.kw=1\n*/\n/* one line */\n"
        "Edit Load.house kw=4 // mult=(file=b.csv)\n  ! Redirect c.dss\n"
    )
    assert ask(feeder, "load.house.kw") == "4"
    assert feeder.notes == ()


@pytest.mark.parametrize(("verb", "kw"), [("Redirect", "1"), ("Compile", "2")])
def test_only_compile_stays_in_the_folder_of_its_file(write, extended, ask, verb, kw):
    write("sub/empty.dss", "")
    write("size.dss", "Load.house.kw=1")
    write("sub/size.dss", "Load.house.kw=2")
    assert ask(extended(f"{verb} sub/empty.dss\nRedirect size.dss"), "load.house.kw") == kw


def test_an_absolute_path_keeps_as_many_of_its_folders_as_exist(write, extended, ask):
    write("size.dss", "Load.house.kw=1")
    write("../Library/size.dss", "Load.house.kw=2")
    feeder = extended(r"Redirect C:\work\library\size.dss")
    assert ask(feeder, "load.house.kw") == "2"
    assert any(r"C:\work\library\size.dss as " in note for note in feeder.notes)


def test_one_file_does_not_stand_for_two_absolute_paths(write, extended):
    write("size.dss", "Load.house.kw=1")
    with pytest.raises(InputError, match="cannot stand for both"):
        extended("Redirect C:\\2019\\size.dss\nRedirect C:\\2020\\size.dss")


def test_names_that_differ_only_in_case_are_not_guessed_between(write, extended, ask):
    first, second = write("size.dss", "Load.house.kw=1"), write("Size.dss", "Load.house.kw=2")
    if first.samefile(second):
        pytest.skip("needs a file system that tells letter case apart")
    assert ask(extended("Redirect Size.dss"), "load.house.kw") == "2"
    with pytest.raises(InputError, match=r"could be Size\.dss or size\.dss"):
        extended("Redirect SIZE.dss")


def test_bus_coordinates_are_read_and_missing_ones_are_a_note(write, extended):
    write("XY.csv", "sourcebus,0,0\n\nend,30,40\n".encode("utf-8-sig"))
    feeder = extended("MakeBusList\nBusCoords xy.CSV\nLatLongCoords gone.csv")
    feeder.dss.Circuit.SetActiveBus("end")
    assert (feeder.dss.Bus.X(), feeder.dss.Bus.Y()) == (30, 40)
    assert feeder.notes[-1] == "Files of bus coordinates are missing: gone.csv."


@pytest.mark.parametrize(
    ("content", "warning"),
    [("0,25\n0,5\n2\n", "decimal commas"), ("1\n\n2\n", "blank line"), ("1,5\n2,7\n3,4\n\n", None)],
)
def test_data_that_opendss_may_misread_is_pointed_out(write, extended, content, warning):
    write("day.csv", content)
    notes = extended("New Loadshape.day npts=3 mult=(file=day.csv)").notes
    assert [warning in note for note in notes] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ("Edit Load.huose kw=4", "does not exist: Load.huose at Master.dss:6"),
        ("Edit Circuit.street pu=1.05", "it takes Vsource.source"),
        ("Disable Load.huose", "does not exist: Load.huose"),
        ("Edit Load.house kw=10,5", "decimal comma as two values: Master.dss:6"),
        ("New Loadshape.day mult=(1 2)", "check their `npts` and column: day"),
        ("/* from here on\nLoad.house.kw=4", "never closed"),
        ("/* a remark */ Load.house.kw=4", "ignores what follows"),
    ],
)
def test_a_line_that_opendss_silently_ignores_is_pointed_out(extended, ask, lines, warning):
    feeder = extended(lines)
    assert ask(feeder, "load.house.kw") == "10"
    assert warning in feeder.notes[0]


def test_lines_that_opendss_follows_are_not_pointed_out(extended):
    lines = "Disable Load.HOUSE\nEnable Load.*\nEdit Load.house kw=1,pf=1 ! was kw=1,5"
    lines += "\nNew Load.twin\nEdit Load.twin like=house bus1=end daily=default"
    assert extended(lines).notes == ()


def test_edits_in_every_form_give_the_circuit_of_bare_opendss(extended, street, bare, volts):
    lines = """New Linecode.wire r1=0.5 x1=0.1 units=km
        Edit Linecode.wire r1=0.6
        ~ x1=0.2
        Line.cable.linecode=wire length=0.3
        New Load.twin like=house bus1=end
        ~ kw=3
        Edit Load.house daily=default
        m pf=0.9
        kw=12
        New Generator.engine 3 end 0.4 2 0.95
        Edit Generator.gone kw=9
        ~ kw=4
        Disable Load.twin
        Enable Load.twin
        Edit Transformer.gone
        Edit Vsource.source pu=1.03
        """
    np.testing.assert_allclose(volts(extended(lines).dss), volts(bare(street + lines)), atol=1e-9)


@pytest.mark.parametrize("size", ["", "npts=2", "npts=2\n~"])
def test_a_curve_given_as_points_sets_the_efficiency_of_a_pv_system(extended, size):
    dss = extended(
        f"New XYCurve.inverter {size} points=[0.2, 0.8  1.0, 0.96]\n"
        "New PVSystem.roof bus1=end kv=0.4 pmpp=10 kva=10 irradiance=0.6 effcurve=inverter\nSolve"
    ).dss
    dss.Circuit.SetActiveElement("pvsystem.roof")
    assert -dss.CktElement.Powers()[::2].sum() == pytest.approx(6 * 0.88, abs=1e-3)


@pytest.mark.parametrize(
    ("values", "data", "note"),
    [
        ("mult=(file=a.csv)", '"0,5"\n"0,6"\n"0,5"\n', "decimal commas"),
        ("mult=(file=a.csv)", " 0,5\n1,2E-02\n1,4\t0,1\n", "decimal commas"),
        ("mult=(file=a.csv)", "1\n \n3\n", "blank line"),
        ("mult=(file=a.csv)", "1,2,3\n", "(1 for 3)"),
        ("csvfile=a.csv", "1\n2\n3\n4\n", "(4 for 3)"),
        ("\n~ mult=(0,5 0,6 0,7)", "", "(6 for 3)"),
        ("mult=(1 2)", "", "(2 for 3)"),
        ("mult=(file=a.csv col=2 header=yes)", "hour,kw\n1,5\n2,6\n3,5\n\n", None),
        ("mult=(file=a.csv col=2)", "1,5\n2,6\n3,5\n", None),
        ("mult=[1, 2, 3]", "", None),
    ],
)
def test_a_shape_that_opendss_misreads_in_silence_is_named(tmp_path, values, data, note):
    (tmp_path / "a.csv").write_text(data)
    (tmp_path / "Master.dss").write_text(
        f"set defaultbasefrequency=50\nnew circuit.a\nnew loadshape.x npts=3 interval=1 {values}"
    )
    with closing(compile_feeder(tmp_path / "Master.dss")) as feeder:
        assert note in feeder.notes[0] if note else not feeder.notes
