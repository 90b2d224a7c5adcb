from copy import deepcopy
from pathlib import Path

import pytest

from mosaik_nctc import InputError, load_scenario
from mosaik_nctc.scenario.overrides import parse_assignments
from mosaik_nctc.scenario.schema import as_document, notes_of

SPELLINGS = [
    {"aggregator.north.evs.file": "cars.csv"},
    {"aggregator.north.evs.file": Path("cars.csv")},
    {"aggregator.north.evs": {"file": "cars.csv"}},
    {"aggregator": [{"name": "north", "evs": {"file": Path("cars.csv")}}]},
    parse_assignments(['aggregator.north.evs={file="cars.csv"}']),
]


@pytest.mark.parametrize("overrides", SPELLINGS)
@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("folders", [["study"], ["work"], ["study", "work"]])
def test_a_path_is_beside_the_scenario_or_else_in_the_working_folder(
    document, written, tmp_path, monkeypatch, overrides, loaded, folders
):
    file = written(document, "study/street.toml")
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for folder in folders:
        (tmp_path / folder / "cars.csv").touch()
    scenario = load_scenario(load_scenario(file) if loaded else file, overrides)
    assert scenario.aggregator[0].evs.file == str(tmp_path / folders[0] / "cars.csv")
    assert len(notes_of(scenario)) == len(folders) - 1


def test_a_path_of_the_file_is_never_in_the_working_folder(document, written, monkeypatch):
    document["prices"]["tariff"] = "prices.csv"
    monkeypatch.chdir(written({}, "work/prices.csv").parent)
    with pytest.raises(InputError, match=r"prices\.tariff: there is no file .*study.prices\.csv"):
        load_scenario(written(document, "study/s.toml"), {"prices.day_ahead": "prices.csv"})


def test_a_dict_is_read_as_its_file_is_and_left_unchanged(document, written, monkeypatch):
    file = written(document)
    feeder = Path(document["grid"]["feeder"])
    monkeypatch.chdir(feeder.parent)
    document["grid"] |= {"feeder": Path(feeder.name), "load_scale": None}
    before, overrides = deepcopy(document), {"aggregator.*.evs.count": 2, "grid.load_scale": None}
    assert as_document(load_scenario(document, overrides)) == as_document(
        load_scenario(file, overrides)
    )
    assert document == before


def test_what_is_no_scenario_is_refused(document):
    with pytest.raises(InputError, match="A list is no scenario"):
        load_scenario([document])
    with pytest.raises(InputError, match=r"scenario: .*7"):
        load_scenario(document | {7: 1})
