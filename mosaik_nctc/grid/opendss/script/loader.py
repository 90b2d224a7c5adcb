"""Compile a feeder in an engine of its own, and leave it ready for snapshot solves."""

import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script import frequency
from mosaik_nctc.grid.opendss.script.diagnosis import ScriptError
from mosaik_nctc.grid.opendss.script.engine import Engine
from mosaik_nctc.grid.opendss.script.interpreter import Interpreter
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.grid.opendss.script.paths import Finder
from mosaik_nctc.grid.opendss.script.text import is_json

_STATIC_CONTROL = 0


class CompiledFeeder:
    """A circuit in its own OpenDSS context, in snapshot mode, not necessarily solved."""

    def __init__(self, engine: Engine, finder: Finder, notes: tuple[str, ...]) -> None:
        self._engine = engine
        self.dss: Any = engine.dss
        """The `opendssdirect` context. Its arrays of numbers are NumPy arrays."""
        self.files = tuple(finder.found)
        """Every file that was read, the master first."""
        self.evidence = finder.evidence
        self.notes = notes
        """Sentences on what was skipped, resolved or assumed."""

    def close(self) -> None:
        """Free the circuit and the scratch folder."""
        self._engine.close()


def compile_feeder(master: Path) -> CompiledFeeder:
    """Build the circuit that `master` describes, without any of the script's side effects.

    Raises `InputError`, with the file, the line and a likely cure, if that cannot be done.
    """
    try:
        with ExitStack() as engines:
            engine, script = _at_its_frequency(_existing(master), engines)
            frequency.require_live_sources(engine.dss)
            _end_studies(engine, script.notes)
            _note_empty_shapes(engine.dss, script.notes)
            script.finder.evidence.ask(_found, master)
            engines.pop_all()
    except ScriptError as error:
        raise InputError(f"{master}: {error}") from None
    return CompiledFeeder(engine, script.finder, script.notes.sentences())


def _existing(master: Path) -> Path:
    # `..` after a link leads elsewhere than its spelling says.
    path = master.parent.resolve() / master.name
    if os.path.isdir(path):  # noqa: PTH112 (`Path.is_dir` raises on a name that is too long)
        raise ScriptError("This is a folder. Name the master file in it, with `New Circuit`.")
    if is_json(found := Finder(path, Notes()).file(path.name)):
        raise ScriptError(
            "This is JSON, not an OpenDSS script. If it is a pandapower network, convert it with "
            f'`mosaik-nctc init "{found}" --out converted.toml`, and name the Master.dss that it '
            "writes."
        )
    return found


def _found(master: Path) -> Path | None:
    """A link on the way to the master may come to point elsewhere."""
    with suppress(ScriptError):
        return _existing(master)
    return None


def _at_its_frequency(master: Path, engines: ExitStack) -> tuple[Engine, Interpreter]:
    """Compile at 60 Hz, and again at 50 Hz if the script mentions that but never sets it."""
    engine, script = _compiled(master, frequency.DEFAULT_HZ, engines)
    if script.settings.states_base_frequency:
        return engine, script
    unstated = "The script does not `Set DefaultBaseFrequency` before `New Circuit`"
    if frequency.EUROPEAN_HZ in frequency.frequencies_hz(engine.dss):
        european, again = _compiled(master, frequency.EUROPEAN_HZ, engines)
        consistent = frequency.frequencies_hz(european.dss) == {frequency.EUROPEAN_HZ}
        if consistent or frequency.silent_sources(engine.dss):
            engine.close()
            again.notes.add(f"{unstated}; 50 Hz was taken, since it names that frequency")
            return european, again
        european.close()
    script.notes.add(
        f"{unstated}, so OpenDSS's 60 Hz was taken. On a 50 Hz feeder that makes cable charging "
        "and reactances from conductor geometry a fifth too large"
    )
    return engine, script


def _compiled(master: Path, base_hz: float, engines: ExitStack) -> tuple[Engine, Interpreter]:
    engine = Engine(base_hz)
    engines.callback(engine.close)
    script = Interpreter(master, engine)
    script.run()
    frequency.end_frequency_scan(engine.dss, script.notes)
    return engine, script


def _end_studies(engine: Engine, notes: Notes) -> None:
    """Undo what only suits a time series, and point out what a study may have left behind."""
    dss = engine.dss
    if dss.Solution.ControlMode() > _STATIC_CONTROL:
        engine.run("set controlmode=static")
        dss.CtrlQueue.ClearQueue()
        notes.add("The script's timed control mode was changed to static: controls act at once")
    if dss.Solution.Year() > 1:
        notes.add(f"The script sets year {dss.Solution.Year()}, so OpenDSS grows its loads")
    dss.Circuit.SetActiveClass("fault")
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.Circuit.SetActiveElement(f"fault.{name}")
        if dss.CktElement.Enabled():
            notes.add("The script leaves short circuits in the feeder", f"Fault.{name}")


def _note_empty_shapes(dss: Any, notes: Notes) -> None:
    for shape in dss.LoadShape:
        if not (shape.PMult().any() or shape.QMult().any()):
            notes.add(
                "Some load shapes are empty or zero throughout; check their `npts` and column",
                shape.Name(),
            )
