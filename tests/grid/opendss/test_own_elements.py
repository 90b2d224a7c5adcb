"""The feeder's own loads, generators and storage, against bare OpenDSS in mode=daily."""

import re
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import mosaik_nctc
from mosaik_nctc import InputError
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.testbed import network, readings
from tests.differential.comparison import TOLERANCE_KVA, bare_kva, compare, run_kva

CASES = Path(__file__).parents[2] / "cases"
GROWTH = CASES / "verdicts" / "growth-of-devices"
CURVE = "new xycurve.vv npts=4 xarray=[0.5 0.9 1.1 1.5] yarray=[1 1 -1 -1]\n"
VOLT_VAR = CURVE + "new invcontrol.c mode=voltvar vvc_curve1=vv"


@pytest.fixture
def street(tmp_path):
    """The growing street's scenario, with these lines before its voltage bases are found."""

    def write(more):
        shutil.copytree(GROWTH, tmp_path, dirs_exist_ok=True)
        script = (GROWTH / "Master.dss").read_text()
        (tmp_path / "Master.dss").write_text(script.replace("set volt", f"{more}\nset volt"))
        return tmp_path / "s.toml"

    return write


@pytest.mark.parametrize("seed", range(30))
def test_a_random_feeder_differs_from_opendss_only_as_its_notes_say(seed, tmp_path):
    verdict, gap_kva = compare(seed, tmp_path)
    assert verdict not in ("silent", "refused"), (
        f"{gap_kva} kVA: python -m tests.differential --show {seed}"
    )


@pytest.mark.parametrize(
    ("case", "part", "energy"),
    [
        ("daily_edited", np.real, 725),
        ("model6", np.imag, 728),
        ("actual_first", np.imag, 5),
        ("year_actual", np.real, 724),
        ("genmult_actual", np.real, -692),
        ("gen_price", np.real, -572),
        ("st_kva", np.real, -117),
        ("st_trigger_noshape", np.real, -273),
    ],
)
def test_the_source_gives_what_it_does_in_opendss(case, part, energy):
    master = CASES / "opendss" / f"{case}.dss"
    ours, _ = run_kva(master, 24)
    assert ours == pytest.approx(bare_kva(master, 24), abs=TOLERANCE_KVA)
    assert part(ours).sum() == pytest.approx(energy, abs=0.6)


def test_an_edge_shape_holds_each_value_from_its_stated_hour():
    """OpenDSS's solve at 06:00 and our step from 06:00 are the first with the load on."""
    master = CASES / "opendss" / "edge.dss"
    ours, _ = run_kva(master, 24)
    assert ours[1:] == pytest.approx(bare_kva(master, 23), abs=TOLERANCE_KVA)
    assert ours.real.sum() == pytest.approx(604, abs=0.6)


def test_storage_follows_opendss_in_short_steps_too():
    master = CASES / "opendss" / "st_kva.dss"
    assert run_kva(master, 8, 15)[0] == pytest.approx(bare_kva(master, 8, 15), abs=TOLERANCE_KVA)


@pytest.mark.slow
def test_a_year_grows_the_recorded_loads_and_no_device(tmp_path, audit):
    results = mosaik_nctc.run(mosaik_nctc.load_scenario(GROWTH / "s.toml"), tmp_path / "out")
    grown_kw = 10 * 1.025**9
    devices_kw = results.dispatch.groupby("time").p_kw.sum()
    assert devices_kw.max() > 30
    assert results.base_load.p_kw.to_numpy() == pytest.approx(grown_kw)
    given_kw = (results.feeder.source_kw - results.feeder.loss_kw).sum()
    assert given_kw == pytest.approx(devices_kw.sum() + 14 * grown_kw, rel=1e-4)
    assert audit(tmp_path / "out") == []


def test_a_year_grows_no_injection_from_outside():
    grid = network.Testbed(
        GridSettings(feeder=str(GROWTH / "Master.dss")), datetime(2024, 1, 1), 60
    )
    with grid.circuit:
        grid.solve(0, {("c", None): 20 + 5j})
        assert readings.bus_kva(grid, "c", None) == pytest.approx(10 * 1.025**9 + 20 + 5j, abs=1e-3)


def test_a_shape_without_npts_is_refused_with_a_cure_that_works(tmp_path):
    shutil.copytree(CASES / "verdicts" / "shape-without-npts", tmp_path, dirs_exist_ok=True)
    master = tmp_path / "f.dss"
    with pytest.raises(InputError, match=r"f\.dss:5: .*`npts`"):
        run_kva(master)
    master.write_text(master.read_text().replace("mult=", "npts=4 mult="))
    assert run_kva(master, 24)[0].real[::6] == pytest.approx([1.2, 3, 3.6, 6], rel=2e-3)


@pytest.mark.parametrize(
    ("shape", "user"),
    [
        ("loadshape.s mult=[1 2] npts=2", "edit load.x daily=s"),
        ("loadshape.s mult=[2] npts=1", "new generator.g bus1=c kv=0.4 kw=1 daily=s"),
        ("tshape.s temp=[20 30]", "new pvsystem.p bus1=c kv=0.4 pmpp=5 tdaily=s"),
        (
            "priceshape.s price=[1 2]",
            "set pricecurve=s\nnew storage.b bus1=c kv=0.4 dispmode=price",
        ),
        ("growthshape.s year=[1] mult=[1.1]", "edit load.x growth=s"),
    ],
)
def test_any_shape_whose_size_comes_too_late_is_refused_at_its_line(street, shape, user):
    with pytest.raises(InputError, match=r"Master\.dss:7: .*`npts`"):
        run_kva(street(f"new {shape}\n{user}").with_name("Master.dss"))


@pytest.mark.parametrize(
    "more",
    [
        VOLT_VAR,
        "new expcontrol.c",
        f"new pvsystem.p bus1=c kv=0.4 pmpp=5 enabled=no\n{VOLT_VAR}",
        f"{VOLT_VAR}\nset controlmode=off",
        "new storage.b bus1=c kv=0.4 %idlingkw=0\nnew expcontrol.c",
    ],
)
def test_an_inverter_control_without_pv_changes_nothing_and_is_named(street, more):
    ours, notes = run_kva(street(more).with_name("Master.dss"), 1)
    assert ours == pytest.approx(bare_kva(GROWTH / "Master.dss", 1), abs=TOLERANCE_KVA)
    assert re.search(r"do not reach the scenario's PV.*control\.c", " ".join(notes))


def test_storage_that_opendss_cannot_solve_is_refused_with_a_cure_that_works(street):
    storage = "new storage.b bus1=c kv=0.4 kwrated=5.394 %stored=22 kvar=-5.891 state=charging"
    master = street(storage).with_name("Master.dss")
    assert np.isnan(bare_kva(master)).any()
    with pytest.raises(InputError, match=r"Master\.dss.*storage\.b.*`kva`: raise"):
        run_kva(master)
    street(f"{storage} kva=9")
    assert run_kva(master)[0] == pytest.approx(bare_kva(master), abs=TOLERANCE_KVA)
