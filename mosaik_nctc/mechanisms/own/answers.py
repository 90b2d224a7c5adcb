"""Checks what a user's rule returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._errors import InputError, abridged, did_you_mean
from mosaik_nctc.mechanisms.own.settings import fault_of_item

NEVER_NEGATIVE = ("import_kw", "export_kw", "stiffness", "price_per_kw", "free_kw")
# Beyond this, squares and sums of it overflow or drown every other number.
LARGEST = 1e12


@dataclass(frozen=True)
class Answer:
    who: str
    """It opens each refusal."""
    given: Any
    rows: Sequence[str]
    each: str = "connection"
    """What the `rows` are."""

    def arrays(self, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Matrix]:
        """An array alone stands for the first key."""
        given = self.given if isinstance(self.given, Mapping) else {next(iter(shapes)): self.given}
        for key in given.keys() - shapes.keys():
            raise InputError(
                f"{self.who} the key {key!r}.{did_you_mean(str(key), shapes)} Its keys are "
                f"{', '.join(shapes)}."
            )
        return self._each(given, shapes.__getitem__)

    def amounts(self, households: Sequence[str]) -> tuple[dict[str, Matrix], dict[str, Matrix]]:
        """By item: those per connection, and those that came as a Series by household."""
        if not isinstance(self.given, Mapping | None):
            raise InputError(
                f"{self.who} a {type(self.given).__name__}. Return a dict of amounts by item, as "
                'in {"levy": amounts}.'
            )
        for item in self.given or ():
            if fault := fault_of_item(item):
                raise InputError(f"{self.who} the item {item!r}, which {fault}.")
        given, homes = dict(self.given or {}), replace(self, rows=households, each="household")
        theirs = {item: given.pop(item) for item in list(given) if homes._names(given[item])}
        return (
            self._each(given, lambda _: (len(self.rows),)),
            homes._each(theirs, lambda _: (len(households),)),
        )

    def _names(self, value: Any) -> bool:
        """Whether it is a pandas object with just these rows, in any order."""
        if not isinstance(value, pd.Series | pd.DataFrame):
            return False
        return len(value) == len(self.rows) and set(value.index) == set(self.rows)

    def _each(
        self, given: Mapping[str, Any], shape_of: Callable[[str], tuple[int, ...]]
    ) -> dict[str, Matrix]:
        return {k: self._array(k, v, shape_of(k)) for k, v in given.items() if v is not None}

    def _array(self, key: str, value: Any, shape: tuple[int, ...]) -> Matrix:
        wanted = [
            "one number",
            f"one per {self.each}, {shape}",
            f"one number per slot, {shape[1:]}, or connections by slots, {shape}",
        ][len(shape)]
        if shape and self._names(value):
            value = value.loc[list(self.rows)].to_numpy()
            value = value.reshape(len(value), -1) if len(shape) == 2 else value
        elif isinstance(value, pd.Series | pd.DataFrame) and value.index.inferred_type == "string":
            raise InputError(
                f"{self.who} `{key}` with an index that does not name each {self.each} once. "
                f"Return {wanted}."
            )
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
            where = f" for {self.rows[place[0]]}" if shape else ""
            where += f" in slot {place[1]}" if len(shape) == 2 else ""
            raise InputError(
                f"{self.who} {array[tuple(place)]:g} as `{key}`{where}. Return finite numbers "
                f"from {least:g} to {LARGEST:g}."
                + " For no limit, give the devices' rating."
                * key.endswith("port_kw")
            )
        return np.asarray(array)
