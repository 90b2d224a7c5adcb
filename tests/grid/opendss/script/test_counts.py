"""Counts that would crash OpenDSS are refused, however they are written."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mosaik_nctc._errors import InputError

CASES = Path(__file__).parents[3] / "cases"
OVERSIZE = {
    "New Loadshape.x npts=2000000000": "npts",
    "New Loadshape.x 2000000000": "npts",
    "New Loadshape.x npts=30000000 mult=[1 2]": "npts",
    "New TShape.x np=2e9": "npts",
    "New PriceShape.x npts=-1": "npts",
    "New XYCurve.x npts=20000000": "npts",
    "New GrowthShape.x npts=2000000000": "npts",
    "New TCC_Curve.x npts=2000000000": "npts",
    "New Spectrum.x numharm=2000000000": "numharm",
    "New Line.x phases=30000": "phases",
    "New Line.x PH = 30000": "phases",
    "New Line.x bus1=a length=1 30000": "phases",
    "New Line.x phases=(300 100 *)": "phases",
    "New Line.x phases=0x7530": "phases",
    "New Line.x phases=three": "phases",
    "New Line.x phases=0": "phases",
    "New Line.x\n~ phases=30000": "phases",
    "New object=Load.x phases=3,phases=30000": "phases",
    "New x phases=30000": "phases",
    "Line.cable.phases=30000": "phases",
    "Edit Vsource.source phases=30000": "phases",
    "BatchEdit Load..* phases=30000": "phases",
    "var @n=30000\nNew Reactor.x phases=@n": "phases",
    "New LineCode.x nphases=30000": "nphases",
    "New LineCode.x seasons=2000000000": "seasons",
    "New LineGeometry.x nconds=30000": "nconds",
    "New Transformer.x 3 30000": "windings",
    "New XfmrCode.x wind=30000": "windings",
    "New Capacitor.x numsteps=2000000000": "numsteps",
    "New Monitor.x Line.cable 0": "terminal",
    "Set miniterations=2000000000": "miniterations",
    "Solve year=2000000000": "year",
}
COMPILE = """
import sys, pathlib
from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script import compile_feeder
for path in sys.argv[1:]:
    try:
        print(compile_feeder(pathlib.Path(path)).dss.LoadShape.PMult().sum())
    except InputError as error:
        print(ascii(str(error)), flush=True)
"""


def compile_apart(masters, **environment):
    """In a process of its own, so that a crash fails one test."""
    if sys.platform != "linux":
        pytest.skip("needs Linux's limit on memory")
    cap = "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))"
    done = subprocess.run(
        [sys.executable, "-c", cap + COMPILE, *map(str, masters)],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment,
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.splitlines()


@pytest.mark.slow
def test_an_oversize_count_is_refused_with_its_line(write, street):
    scripts = [*OVERSIZE, "New Load.x bus1=end" + ".1" * 5000]
    masters = [write(f"{k}.dss", street + lines) for k, lines in enumerate(scripts)]
    causes = [*(f"`{name}` is " for name in OVERSIZE.values()), "A bus lists more nodes"]
    for k, (lines, cause, said) in enumerate(
        zip(scripts, causes, compile_apart(masters), strict=True)
    ):
        assert f"{k}.dss:{5 + len(lines.splitlines())}: {cause}" in said


def test_shapes_that_are_too_long_together_are_refused(extended):
    shapes = "".join(f"New Loadshape.s{k}\n" for k in range(200))
    with pytest.raises(InputError, match=r"Master.dss:206: .* the limit is 100,000,000"):
        extended(shapes + "BatchEdit Loadshape..* npts=1000000")


def test_large_but_real_counts_are_kept(extended, ask):
    feeder = extended("New LineCode.duct nphases=(6 3 *)\nNew Loadshape.year 525600")
    assert (ask(feeder, "linecode.duct.nphases"), ask(feeder, "loadshape.year.npts")) == (
        "18",
        "525600",
    )


@pytest.mark.slow
@pytest.mark.parametrize("utf8", ["0", "1"])
def test_a_temporary_folder_outside_ascii_works_in_the_c_locale(tmp_path, utf8):
    (scratch := tmp_path / "Søren").mkdir()
    case = CASES / "var-file"
    said = compile_apart([case / "var_file.dss"], LC_ALL="C", PYTHONUTF8=utf8, TMPDIR=str(scratch))
    assert float(said[0]) == pytest.approx(np.loadtxt(case / "s.csv").sum())
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize(
    "lines",
    [
        'var @f="my day.csv"\nNew Loadshape.a npts=2 mult=(file=@f)',
        "var @f=day @c=1\nNew Loadshape.a npts=2 mult=[file=@f.csv, col=@c]",
        "var @f=day.csv\nNew Loadshape.a npts=2\n~ csvfile=@f",
    ],
)
def test_a_variable_may_name_a_file(write, extended, lines):
    write("day.csv", "0.25\n0.5\n")
    write("my day.csv", "0.25\n0.5\n")
    assert list(extended(lines).dss.LoadShape.PMult()) == [0.25, 0.5]
