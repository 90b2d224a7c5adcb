"""An OpenDSS context that can touch nothing but its own scratch folder."""

import json
import shutil
import tempfile
import weakref
from collections.abc import Set
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import opendssdirect

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.environment import require_safe_thread
from mosaik_nctc.grid.opendss.script.diagnosis import EngineError
from mosaik_nctc.grid.opendss.script.syntax import Parameter, Vocabulary

_PRIME: Any = opendssdirect.dss
_SYSTEM_TEMPORARY_FOLDERS = ("/tmp", "/var/tmp")


class Engine:
    """A new context, whose arrays are NumPy's and whose output folder is a temporary one."""

    def __init__(self, base_frequency_hz: float) -> None:
        require_safe_thread()
        # These switches are for the whole process. A new context would already change directory.
        _PRIME.Basic.AllowChangeDir(False)
        _PRIME.Basic.AllowEditor(False)
        _PRIME.Basic.AllowDOScmd(False)
        self.dss: Any = type(_PRIME)(_PRIME.NewContext()._api_util, prefer_lists=False)
        self.scratch = _enter_scratch(self.dss)
        self._remove_scratch = weakref.finalize(self, shutil.rmtree, self.scratch, True)
        self.run(f"set defaultbasefrequency={base_frequency_hz}")

    def run(self, command: str) -> None:
        """Run one command."""
        try:
            self.dss.Text.Command(command)
        except _PRIME.DSSException as error:
            raise EngineError(error.args[0], error.args[1], command) from None

    def ask(self, command: str) -> str:
        """Run one command, and return its answer."""
        self.run(command)
        return str(self.dss.Text.Result())

    def number(self, word: Parameter) -> float | None:
        """A count as OpenDSS reads it, which may be a sum such as `(2 3 *)`. None if it fails."""
        with suppress(ValueError):
            return float(word.value)
        try:  # An option of plots does the sum. The parser's own interface crashes on bad text.
            self.run(f"set markercode={word.written}")
            return float(self.ask("get markercode"))
        except EngineError:
            return None

    @property
    def has_circuit(self) -> bool:
        """Whether `New Circuit` has been run since the last `Clear`."""
        return bool(self.dss.Basic.NumCircuits())

    def close(self) -> None:
        """Drop the circuit and the scratch folder. Closing twice does no harm."""
        if self._remove_scratch.alive:
            self.dss.Basic.ClearAll()
            self._remove_scratch()
            _unregister(self.dss)


def _enter_scratch(dss: Any) -> Path:
    """A new folder as the engine's data path. In some locales it reaches only paths in ASCII."""
    for parent in (None, *_SYSTEM_TEMPORARY_FOLDERS):
        with suppress(OSError):
            scratch = Path(tempfile.mkdtemp(prefix="mosaik-nctc-", dir=parent))
            with suppress(_PRIME.DSSException, UnicodeError):
                dss.Basic.DataPath(str(scratch))
                return scratch
            scratch.rmdir()
    raise InputError(
        f"OpenDSS cannot use the temporary folder {tempfile.gettempdir()}. Set TMPDIR to a "
        "writable folder whose path has only ASCII letters."
    )


def _unregister(dss: Any) -> None:
    """Let a context be collected once its last user drops it.

    Three registries in the bindings are keyed weakly by the context, but their values refer to it,
    so that each empty context would keep 1.3 MB for good.
    """
    from dss_python_backend.events import EventCallbackManager  # type: ignore[import-untyped]

    binding = dss._api_util
    binding.unregister_callbacks()
    binding.unregister_callbacks = lambda: None  # Its destructor would register the context anew.
    for registry in (
        EventCallbackManager._ctx_to_manager,
        type(binding)._ctx_to_util,
        type(dss)._ctx_to_dss,
    ):
        registry.pop(binding.ctx, None)


@cache
def known_verbs() -> Vocabulary:
    """OpenDSS's commands."""
    executive = _PRIME.Executive
    return Vocabulary(executive.Command(i + 1) for i in range(executive.NumCommands()))


@cache
def options() -> Vocabulary:
    """The options of `Set` and `Solve`."""
    executive = _PRIME.Executive
    return Vocabulary(executive.Option(i + 1) for i in range(executive.NumOptions()))


def classes() -> Set[str]:
    """The classes of elements, in lower case."""
    return _property_names().keys()


@cache
def properties(kind: str) -> Vocabulary:
    """The properties of a class, which is named in lower case."""
    return Vocabulary(_property_names()[kind])


@cache
def _property_names() -> dict[str, list[str]]:
    ffi = _PRIME.dss_ffi
    schema = json.loads(ffi.string(_PRIME.dss_lib.DSS_ExtractSchema(ffi.NULL, False)))
    return {
        kind["name"].lower(): [
            entry["name"] for entry in sorted(kind["properties"], key=lambda entry: entry["index"])
        ]
        for kind in schema["classes"]
    }
