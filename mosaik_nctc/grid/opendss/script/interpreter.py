"""Walk through a script and the files that it calls, and pass the modelling on to OpenDSS."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script import verbs
from mosaik_nctc.grid.opendss.script.counts import (
    MAX_PADDED_POINTS,
    Counts,
    has_only_small_counts,
    require_few_nodes,
)
from mosaik_nctc.grid.opendss.script.crashes import (
    require_element_to_continue,
    require_meter_zones,
    require_size_first,
)
from mosaik_nctc.grid.opendss.script.datafiles import DataFiles
from mosaik_nctc.grid.opendss.script.diagnosis import EngineError, ScriptError, shortened
from mosaik_nctc.grid.opendss.script.edits import GUARDED_CLASSES, safe_properties
from mosaik_nctc.grid.opendss.script.engine import Engine, classes, known_verbs
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.grid.opendss.script.options import SolveOptions
from mosaik_nctc.grid.opendss.script.paths import Finder, MissingFileError
from mosaik_nctc.grid.opendss.script.syntax import Parameter, joined, parameters
from mosaik_nctc.grid.opendss.script.text import commands

MAX_DEPTH = 32
MAX_CALLS_PER_FILE = 1000

_TOO_MANY_CONTROL_ITERATIONS = 485
_NEW = re.compile(r"new[ \t]+(?:object=)?\"?(\w+)\.[^ \t,=\"]+\"?", re.IGNORECASE)
_ARRAY_FROM_FILE = re.compile(r"""[("'\[{]\s*[A-Za-z]+\s*=""")
_DECIMAL_COMMA = re.compile(r"=\s*-?\d+,\d+(?:\s|$)")
_SHAPE_VALUES = ("mult", "pmult", "qmult", "csvfile", "pqcsvfile")
_NEEDS_A_LOOK = GUARDED_CLASSES | {"circuit"}


@dataclass
class _Place:
    """A file that is being read, and the line reached."""

    path: Path
    number: int = 0
    line: str = ""

    def __str__(self) -> str:
        return f"{self.path}:{self.number}" if self.number else str(self.path)


def _has_decimal_comma(line: str) -> bool:
    found = _DECIMAL_COMMA.search(line)
    return found is not None and not re.search("!|//", line[: found.start()])


class Interpreter:
    """Runs one master file, once, in an engine."""

    def __init__(self, master: Path, engine: Engine) -> None:
        self.notes = Notes()
        self.finder = Finder(master, self.notes)
        self._data = DataFiles(self.finder, engine.scratch, self.notes)
        self._counts = Counts(engine)
        self.settings = SolveOptions(engine, self.finder, self._data, self._counts, self.notes)
        self._master = master
        self._engine = engine
        self._stack: list[_Place] = []
        self._calls: Counter[Path] = Counter()
        self._points: int | None = None
        """The `npts` of the load shape that is being defined."""
        self._first_circuit: list[Path] = []
        """The files that were open at `New Circuit`, outermost first."""

    def run(self) -> None:
        """Build the circuit, or say which line of which file prevents it."""
        try:
            self._read(self._master)
        except ScriptError as error:
            raise InputError(self._located(error)) from None
        if not self._engine.has_circuit:
            raise InputError(
                f"{self._master}: The script ends with `Clear`, which drops its circuit. Remove it."
                if self._first_circuit
                else f"{self._master}: There is no circuit in this file. "
                "Name the feeder's master file, the one with `New Circuit`."
            )

    def _located(self, error: ScriptError) -> str:
        *callers, place = self._stack
        lines = [f"{place}: {error}"]
        if place.line:
            lines.append(f"  The line reads: {shortened(place.line, 160)}")
        if self._data.latest:
            lines.append(f"  Its data file is {self._data.latest}")
        lines += [f"  Called from {caller}" for caller in reversed(callers[-3:])]
        return "\n".join(lines)

    @property
    def _here(self) -> str:
        return f"{self._stack[-1].path.name}:{self._stack[-1].number}"

    def _read(self, path: Path) -> None:
        place = _Place(path)
        self._stack.append(place)
        self.finder.folder = path.parent
        for place.number, place.line in commands(path, self.notes):
            line = place.line
            require_few_nodes(line)
            if "," in line and _has_decimal_comma(line):
                self.notes.add(
                    "OpenDSS reads a number with a decimal comma as two values", self._here
                )
            # Nearly every line of a large feeder is a plain `New`, which need not be split.
            new = _NEW.match(line)
            if (
                new
                and new[1].lower() not in _NEEDS_A_LOOK
                and "@" not in line
                and not _ARRAY_FROM_FILE.search(line)
                and has_only_small_counts(new[1].lower(), line, new.end())
            ):
                self._engine.run(line)
            else:
                self._command([self._expanded(word) for word in parameters(line)])
                self._data.latest = None
        self._stack.pop()

    def _expanded(self, word: Parameter) -> Parameter:
        """Replace a variable, which may stand for a file name, a class or a command."""
        if "@" in word.value and _ARRAY_FROM_FILE.match(word.written):
            return Parameter.of(joined(map(self._expanded, parameters(word.value))), word.name)
        if not word.value.startswith("@"):
            return word
        variable = re.split(r"\^" if "^" in word.value else r"\.", word.value)[0]
        value = self._engine.ask(f"var {Parameter.of(variable)}")
        if value == variable:
            return word
        return Parameter.of(value + word.value.removeprefix(variable), word.name)

    def _command(self, words: list[Parameter]) -> None:
        if not words:
            return
        if words[0].name:
            self._assign(words)
            return
        verb, rest = known_verbs().meaning(words[0].value), words[1:]
        if verb in verbs.EDITS and rest:
            self._edit(verb, rest[0], rest[1:])
        elif verb in verbs.CONTINUATIONS:
            require_element_to_continue(self._engine)
            self._engine.run(joined(["~", *self._properties(self._active_class(), rest)]))
        elif verb in ("redirect", "compile"):
            self._call(rest, returns=verb == "redirect")
        elif verb == "set":
            self.settings.apply(rest)
        elif verb in ("solve", "solveall"):
            self.settings.apply(rest)
            self._solve("solve")
        elif verb in verbs.COORDINATES:
            self._place_buses(verb, rest)
        elif verb == "cd":
            self.finder.enter(rest[0].value if rest else ".")
        else:
            self._other(verb, rest)

    def _other(self, verb: str, rest: list[Parameter]) -> None:
        if verb in ("clear", "clearall"):
            self._engine.run("clear")
        elif verb in verbs.SNAPSHOT_STEPS:
            self._solve(verb)
        elif verb in ("allocateloads", "estimate"):  # `Estimate` allocates, then exports.
            self._settle("allocateloads")
        elif verb in verbs.OPTIONAL:
            self._attempt(joined([verb, *rest]))
        elif verb == "rephase":
            raise ScriptError(
                "`Rephase` changes the circuit by writing a script. Run it in OpenDSS, and "
                "redirect to the script that it writes in place of this line."
            )
        elif verb in verbs.MODELLING:
            if verb in ("enable", "disable") and rest:
                self._check_exists(rest[0].value)
            elif verb == "reduce":
                require_meter_zones(self._engine)
            self._engine.run(joined([verb, *rest]))
        elif verb in known_verbs().names or verb.startswith(verbs.FOREIGN_REPORTS):
            self.notes.add("Commands that do not build the circuit were skipped", verb)
        else:
            self._engine.run(str(Parameter.of(verb)))  # For its message.

    def _active_class(self) -> str:
        if not self._engine.has_circuit:
            return ""
        return str(self._engine.dss.ActiveClass.ActiveClassName()).lower()

    def _properties(self, kind: str, words: list[Parameter], elements: int = 1) -> list[Parameter]:
        kept = safe_properties(kind, words, self._data, self.notes)
        self._counts.check_element("vsource" if kind == "circuit" else kind, kept, elements)
        if kind == "loadshape":
            self._check_lengths(kept)
        return kept

    def _check_lengths(self, words: list[Parameter]) -> None:
        """Point out a shape that OpenDSS will cut, or fill with zeros, in silence."""
        for word in words:
            if word.name == "npts":
                self._points = int(word.value) if word.value.isdecimal() else None
            elif word.name in _SHAPE_VALUES and self._points:
                length = self._data.length(word)
                if length is not None and self._points - length > MAX_PADDED_POINTS:
                    raise ScriptError(
                        f"`npts` is {self._points:,}, but `{word.name}` has {length:,} values. "
                        f"Write npts={length}."
                    )
                if length not in (None, self._points):
                    self.notes.add(
                        "Some load shapes have more or fewer values than their `npts`, so OpenDSS "
                        "cuts them short or fills them with zeros",
                        f"{self._here} ({length} for {self._points})",
                    )

    def _edit(self, verb: str, target: Parameter, words: list[Parameter]) -> None:
        kind, dot, _ = target.value.lower().partition(".")
        if not dot:  # OpenDSS then takes the class that was named last.
            kind = self._active_class()
        self._points = None
        if (verb, kind) == ("new", "circuit"):
            self._begin_circuit()
        kept = self._properties(kind, words, self._size_of(kind) if verb == "batchedit" else 1)
        if verb == "new":
            require_size_first(kind, kept)
        elif verb == "edit":
            self._check_exists(target.value)
        self._engine.run(joined([verb, target, *kept]))

    def _size_of(self, kind: str) -> int:
        if not (self._engine.has_circuit and kind in classes()):
            return 0
        self._engine.dss.Circuit.SetActiveClass(kind)
        return int(self._engine.dss.ActiveClass.Count())

    def _check_exists(self, target: str) -> None:
        """Point out an `Edit`, `Enable` or `Disable` that OpenDSS will pass over in silence."""
        if target.lower().startswith("circuit."):
            self.notes.add("OpenDSS ignores edits of Circuit; it takes Vsource.source", self._here)
        elif not target.endswith(".*"):
            try:
                self._engine.run(f"select {Parameter.of(target)}")
            except EngineError:
                self.notes.add(
                    "OpenDSS ignores changes to an element that does not exist",
                    f"{target} at {self._here}",
                )

    def _assign(self, words: list[Parameter]) -> None:
        """Run `Class.name.property=value ...`, where the class and the name may be left out."""
        target, _, name = words[0].name.rpartition(".")
        if target:
            self._points = None
            self._engine.run(f"select {Parameter.of(target)}")
        kind = self._engine.dss.Element.Name().partition(".")[0] if self._engine.has_circuit else ""
        kept = self._properties(kind.lower(), [words[0]._replace(name=name), *words[1:]])
        if kept:
            self._engine.run(joined(kept))

    def _begin_circuit(self) -> None:
        if not self._first_circuit:
            self._first_circuit = [place.path for place in self._stack]
            return
        cure = "Put the one to study in a master file of its own, and name that."
        if len(self._first_circuit) > 1:
            cure = f"Name the master file that it runs instead: {self._first_circuit[1]}"
        raise InputError(
            f"{self._stack[0]}: This script builds a second circuit here, "
            f"so it is not clear which one to study. {cure}"
        )

    def _call(self, words: list[Parameter], *, returns: bool) -> None:
        """Read another script. After `Compile`, unlike `Redirect`, its folder stays current."""
        if not words:
            return
        path = self.finder.file(words[0].value, default_suffix=".dss")
        if any(path.samefile(place.path) for place in self._stack):
            raise ScriptError(
                f"{path.name} is already being read, so the files call each other without end. "
                "Remove this line."
            )
        self._calls[path] += 1
        if len(self._stack) >= MAX_DEPTH or self._calls[path] > MAX_CALLS_PER_FILE:
            raise ScriptError(
                f"Files may call each other {MAX_DEPTH} deep, and each may be read "
                f"{MAX_CALLS_PER_FILE} times. Call {path.name} once, from the master."
            )
        folder = self.finder.folder
        self._read(path)
        self.finder.folder = folder if returns else path.parent

    def _solve(self, command: str) -> None:
        if self.settings.in_snapshot:
            self._settle(command)
        else:
            self.notes.add(
                "Solves other than snapshots were skipped, but edits around them were kept",
                self._here,
            )

    def _settle(self, command: str) -> None:
        try:
            self._engine.run(command)
        except EngineError as error:
            if error.number != _TOO_MANY_CONTROL_ITERATIONS:
                raise
            self._engine.dss.CtrlQueue.ClearQueue()
            self.notes.add("The controls had not settled when a solve gave up", self._here)

    def _place_buses(self, verb: str, words: list[Parameter]) -> None:
        try:
            staged = [self._data.staged(word, "coordinates") for word in words[:1]]
        except MissingFileError:
            self.notes.add("Files of bus coordinates are missing", words[0].value)
        else:
            self._attempt(joined([verb, *staged]))

    def _attempt(self, command: str) -> None:
        try:
            self._engine.run(command)
        except EngineError as error:
            self.notes.add(
                "Commands that change no voltage failed", f"{self._here} ({error.message})"
            )
