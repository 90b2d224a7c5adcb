"""The options of `Set` and `Solve`, without those that start a study or write files."""

from collections.abc import Sequence

from mosaik_nctc.grid.opendss.script.counts import Counts
from mosaik_nctc.grid.opendss.script.datafiles import DataFiles
from mosaik_nctc.grid.opendss.script.engine import Engine, options
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.grid.opendss.script.paths import Finder
from mosaik_nctc.grid.opendss.script.syntax import Parameter

_CLOCK = {"h", "hour", "number", "sec", "stepsize", "time"}
_OUTPUT = {
    "casename",
    "concatenatereports",
    "demandinterval",
    "diverbose",
    "dssvisualizationtool",
    "editor",
    "log",
    "overloadreport",
    "querylog",
    "recorder",
    "registryupdate",
    "showexport",
    "showreports",
    "tracecontrol",
    "voltexceptionreport",
}
_PARALLEL = {"activeactor", "actorprogress", "cpu", "parallel"}


class SolveOptions:
    """Applies options, and follows the mode that the script believes it is in."""

    def __init__(
        self, engine: Engine, finder: Finder, data: DataFiles, counts: Counts, notes: Notes
    ) -> None:
        self._counts = counts
        self._engine = engine
        self._finder = finder
        self._data = data
        self._notes = notes
        self.in_snapshot = True
        self.states_base_frequency = False
        """Whether `DefaultBaseFrequency` came in time, before the circuit."""

    def apply(self, words: Sequence[Parameter]) -> None:
        """Set each option that describes the circuit or its snapshot solution."""
        for word in options().named(words):
            if word.name == "mode":
                self.in_snapshot = word.value.lower().startswith(("s", "0"))
                if self.in_snapshot:
                    self._engine.run("set mode=snapshot")
            elif word.name == "datapath":
                self._finder.enter(word.value)
            elif word.name in _OUTPUT or word.name in _PARALLEL:
                self._notes.add("Options for reports, editors and threads were ignored", word.name)
            elif word.name not in _CLOCK:
                self._counts.check_option(word)
                self._engine.run(f"set {self._data.array(word)}")
                if word.name == "defaultbasefrequency" and not self._engine.has_circuit:
                    self.states_base_frequency = True
