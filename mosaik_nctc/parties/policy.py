"""A user's policy in place of an aggregator's decisions: its inputs, and checks of its answers."""

from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._settings import Settings
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.inputs.user_class import Options, UserClass
from mosaik_nctc.parties.party import Party

ROUNDING_KW = 1e-6


class PolicySettings(Settings):
    file: str
    """A Python file, or the `.pickle` in which a run stored an object. It is run, so it must be
    one that you trust."""
    name: str
    """The class in it, with a method `plan`, a method `dispatch`, or both."""
    options: Options = {}
    """Keyword arguments for the class."""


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

    def __init__(self, party: Party[Any], aggregator: str, settings: PolicySettings) -> None:
        key, self._party = f"aggregator.{aggregator}.policy", party
        self._code = code = UserClass(key, settings.name, Path(settings.file))
        own = code.given
        self.plans, self.dispatches = hasattr(own, "plan"), hasattr(own, "dispatch")
        if not (self.plans or self.dispatches):
            raise InputError(f"{code.label} needs a method `plan`, a method `dispatch`, or both.")
        if hasattr(own, "save") != hasattr(own, "restore"):
            raise InputError(f"{code.label} needs both of `save` and `restore`, or neither.")
        code.start(settings.options)
        code.restore((party.setup.state or {}).get("policy"), self._now)

    @property
    def _now(self) -> str:
        return f"in step {self._party.step}"

    def plan(self, view: PlanView) -> Matrix:
        limit_kw = view.max_kw[:, None]
        return self._answer("plan", view, limit_kw)

    def dispatch(self, view: DispatchView, max_kw: Vector) -> Vector:
        return self._answer("dispatch", view, max_kw)

    def _answer(self, method: str, view: PlanView | DispatchView, max_kw: Matrix) -> Matrix:
        answer = self._code.call(method, self._now, deepcopy(view))  # it may change what it gets
        return checked_power_kw(f"{self._code.label}.{method} returned", answer, view, max_kw)

    def save(self) -> Json:
        code = self._code
        return code.save(self._now) if hasattr(code.given, "save") else code.unsaved()
