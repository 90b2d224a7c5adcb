"""The `Property` entities of a Feeder: one property of one element each, to set or to read."""

from copy import deepcopy
from typing import Any

import numpy as np
from mosaik_api_v3.types import CreateResult, InputData

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.testbed.network import Testbed
from mosaik_nctc.grid.testbed.properties import Properties, Property
from mosaik_nctc.grid.testbed.property_values import Value
from mosaik_nctc.simulators.inbox import require_inputs

MODEL, INPUT, OUTPUT = "Property", "value_set", "value"
META = {"public": True, "params": ["name"], "attrs": [INPUT, OUTPUT]}


class NamedProperties:
    def __init__(self, grid: Testbed) -> None:
        self._properties = Properties(grid)
        self.entities: dict[str, Property] = {}
        self._held: dict[Property, dict[str, object]] = {}
        """By sender."""
        self._applied: dict[Property, object] = {}

    def create(self, name: object) -> CreateResult:
        try:
            own = self._properties.find(name)
        except InputError as error:
            raise InputError(f"{MODEL}: name={name!r} will not do. {error}") from None
        eid = f"{MODEL}-{len(self.entities)}"
        self.entities[eid] = own
        created: Any = {"eid": eid, "type": MODEL, "extra_info": {"name": ".".join(own)}}
        return created  # type: ignore[no-any-return]

    def apply(self, inputs: InputData) -> bool:
        """Write those that changed, in the order of creation. True, if the feeder reloaded."""
        for eid, own in self.entities.items():
            require_inputs(f"{MODEL} {'.'.join(own)}", inputs.get(eid, {}), [INPUT])
            for sender, value in inputs.get(eid, {}).get(INPUT, {}).items():
                plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
                self._held.setdefault(own, {})[sender] = deepcopy(plain)
        written = [self._write(own) for own in self.entities.values() if own in self._held]
        try:
            return self._properties.finish()
        except InputError as error:
            text = str(error).removeprefix("grid.feeder: ")
            raise InputError(f"With {' and '.join(filter(None, written))}: {text}") from None

    def _write(self, own: Property) -> str | None:
        """Gives the edit, if there was one."""
        senders, name = self._held[own], ".".join(own)
        value, *others = senders.values()
        if any(other != value for other in others):
            raise InputError(
                f"{' and '.join(senders)} sent different values as {name}. Connect only one."
            )
        if own in self._applied and self._applied[own] == value:
            return None
        try:
            self._properties.set(own, value)
        except InputError as remedy:
            raise InputError(f"{min(senders)} sent {value!r:.60} as {name}. {remedy}.") from None
        self._applied[own] = value
        return f"{name}={value!r}"

    def read(self, eid: str, attr: str) -> Value:
        if attr != OUTPUT:
            raise InputError(f"{attr} is an input. A {MODEL} gives: {OUTPUT}.")
        return self._properties.get(self.entities[eid])
