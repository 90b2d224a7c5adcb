"""A user's class, from a file, a pickle or an entry point. Its faults become `InputError`s."""

import json
import pickle
import sys
import traceback
from collections.abc import Callable
from hashlib import sha256
from importlib.metadata import EntryPoint
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import tomli_w
from pydantic import AfterValidator

from mosaik_nctc._errors import ConvergenceError, InputError, did_you_mean
from mosaik_nctc._wire import Json
from mosaik_nctc.inputs import pickled

PACKAGE = Path(__file__).parents[1]
UNSAVED = "unsaved"
PICKLED_CODE = "<dynamic-code>"  # cloudpickle keeps line numbers, but not the name of the source


def _storable(options: dict[str, Any]) -> dict[str, Any]:
    for name, value in options.items():
        try:
            tomli_w.dumps({name: value})
        except TypeError:
            raise ValueError(
                f"{name} holds what TOML cannot store, such as None or an object. Make the "
                "instance yourself, and give that in place of the class"
            ) from None
    return options


Options = Annotated[dict[str, Any], AfterValidator(_storable)]


def _is_ours(frame: traceback.FrameSummary) -> bool:
    return Path(frame.filename).is_relative_to(PACKAGE) or frame.filename.startswith("<frozen ")


class UserClass:
    """It runs the file at once, and makes an instance only on `start`."""

    def __init__(self, key: str, name: str, source: Path | EntryPoint) -> None:
        """`key` is the scenario's table that names it."""
        self._key, self.label, self._source = key, f"{key}: {name}", source
        if not isinstance(source, Path):  # importlib_metadata has its own class of entry points
            self._own = self._guarded("", "", source.load)
        elif source.suffix == pickled.SUFFIX:
            try:
                self._own = pickled.load(source)
            except InputError as error:
                raise InputError(f"{self.label} {error}") from error.__cause__
        else:
            module = self._guarded("", "", lambda: _module(source))
            self._own = getattr(module, name, None)
            if not isinstance(self._own, type):
                raise InputError(
                    f"{self.label} is no class in {source.name}."
                    f"{did_you_mean(name, vars(module))} Correct {key}.name."
                )

    @property
    def given(self) -> Any:
        """The class, or the instance."""
        return self._own

    def start(self, options: dict[str, Any]) -> None:
        if isinstance(self._own, type):
            self._own = self._guarded("()", "", lambda: self._own(**options))
        elif options:
            raise InputError(
                f"{self.label} is an instance, so it takes no options. Remove "
                f"{self._key}.options, or give the class."
            )
        self._at_start = _fingerprints(self._own)

    def call(self, method: str, when: str, *arguments: Any) -> Any:
        """`when` is for messages, as in "in step 3"."""
        return self._guarded(f".{method}", when, lambda: getattr(self._own, method)(*arguments))

    def save(self, when: str) -> Json:
        saved = self.call("save", when)
        try:
            return {"saved": json.loads(json.dumps(saved, allow_nan=False))}
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self.label}.save returned, {when}, what JSON cannot store: {error}. Return "
                "finite numbers, text, lists and dicts. An array has `tolist()`."
            ) from None

    def unsaved(self) -> Json:
        """In place of `save`, for a class without one: the attributes that it has changed."""
        now = _fingerprints(self._own)
        changed = [name for name, own in now.items() if self._at_start.get(name) != own]
        return {UNSAVED: sorted(changed)} if changed else {}

    def restore(self, state: Json | None, when: str) -> None:
        if state and "saved" in state:
            self.call("restore", when, state["saved"])

    def _guarded(self, method: str, when: str, call: Callable[[], Any]) -> Any:
        """The traceback goes into the message, which is all that another process passes on."""
        try:
            return call()
        except (Exception, SystemExit) as error:
            trace = traceback.TracebackException.from_exception(error)
            if isinstance(error, ConvergenceError) and _is_ours(trace.stack[-1]):
                raise  # a power flow of ours, which the class only asked for
            frames = [frame for frame in trace.stack if not _is_ours(frame)]
            trace.stack = traceback.StackSummary.from_list(frames)
            what = f"{type(error).__name__}: {error}"
            lines = [f"{self.label}{method} failed ({self._place(frames)}) {when}".strip(), what]
            details = "\n" + "".join(trace.format()).rstrip() if frames else ""
            raise InputError(": ".join(lines) + details) from error

    def _place(self, frames: list[traceback.FrameSummary]) -> str:
        """The last line that ran in the file where the user's code was entered."""
        if not frames:
            return self._source.value if not isinstance(self._source, Path) else self._source.name
        last = [frame for frame in frames if frame.filename == frames[0].filename][-1]
        source = f"in {last.name}" if last.filename == PICKLED_CODE else Path(last.filename).name
        return f"{source}, line {last.lineno}"


def _fingerprints(instance: object) -> dict[str, object]:
    def of(value: object) -> object:
        try:
            return sha256(pickle.dumps(value)).digest()
        except Exception:  # whatever a user's object raises
            return id(value)

    return {name: of(value) for name, value in getattr(instance, "__dict__", {}).items()}


def _module(path: Path) -> ModuleType:
    module = ModuleType(f"_own_{sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
