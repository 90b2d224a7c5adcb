"""`map.json`: a run's buses, lines and ratings, so that later reports do not need the feeder."""

import json
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from pydantic import ValidationError

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.topology import Outline, outline
from mosaik_nctc.report.charts import NothingToShowError
from mosaik_nctc.report.subject import Subject
from mosaik_nctc.results.writer import write_whole

MAP = "map.json"


class RatedOutline(Outline):
    """With what a loading of 100% means. Version 0.1.0 stored none of that."""

    default_lines: list[str] = []
    """Those that the feeder does not rate."""
    lines_a: dict[str, float] = {}
    transformers_kva: dict[str, tuple[float, float]] = {}
    """The normal rating and the nameplate."""
    sole_transformer: str | None = None
    """The one that carries all of the source's power."""


def _sole_element(circuit: Circuit) -> str | None:
    """The one element that shares the bus of the only source."""
    dss = circuit.dss
    dss.Vsources.First()
    dss.Circuit.SetActiveBus(dss.CktElement.BusNames()[0].partition(".")[0])
    names = {name.lower() for name in (*dss.Bus.AllPDEatBus(), *dss.Bus.AllPCEatBus())}
    others = [name for name in names - {"", "none"} if not name.startswith("vsource.")]
    return others[0] if len(others) == dss.Vsources.Count() == 1 else None


def _rated(circuit: Circuit) -> RatedOutline:
    dss, lines_a, transformers_kva = circuit.dss, {}, {}
    for name, rating in circuit.ratings.of.items():
        if not len(rating.normal_a):
            continue
        if name.startswith("line."):
            lines_a[name] = float(rating.normal_a[0])
            continue
        dss.Circuit.SetActiveElement(name)
        if own_a := dss.CktElement.NormalAmps():  # grid.ratings_a may have replaced that
            rated_kva = float(dss.Properties.Value("normhkva")) * rating.normal_a[0] / own_a
            nameplate = dss.Properties.Value("kvas").strip("[] ").replace(",", " ").split()[0]
            transformers_kva[name] = float(rated_kva), float(nameplate)
    sole = _sole_element(circuit)
    return RatedOutline(
        **dict(outline(circuit)),
        default_lines=circuit.ratings.default_lines,
        lines_a=lines_a,
        transformers_kva=transformers_kva,
        sole_transformer=sole if sole in transformers_kva else None,
    )


def keep_outline(subject: Subject) -> None:
    path = subject.results.folder / MAP
    if not path.exists():
        with suppress(NothingToShowError):
            subject.require_detail()
            text = json.dumps(outline_of(subject).encode())
            write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8"))


def outline_of(subject: Subject) -> RatedOutline:
    path = subject.results.folder / MAP
    if path.exists():
        try:
            return RatedOutline.model_validate_json(path.read_bytes())
        except ValidationError:
            raise InputError(f"{path} is damaged. Remove it, and it is made again.") from None
    for name, digest in subject.summary["input_sha256"].items():
        if not Path(name).is_file() or sha256(Path(name).read_bytes()).hexdigest() != digest:
            raise NothingToShowError(
                f"No map was stored, and {Path(name).name} has moved or changed since the run."
            )
    with Circuit(GridSettings.model_validate(subject.grid)) as circuit:
        return _rated(circuit)
