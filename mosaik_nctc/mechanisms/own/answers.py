"""Checks what a user's rule returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._errors import InputError, abridged, did_you_mean
from mosaik_nctc.mechanisms.own.settings import fault_of_item

NEVER_NEGATIVE = ("import_kw", "export_kw", "stiffness")
# Beyond this, squares and sums of it overflow or drown every other number.
LARGEST = 1e12


@dataclass(frozen=True)
class Answer:
    who: str
    """It opens each refusal."""
    given: Any
    connections: Sequence[str]

    def arrays(self, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Matrix]:
        """An array alone stands for the first key."""
        given = self.given if isinstance(self.given, Mapping) else {next(iter(shapes)): self.given}
        for key in given.keys() - shapes.keys():
            raise InputError(
                f"{self.who} the key {key!r}.{did_you_mean(str(key), shapes)} Its keys are "
                f"{', '.join(shapes)}."
            )
        return self._each(given, shapes.__getitem__)

    def amounts(self) -> dict[str, Matrix]:
        """By item, per connection."""
        if not isinstance(self.given, Mapping | None):
            raise InputError(
                f"{self.who} a {type(self.given).__name__}. Return a dict of amounts by item, as "
                'in {"levy": amounts}.'
            )
        for item in self.given or ():
            if fault := fault_of_item(item):
                raise InputError(f"{self.who} the item {item!r}, which {fault}.")
        return self._each(self.given or {}, lambda _: (len(self.connections),))

    def _each(
        self, given: Mapping[str, Any], shape_of: Callable[[str], tuple[int, ...]]
    ) -> dict[str, Matrix]:
        return {k: self._array(k, v, shape_of(k)) for k, v in given.items() if v is not None}

    def _array(self, key: str, value: Any, shape: tuple[int, ...]) -> Matrix:
        wanted = [
            "one number",
            f"one per connection, {shape}",
            f"one number per slot, {shape[1:]}, or connections by slots, {shape}",
        ][len(shape)]
        try:
            array = np.asarray(value)
        except (TypeError, ValueError, RuntimeError):
            array = np.array(None)
        if array.dtype.kind not in "iuf":
            shown = abridged(" ".join(repr(value).split()), 60)
            raise InputError(f"{self.who} {shown} as `{key}`. Return numbers: {wanted}.")
        if array.shape not in ((), shape, shape[1:], (*shape[:1], 1)[: len(shape)]):
            column = " For one per connection, return a column: values[:, None]."
            raise InputError(
                f"{self.who} `{key}` in the shape {array.shape}. Return {wanted}."
                + column * (array.shape == shape[:1])
            )
        array = array + np.zeros(shape)
        least = 0 if key in NEVER_NEGATIVE else -LARGEST
        for place in np.argwhere(~((least <= array) & (array <= LARGEST))):
            where = f" for {self.connections[place[0]]}" if shape else ""
            where += f" in slot {place[1]}" if len(shape) == 2 else ""
            raise InputError(
                f"{self.who} {array[tuple(place)]:g} as `{key}`{where}. Return finite numbers "
                f"from {least:g} to {LARGEST:g}."
                + " For no limit, give the devices' rating."
                * key.endswith("port_kw")
            )
        return np.asarray(array)
