"""A user's policy in place of an aggregator's decisions: its inputs, and checks of its answers."""

import json
import sys
import traceback
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import tomli_w
from pydantic import field_validator

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._settings import Settings
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.parties import pickled_policy

ROUNDING_KW = 1e-6


class PolicySettings(Settings):
    file: str
    """A Python file, or the `.pickle` in which a run stored an object. It is run, so it must be
    one that you trust."""
    name: str
    """The class in it, with a method `plan`, a method `dispatch`, or both."""
    options: dict[str, Any] = {}
    """Keyword arguments for the class."""

    @field_validator("options")
    @classmethod
    def _can_be_stored(cls, options: dict[str, Any]) -> dict[str, Any]:
        for name, value in options.items():
            try:
                tomli_w.dumps({name: value})
            except TypeError:
                raise ValueError(
                    f"{name} holds what TOML cannot store, such as None or an object. Make the "
                    "instance yourself, and give that as the policy"
                ) from None
        return options


@dataclass(frozen=True)
class PlanView:
    """What a policy's `plan` is shown in each round. Matrices are devices by slots."""

    step: int
    step_hours: float
    devices: list[str]
    kinds: list[str]
    max_kw: Vector
    outlook: dict[str, Json]
    """By kind of device, as in the message `bid`."""
    energy_price: Vector
    network_price: Matrix
    default_kw: Matrix
    """What the built-in aggregator would offer."""


@dataclass(frozen=True)
class DispatchView:
    """What a policy's `dispatch` is shown in each step. One entry per bid, kind after kind."""

    step: int
    step_hours: float
    devices: list[str]
    kinds: list[str]
    target_kw: Vector
    bids: dict[str, Json]
    """By kind of device, as in the message `bid`."""
    energy_price: Vector
    """What a kWh is expected to cost, per slot from this step to the plan's end."""
    network_price: Vector
    default_kw: Vector
    """What the built-in aggregator would award."""


def checked_power_kw(
    who: str, answer: Any, view: PlanView | DispatchView, max_kw: Matrix
) -> Matrix:
    """A user's answer to this view, if the devices' ratings allow it. `who` opens each refusal."""
    shape, devices = view.default_kw.shape, view.devices
    draws_only = np.array([not KINDS[k].feeds for k in view.kinds], bool).reshape(max_kw.shape)
    who = f"{who}, in step {view.step},"
    try:
        power_kw = np.array(answer, float)
    except (TypeError, ValueError):
        power_kw = np.array(np.nan)
    if power_kw.shape != shape:
        got = f"the shape {power_kw.shape}" if power_kw.ndim else f"a {type(answer).__name__}"
        raise InputError(f"{who} {got}. Return kW in the shape of `default_kw`, {shape}.")
    # An EV may feed in only where its owner allows, which shows in the default.
    feeds = (view.default_kw < 0).any(tuple(range(1, len(shape))), keepdims=True)
    low_kw = np.where(draws_only & ~feeds, 0, -max_kw)
    inside = (low_kw - ROUNDING_KW <= power_kw) & (power_kw <= max_kw + ROUNDING_KW)
    if not inside.all():
        place = tuple(np.argwhere(~inside)[0])
        raise InputError(
            f"{who} {power_kw[place]:g} kW for {devices[place[0]]}. Keep it between "
            f"{low_kw.flat[place[0]]:g} and {max_kw.flat[place[0]]:g} kW."
        )
    return power_kw


class Policy:
    """Whatever the class does wrong becomes an `InputError` that names it."""

    def __init__(self, aggregator: str, settings: PolicySettings, state: Json | None) -> None:
        self._path = Path(settings.file)
        self._name = f"aggregator.{aggregator}.policy: {settings.name}"
        self._code_files = {settings.file}
        self._pickled = self._path.suffix == pickled_policy.SUFFIX
        own = self._unpickled() if self._pickled else self._class_in_file(settings.name)
        self.plans, self.dispatches = hasattr(own, "plan"), hasattr(own, "dispatch")
        if not (self.plans or self.dispatches):
            raise InputError(f"{self._name} needs a method `plan`, a method `dispatch`, or both.")
        if hasattr(own, "save") != hasattr(own, "restore"):
            raise InputError(f"{self._name} needs both of `save` and `restore`, or neither.")
        if isinstance(own, type):
            self._own = self._guarded("()", lambda: own(**settings.options))
        elif settings.options:
            raise InputError(
                f"{self._name} is an instance, so it takes no options. Remove policy.options, or "
                "give the class."
            )
        else:
            self._own = own
        if state and "saved" in state:
            self._guarded(".restore", lambda: self._own.restore(state["saved"]))

    def _unpickled(self) -> Any:
        try:
            own = pickled_policy.load(self._path)
        except InputError as error:
            raise InputError(f"{self._name} {error}") from error.__cause__
        methods = [getattr(own, name, None) for name in ("plan", "dispatch")]
        self._code_files = {m.__code__.co_filename for m in methods if m and hasattr(m, "__code__")}
        return own

    def _class_in_file(self, name: str) -> type:
        module = self._guarded("", self._load)
        if not isinstance(own := getattr(module, name, None), type):
            raise InputError(
                f"{self._name} is no class in {self._path.name}."
                f"{did_you_mean(name, vars(module))} Correct policy.name."
            )
        return own

    def _load(self) -> ModuleType:
        module = ModuleType(f"_policy_{sha256(bytes(self._path)).hexdigest()[:12]}")
        module.__file__ = str(self._path)
        sys.modules[module.__name__] = module  # dataclasses look their module up
        exec(compile(self._path.read_bytes(), self._path, "exec"), vars(module))
        return module

    def _guarded(self, method: str, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if frame.filename in self._code_files]
            place = self._path.name
            if own:  # a pickle keeps line numbers, but not the name of its source
                source = f"in {own[-1].name}" if self._pickled else place
                place = f"{source}, line {own[-1].lineno}"
            raise InputError(
                f"{self._name}{method} failed ({place}): {type(error).__name__}: {error}"
            ) from error

    def plan(self, view: PlanView) -> Matrix:
        limit_kw = view.max_kw[:, None]
        return self._answer("plan", view, limit_kw)

    def dispatch(self, view: DispatchView, max_kw: Vector) -> Vector:
        return self._answer("dispatch", view, max_kw)

    def _answer(self, method: str, view: PlanView | DispatchView, max_kw: Matrix) -> Matrix:
        shown, view = view, deepcopy(view)  # the class may change what it is given
        answer = self._guarded(f".{method}", lambda: getattr(self._own, method)(view))
        return checked_power_kw(f"{self._name}.{method} returned", answer, shown, max_kw)

    def save(self) -> Json:
        if not hasattr(self._own, "save"):
            return {}
        text = self._guarded(".save", lambda: json.dumps(self._own.save(), allow_nan=False))
        return {"saved": json.loads(text)}
