"""The feeder in anyone's mosaik world, without any market."""

import logging
from datetime import datetime
from math import sqrt
from typing import Any

import mosaik_api_v3
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.injections import CONSTANT_POWER_PU
from mosaik_nctc.grid.testbed import readings
from mosaik_nctc.grid.testbed.commands import require_no_clash, set_in_service
from mosaik_nctc.grid.testbed.keys import GRID_KEYS, grid_settings, without_table
from mosaik_nctc.grid.testbed.network import Testbed
from mosaik_nctc.simulators.inbox import require_inputs
from mosaik_nctc.simulators.testbed import named_properties
from mosaik_nctc.simulators.testbed.held_inputs import BUS_INPUTS, HeldInputs
from mosaik_nctc.simulators.testbed.models import MODELS

FIRST_OF_JANUARY = "2001-01-01"
POWER_SET_POINTS = ("P_set[MW]", "Q_set[MVar]")
# An element with less current is cut off by a switch.
LIVE_A = 1e-3

log = logging.getLogger("mosaik_nctc")


def _start(start: object) -> datetime:
    try:
        return datetime.fromisoformat(str(start))
    except ValueError:
        raise InputError(
            f"Grid: start={start!r} is no time. Write it as in '2024-06-21 06:00'."
        ) from None


class GridSimulator(mosaik_api_v3.Simulator):
    _grid: Testbed
    _properties: named_properties.NamedProperties

    def __init__(self) -> None:
        models: Json = {
            name: {"public": False, "params": [], "attrs": model.attrs}
            for name, model in MODELS.items()
        }
        models["Grid"] |= {"public": True, "params": ["dss", "start", *GRID_KEYS]}
        models[named_properties.MODEL] = dict(named_properties.META)
        methods = ["get_extra_info", "disable_elements", "enable_elements"]
        meta: Any = {"type": "time-based", "models": models, "extra_methods": methods}
        super().__init__(meta)  # type: ignore[no-untyped-call, unused-ignore]
        self._children: dict[str, Json] = {}
        self._targets = {"Grid": ""}
        self._types = {"Grid": "Grid"}
        self._applied: dict[tuple[str, str], float] = {}
        self._solved = self._told_of_collapse = False
        self._default_rated: set[str] = set()
        """The lines with OpenDSS's default rating, until a warning has said so."""

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Meta:
        step_size = sim_params.pop("step_size", 900)
        if sim_params:
            raise InputError(f"{sid}: {min(sim_params)} is unknown. Only step_size can be given.")
        if step_size is not None and (type(step_size) is not int or step_size < 0):
            raise InputError(
                f"{sid}: step_size={step_size!r} will not do. Give a whole number of the world's "
                "ticks, or None to solve whenever an input arrives."
            )
        self._sid, self._tick_s, self._step_size = sid, time_resolution, step_size or 0
        if not step_size:
            self.meta["type"] = "event-based"
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        if model == named_properties.MODEL:
            if not self._children:
                raise InputError(f"{self._sid} has no Grid yet. Create that before a Property.")
            return [self._properties.create(model_params.get("name")) for _ in range(num)]
        if num != 1 or self._children:
            raise InputError(f"{self._sid} holds one Grid. Start another Feeder for another.")
        start = _start(model_params.pop("start", FIRST_OF_JANUARY))
        try:
            settings = grid_settings("dss", model_params.pop("dss", None), model_params)
            self._grid = grid = Testbed(settings, start, self._step_size * self._tick_s)
        except InputError as error:
            raise InputError(f"Grid: {without_table(error, 'dss')}") from None
        for note in grid.circuit.notes:
            log.warning("%s: %s", self._sid, note)
        self._default_rated = set(grid.circuit.ratings.default_lines)
        self._list_children()
        self._names = {
            eid: f"{c['type']} {c['extra_info']['name']}" for eid, c in self._children.items()
        }
        self._held = HeldInputs(self._names)
        self._properties = named_properties.NamedProperties(grid)
        created: Any = {"eid": "Grid", "type": "Grid", "children": list(self._children.values())}
        return [created]

    def _list_children(self) -> None:
        grid = self._grid
        number = {bus: index for index, bus in enumerate(grid.buses.phases)}

        def add(kind: str, index: int, target: str, buses: list[str], info: Json) -> None:
            eid, related = f"{kind}-{index}", [f"Bus-{number[bus]}" for bus in buses]
            info = {"index": index, **info}
            self._children[eid] = {"eid": eid, "type": kind, "rel": related, "extra_info": info}
            self._targets[eid], self._types[eid] = target, kind

        for bus, phases in grid.buses.phases.items():
            info = {
                "name": bus,
                "nominal voltage [kV]": round(sqrt(3) * grid.circuit.base_kv[bus], 9),
                "phases": "".join("abc"[phase - 1] for phase in phases),
            }
            add("Bus", number[bus], bus, [], info)
        for kind, model in MODELS.items():
            for index, own in enumerate(e for e in grid.elements if e.kind in model.classes):
                at: Json = {"bus": number[own.buses[0]]} if len(own.buses) == 1 else {}
                if len(model.classes) > 1:
                    at["class"] = own.kind
                add(kind, index, own.full_name, own.buses, {"name": own.name, **at})

    def step(self, time: int, inputs: InputData, max_advance: int) -> int | None:
        if self._children:
            for eid, sent in inputs.items():
                if kind := self._types.get(eid):
                    require_inputs(self._names.get(eid, "the Grid"), sent, MODELS[kind].inputs)
            self._held.take({eid: sent for eid, sent in inputs.items() if eid in self._names})
            self._grid.begin(time * self._tick_s)
            if self._properties.apply(inputs):
                self._applied.clear()
            changed = self._apply_commands()
            require_no_clash(self._grid)
            try:
                self._grid.solve(time * self._tick_s, self._held.bus_kva(self._targets))
            except ConvergenceError as error:
                raise ConvergenceError(
                    f"{self._sid} at time {time}: {error}. Check that powers are in MW."
                ) from None
            self._solved = True
            for eid, attr in changed:
                if attr in POWER_SET_POINTS and not self._told_of_collapse:
                    self._warn_of_collapse(time, eid, attr)
            if not self._grid.state.settled:
                log.warning("%s at time %d: the controls did not come to rest.", self._sid, time)
        return time + self._step_size if self._step_size else None

    def _warn_of_collapse(self, time: int, eid: str, attr: str) -> None:
        """OpenDSS turns an element into an impedance at low voltage, so any power converges."""
        grid, bus = self._grid, self._targets[self._children[eid]["rel"][0]]
        for phase in grid.buses.phases[bus]:
            v_pu = readings.v_pu(grid, bus, phase)
            if v_pu < CONSTANT_POWER_PU[0]:
                self._told_of_collapse = readings.phase_a(grid, self._targets[eid], phase) > LIVE_A
            if self._told_of_collapse:
                log.warning(
                    f"{self._sid} at time {time}: with {self._applied[eid, attr]:g} as {attr} of "
                    f"{self._names[eid]}, bus {bus} is at {v_pu:.2g} pu. Check that powers are in "
                    "MW. This is said only once."
                )
                return

    def _apply_commands(self) -> list[tuple[str, str]]:
        """Gives the entity and attribute of those that changed."""
        changed = []
        for (eid, attr), senders in self._held.values.items():
            if attr in BUS_INPUTS:
                continue
            child = self._children[eid]
            command = MODELS[child["type"]].commands[attr]
            value = self._held.agreed(eid, attr)
            if self._applied.get((eid, attr)) != value:
                try:
                    command(self._grid, self._targets[eid], value)
                except InputError as remedy:
                    raise InputError(
                        f"{min(senders)} sent {value:g} as {attr} of {child['type']} "
                        f"{child['extra_info']['name']}. {remedy}."
                    ) from None
                self._applied[eid, attr] = value
                changed.append((eid, attr))
        return changed

    def get_data(self, outputs: OutputRequest) -> OutputData:
        if not self._solved:
            raise InputError(f"{self._sid} has no results before its first step.")
        return {
            eid: {attr: self._read(eid, attr) for attr in attrs} for eid, attrs in outputs.items()
        }

    def _read(self, eid: str, attr: str) -> object:
        if not (kind := self._types.get(eid)):
            return self._properties.read(eid, attr)
        if attr not in (outputs := MODELS[kind].outputs):
            raise InputError(f"{attr} is an input. A {kind} gives: {', '.join(outputs)}.")
        grid, name = self._grid, self._targets[eid]
        value = outputs[attr](grid, name)
        if attr == "loading[%]" and name in self._default_rated:
            self._default_rated.discard(name)
            if name in grid.circuit.ratings.default_lines:  # a Property may have rated it since
                self._default_rated.clear()
                log.warning(
                    f"{self._sid}: loading[%] of {self._names[eid]} is a share of 400 A, OpenDSS's "
                    "default for every line that the feeder does not rate. Give the Grid ratings_a."
                )
        return value

    def get_extra_info(self) -> dict[str, Json]:
        return {eid: dict(child["extra_info"]) for eid, child in self._children.items()}

    def set_in_service(self, eids: list[str], in_service: bool) -> None:
        for eid in eids:
            if eid not in self._children or self._children[eid]["type"] != "Load":
                raise InputError(
                    f"{self._sid}: {eid!r} is no id of a Load, and only those can be "
                    "disabled. A Line has the input closed_set."
                )
            set_in_service(self._grid, self._targets[eid], in_service)

    def finalize(self) -> None:
        if hasattr(self, "_grid"):
            self._grid.close()
