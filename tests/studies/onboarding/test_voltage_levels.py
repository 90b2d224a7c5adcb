"""Wrong voltage bases and rated voltages are named by `init`, `check` and `run`."""

import re
import shutil
from pathlib import Path

import pytest

from mosaik_nctc import InputError, load_scenario, run
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.settings import GridSettings

CASES = Path(__file__).parents[2] / "cases" / "verdicts"
VILLAGE = (CASES / "default-voltage-bases" / "f.dss").read_text()
SOUND = VILLAGE.replace("CalcV", "Set VoltageBases=[22 0.4]\nCalcV")
SERVICE = """\
New Circuit.us basekv=12.47
New Transformer.pole phases=1 windings=3 buses=[sourcebus.1 lv.1.0 lv.0.2]
~ kvs=[7.2 0.12 0.12] kvas=[25 25 25] xhl=2 xht=2 xlt=1.4
New Load.range bus1=lv.1.2 phases=1 kv=0.24 kw=3
New Load.lights bus1=lv.1.2 phases=2 kv=0.24 kw=1
Set VoltageBases=[12.47 0.208]
CalcVoltageBases
"""
TWO_STAGES = SOUND.replace(
    "basekv=22", "basekv=66 bus1=hv\nNew Transformer.main buses=[hv sourcebus] kvs=[66 22]"
).replace("[22 0.4]", "[66 22 0.4]")


@pytest.fixture
def notes(tmp_path):
    def notes(script, **settings):
        (tmp_path / "f.dss").write_text(script)
        with Circuit(GridSettings(feeder=str(tmp_path / "f.dss"), **settings)) as circuit:
            return " ".join(n for n in circuit.notes if re.search("(?i)kv|voltage", n))

    return notes


def test_a_base_from_the_default_list_is_refused_and_init_replaces_it(command, tmp_path):
    shutil.copytree(CASES / "default-voltage-bases", tmp_path, dirs_exist_ok=True)
    study = tmp_path / "s.toml"
    for call in (["check", study], ["run", study, "--out", tmp_path / "out"]):
        status, _, error = command(*call)
        assert status == 2 and "no `Set VoltageBases`" in error and "base of 0.48 kV" in error

    status, out, _ = command("init", tmp_path / "f.dss", "--out", study, "--force")
    assert status == 0 and "base of 0.48 kV" in out
    assert "0.95 to 1.1 pu" in out and "219 to 254 V" in out  # of 400 V / √3
    assert "The limit is 219 V" in study.read_text().replace("\n# ", " ")
    status, out, _ = command("check", study)
    assert status == 0 and "219 to 254 V" in out
    lowest_pu = float(re.search(r"Lowest voltage, pu +(\S+)", out)[1])
    assert lowest_pu * 400 / 3**0.5 == pytest.approx(242.1, abs=1.5)  # bare OpenDSS at full load


def test_a_source_without_basekv_is_named_and_the_cure_works(command, tmp_path):
    shutil.copytree(CASES / "source-kv-omitted", tmp_path, dirs_exist_ok=True)
    master, study = tmp_path / "f.dss", tmp_path / "s.toml"
    init = ["init", master, "--out", study, "--force"]
    for call in (init, ["check", study], ["run", study, "--out", tmp_path / "out"]):
        status, _, error = command(*call)
        assert status == 2
        assert "winding 1 of transformer.tx in f.dss is rated 22 kV, but gets 115 kV" in error
    cure = re.search(r"Write (basekv=\S+)", error)[1]
    master.write_text(master.read_text().replace("village", f"village {cure}"))
    assert command(*init)[0] == 0
    assert re.search("up to [4-7] kW", study.read_text())  # three houses of 2 kW, by the season


@pytest.mark.parametrize(
    ("script", "old", "new", "named"),
    [
        (SOUND, "basekv=22", "basekv=11", "transformer.tx .* 22 kV, but gets 11 kV"),
        (SOUND, "basekv=22", "basekv=12.7", "gets 12.7 kV.*basekv=22 "),
        (SOUND, "basekv=22", "basekv=0.4", "gets 0.4 kV.*basekv=22 "),
        (SOUND, "basekv=22", "basekv=22000", "transformer.tx .*basekv=22 "),
        (
            SOUND,
            "[22 0.42]",
            "[0.42 22]",
            "transformer.tx .* 0.42 kV, but gets .*order of its buses",
        ),
        (SOUND, "[22 0.42]", "[22000 420]", "transformer.tx .* 22000 kV.*in kV"),
        (SOUND, "[22 0.42]", "[22 4.2]", "Winding 2 of transformer.tx is rated 4.2 kV"),
        (SERVICE, "[7.2 ", "[12.47 ", "transformer.pole .* 12.47 kV, but gets 7.2 kV"),
        (TWO_STAGES, "[66 22]", "[66 11]", "transformer.tx .* gets 11 kV.*that feeds it"),
        (TWO_STAGES, "basekv=66", "basekv=132", "transformer.main .*basekv=66 "),
        ("New Circuit.a basekv=0.4\nNew Load.h bus1=sourcebus kv=0.4", "basekv=0.4", "", "is 115"),
    ],
    ids=lambda value: value[:20],
)
def test_a_rated_voltage_that_does_not_fit_is_refused(notes, script, old, new, named):
    with pytest.raises(InputError, match=f"(?s)^grid.feeder: .*{named}"):
        notes(script.replace(old, new))


@pytest.mark.parametrize(
    ("script", "bases_kv", "right_kv"),
    [
        (SOUND.replace("[22 0.4]", "[22 0.48]"), None, [22, 0.4]),
        (SOUND, [22, 0.48], [22, 0.4]),
        (SOUND, [22, 0.35], [22, 0.4]),
        (SOUND, [12.7, 0.23], [22, 0.4]),
        (SOUND, [22000, 400], [22, 0.4]),
        (SOUND.replace("kv=0.23", ""), [22, 0.48], [22, 0.42]),
        (SERVICE, [12.47, 0.24], [12.47, 0.208]),
        (SERVICE, [7.2, 0.12], [12.47, 0.208]),
        (TWO_STAGES, [66], [66, 22, 0.4]),
        ("New Circuit.a basekv=13.2\nNew Load.h bus1=sourcebus kv=13.2\nCalcV", None, [13.2]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_base_is_refused_with_the_right_ones(notes, script, bases_kv, right_kv):
    with pytest.raises(InputError, match=r"^grid.voltage_bases_kv: ") as refusal:
        notes(script, voltage_bases_kv=bases_kv)
    assert f"voltage_bases_kv = {list(map(float, right_kv))}" in str(refusal.value)
    assert "base" not in notes(script, voltage_bases_kv=right_kv)


@pytest.mark.slow
def test_a_doubtful_voltage_is_named_by_every_command(command, tmp_path):
    master, study = tmp_path / "f.dss", tmp_path / "s.toml"
    master.write_text(SOUND.replace("basekv=22", "basekv=20").replace("[22 0.4]", "[20 0.4]"))
    said = [command("init", master, "--out", study)[1], command("check", study)[1]]
    results = run(load_scenario(study, {"time.hours": 1}))
    for text in [*said, " ".join(results.summary["assumptions"])]:
        assert "transformer.tx (22 kV, gets 20)" in text


def test_a_base_that_fits_the_winding_but_not_the_loads_is_named(notes):
    assert "base of 0.433 kV" in notes(SOUND.replace("0.42", "0.433"), voltage_bases_kv=[22, 0.433])


@pytest.mark.parametrize(
    "script",
    [
        SOUND,
        SERVICE,
        SERVICE.replace("sourcebus.1 ", "sourcebus.1.2 ").replace("[7.2 ", "[12.47 "),
        SERVICE.replace("Set VoltageBases=[12.47 0.208]", ""),
        TWO_STAGES,
        SOUND.replace("0.42]", "0.433] taps=[1.05 1]"),
        SOUND.replace("basekv=22", "basekv=22 pu=0.9"),
        SOUND.replace(
            "[sourcebus lv] conns=[delta wye] kvs=[22 0.42]", "[lv sourcebus] kvs=[.4 22]"
        ),
        SOUND.replace("Set V", "New Transformer.spare buses=[nowhere else] kvs=[11 0.4]\nSet V"),
        SOUND.replace("Set V", "New AutoTrans.up buses=[sourcebus far] kvs=[22 11]\nSet V"),
    ],
    ids=range(10),
)
def test_a_sound_feeder_raises_no_doubt(notes, script):
    assert "not fit" not in notes(script) and "doubtful" not in notes(script)
