"""A policy or rule that was given as an object, in a file: a line of JSON, then its pickle."""

import copy
import io
import json
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import cloudpickle  # type: ignore[import-untyped]

from mosaik_nctc._errors import InputError, abridged
from mosaik_nctc._wire import Json

SUFFIX = ".pickle"
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
# Objects that cannot be pickled, by the path of the file that says so.
_in_memory: dict[Path, Any] = {}


def class_of(own: Any) -> type:
    return own if isinstance(own, type) else type(own)


def store(own: Any, write: Callable[[bytes], Path]) -> Path:
    """An object that cannot be pickled stays in memory, so it runs only in this process."""
    try:
        content = _pickled(own)
        pickle.loads(content)
    except Exception as error:  # pickling runs the object's own code
        reason = abridged(f"{type(error).__name__}: {error}", 200)
        path = write(json.dumps({"not_stored": reason, "id": uuid4().hex}).encode())
        _in_memory[path] = _copy(own)
        return path
    return write(json.dumps({"python": _PYTHON}).encode() + b"\n" + content)


def why_not_stored(path: Path) -> str | None:
    return _header(path).get("not_stored") if path.suffix == SUFFIX else None


def load(path: Path) -> Any:
    """A new copy of the class or the instance. Unpickling runs code, as a Python file does."""
    if path in _in_memory:
        return _copy(_in_memory[path])
    header = _header(path)
    if reason := header.get("not_stored"):
        raise InputError(
            f"was an object that could not be stored ({reason}), so it runs only where it was "
            "given, and not from a results folder or in a worker. Give the object again in "
            "Python, or put its class in a file and name that as `file`."
        )
    if header.get("python") != _PYTHON:  # another version's bytecode can crash this one
        raise InputError(
            f"was stored by Python {header['python']}, and this is {_PYTHON}. Use that version, "
            "or give the object again."
        )
    try:
        return pickle.loads(path.read_bytes().partition(b"\n")[2])
    except Exception as error:
        raise InputError(
            f"cannot be read from {path} ({type(error).__name__}: {error}). Install the modules "
            "that it uses, or give the object again."
        ) from error


def _header(path: Path) -> Json:
    with path.open("rb") as file, suppress(ValueError):
        header = json.loads(file.readline(10_000))
        if isinstance(header, dict) and header.keys() & {"python", "not_stored"}:
            return header
    raise InputError(
        f"{path} is no object that a run stored. Restore it from a copy, or name a Python file."
    )


def _pickled(own: Any) -> bytes:
    """With the code of its classes, unless they belong to an installed package."""

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            reduced = super().reducer_override(value)
            if isinstance(value, type) and isinstance(reduced, tuple) and len(reduced) > 2:
                # By this id, cloudpickle would load into the caller's own class and change it.
                make, (*arguments, _class_id, extra), *rest = reduced
                return make, (*arguments, None, extra), *rest
            return reduced

    with ExitStack() as registered, io.BytesIO() as file:
        names = {base.__module__ for base in class_of(own).__mro__}
        for name in filter(_is_users, names - cloudpickle.list_registry_pickle_by_value()):
            cloudpickle.register_pickle_by_value(sys.modules[name])
            registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        Pickler(file).dump(own)
        return file.getvalue()


def _is_users(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or module.partition(".")[0] in {*sys.stdlib_module_names, "mosaik_nctc"}:
        return False
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)


def _copy(own: Any) -> Any:
    """As deep as each attribute allows: a lock or an open file stays shared."""
    with suppress(Exception):
        return copy.deepcopy(own)
    with suppress(Exception):
        own = copy.copy(own)
        for name, value in vars(own).items():
            with suppress(Exception):
                vars(own)[name] = copy.deepcopy(value)
    return own
