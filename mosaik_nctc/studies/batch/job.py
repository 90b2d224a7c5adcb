"""A scenario with its input files, packed for a machine that shares no disk with this one."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from shutil import rmtree
from typing import Literal, Protocol

import tomli_w

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.opendss.script import compile_feeder
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.results.parts import SCENARIO, SUMMARY
from mosaik_nctc.results.reader import open_results, read_summary
from mosaik_nctc.results.scratch import read_files
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.scenario.objects import stored_form
from mosaik_nctc.scenario.paths import file_entries, is_object_file
from mosaik_nctc.scenario.schema import Scenario, as_document, notes_of, source_of
from mosaik_nctc.simulation.prepare import PACKAGES, installed_version
from mosaik_nctc.simulators.remote.link import parse_address

Status = Literal["done", "not_converged", "bad_input", "crashed", "given_up"]


@dataclass(frozen=True)
class Input:
    name: str
    """Its path as a relative one that any system takes, so that files keep their neighbours."""
    content: bytes
    digest: str


@dataclass(frozen=True)
class Job:
    source: str
    document: Json
    stored: Json
    """The document as a results folder keeps it, with no temporary path."""
    inputs: dict[str, Input]
    """By their paths on the sender's machine."""
    versions: dict[str, str]
    returns_folder: bool
    notes: tuple[str, ...] = ()
    """For the run's assumptions, on how the scenario was read."""
    strategy: str | None = None
    """Its name. The document has it only as its keys."""
    give_up: Callable[[Json], object] | None = None
    """Gets the summary as each day but the last ends. If it answers, the run ends `given_up`."""

    @property
    def digests(self) -> dict[str, str]:
        return {lasting_path(path): file.digest for path, file in self.inputs.items()}

    @property
    def fingerprint(self) -> str:
        """The same only for the same settings, input files and versions."""
        text = json.dumps([self.stored, self.digests, self.versions], sort_keys=True, default=str)
        return sha256(text.encode()).hexdigest()[:16]

    def run(self, scratch: Path) -> "Outcome":
        return run_job(self, scratch)


@dataclass(frozen=True)
class Outcome:
    status: Status
    failure: str = ""
    summary: Json | None = None
    folder: dict[str, bytes] | None = None
    """The files of the results folder, by their paths in it."""


class Runnable(Protocol):
    """What a worker can be sent."""

    def run(self, scratch: Path) -> Outcome: ...


class _GivenUpError(Exception):
    """The rest of the run would change nothing that its sender asks."""


def lasting_path(path: str) -> str:
    """The file of a pandas or policy object lies elsewhere in each process, under the same name."""
    return Path(path).name if is_object_file(Path(path)) else path


class JobPacker:
    """Reads each file once, so that every case gets the same contents."""

    def __init__(self) -> None:
        self._feeders: dict[str, tuple[Path, ...]] = {}
        self._inputs: dict[str, Input] = {}
        self._versions = {name: installed_version(name) for name in PACKAGES}

    def pack(self, scenario: Scenario, returns_folder: bool) -> Job:
        if refusal := shared_party(scenario):
            raise InputError(refusal)
        document = as_document(scenario)
        named = [table[name] for _, table, name in file_entries(document)]
        masters = {"grid": scenario.grid.feeder, "dso": scenario.dso and scenario.dso.feeder}
        feeders = [self._feeder(scenario, key, own) for key, own in masters.items() if own]
        paths = [*(str(path) for files in feeders for path in files), *named]
        inputs = {path: self._read(Path(path)) for path in paths}
        notes = tuple(notes_of(scenario))
        stored, _ = stored_form(scenario)
        source, strategy = source_of(scenario), scenario.strategy
        return Job(
            source, document, stored, inputs, self._versions, returns_folder, notes, strategy
        )

    def _feeder(self, scenario: Scenario, table: str, master: str) -> tuple[Path, ...]:
        if master not in self._feeders:
            try:
                compiled = compile_feeder(Path(master))
            except InputError as error:
                raise InputError(f"{source_of(scenario)}: {table}.feeder: {error}") from None
            compiled.close()
            self._feeders[master] = compiled.files
        return self._feeders[master]

    def _read(self, path: Path) -> Input:
        if str(path) not in self._inputs:
            content = path.read_bytes()
            drive = "".join(filter(str.isalnum, path.drive))
            name = Path(drive, *path.parts[1:]).as_posix()
            self._inputs[str(path)] = Input(name, content, sha256(content).hexdigest())
        return self._inputs[str(path)]


def shared_party(scenario: Scenario) -> str:
    """Why it cannot run several times at once, or nothing."""
    places = {f"parties.{key}": place for key, place in scenario.parties}
    for own in scenario.aggregator:
        places[f"aggregator.{own.name}.runs"] = own.runs
        places[f"aggregator.{own.name}.fleet_runs"] = own.fleet_runs
        places[f"aggregator.{own.name}.simulator.start"] = own.simulator and own.simulator.start
    for key, place in places.items():
        if isinstance(place, str) and parse_address(place):
            return (
                f"{source_of(scenario)}: {key}: many runs cannot share the one party at {place}. "
                "Remove the key, or give a command that starts the party."
            )
    return ""


def run_job(job: Job, scratch: Path) -> Outcome:
    """Run it under `scratch`, which no other job may use meanwhile.

    The outcome names the sender's paths.
    """
    from mosaik_nctc.simulation.run import run_unreported

    if (own := installed_version("mosaik-nctc")) != (sent := job.versions["mosaik-nctc"]):
        return Outcome("bad_input", f"A worker has mosaik-nctc {own}. Install {sent} there.")
    with _job_folder(job, scratch) as root:
        here = {path: root / "inputs" / file.name for path, file in job.inputs.items()}
        folder = root / "results"
        try:
            scenario = _unpack(job, here)
            run_unreported(scenario, folder, progress=_watcher(job, scenario, folder))
        except _GivenUpError:
            return Outcome("given_up", summary=read_summary(folder))
        except InputError as error:
            return Outcome("bad_input", _as_sent(str(error), here))
        except ConvergenceError as error:
            if not (folder / SUMMARY).exists():
                return Outcome("not_converged", _as_sent(str(error), here))
        return _outcome(job, folder, here)


def _watcher(job: Job, scenario: Scenario, folder: Path) -> Callable[[int, int], None]:
    axis = TimeAxis(scenario.time)
    day_ends = {axis.day(index).end for index in range(axis.days - 1)}

    def watch(done: int, _: int) -> None:
        if job.give_up and done in day_ends and job.give_up(read_summary(folder)):
            raise _GivenUpError

    return watch


@contextmanager
def _job_folder(job: Job, scratch: Path) -> Iterator[Path]:
    """The same inputs get the same paths, by which the process knows what it has read before."""
    name = sha256(json.dumps(job.digests, sort_keys=True).encode()).hexdigest()[:16]
    (folder := scratch.resolve() / name).mkdir()
    try:
        yield folder
    finally:
        rmtree(folder)


def _unpack(job: Job, here: dict[str, Path]) -> Scenario:
    for path, copy in here.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(job.inputs[path].content)
    document = as_document(Scenario.model_validate(job.document))
    for _, table, name in file_entries(document):
        table[name] = str(here[table[name]])
    scenario = Scenario.model_validate(document | {"strategy": job.strategy})
    scenario._source, scenario._notes = job.source, job.notes
    return load_scenario(scenario)


def _as_sent(message: str, here: dict[str, Path]) -> str:
    for path, copy in here.items():
        message = message.replace(str(copy), path)
    return message


def _outcome(job: Job, folder: Path, here: dict[str, Path]) -> Outcome:
    summary = open_results(folder).summary
    read = {_as_sent(path, here): digest for path, digest in summary["input_sha256"].items()}
    # A feeder that names a file by its absolute path may find another one on this machine.
    for path, digest in read.items():
        if path not in job.inputs or job.inputs[path].digest != digest:
            return Outcome(
                "bad_input",
                f"A worker read {path}, which is not the file that it was sent. Make the "
                "feeder's paths relative, and change no input while cases run.",
            )
    summary["input_sha256"] = read
    status: Status = "done" if summary["complete"] else "not_converged"
    files = None
    if job.returns_folder:
        files = read_files(folder)
        files[SCENARIO] = tomli_w.dumps(job.stored).encode()
        files[SUMMARY] = (json.dumps(summary, indent=2, ensure_ascii=False) + "\n").encode()
    return Outcome(status, _as_sent(summary["failure"] or "", here), summary, files)
