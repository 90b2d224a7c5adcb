"""Records of arrays that travel between parties as plain JSON values."""

from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    WithJsonSchema,
)

from mosaik_nctc._arrays import Integers, Matrix, Vector

Json = dict[str, Any]


def _array(value: object, dimensions: int, dtype: type[np.generic]) -> NDArray[Any]:
    shape = "a list" if dimensions == 1 else "a list of equally long lists"
    whole = dtype is np.int64
    try:
        array = np.array(value, order="C")  # a copy: the sender's data stays the sender's
    except ValueError:
        raise ValueError(f"must be {shape} of numbers") from None
    if array.shape == (0,):
        array = array.reshape((0,) * dimensions)
    if array.ndim != dimensions or (
        array.size and array.dtype.kind not in ("iu" if whole else "iuf")
    ):
        raise ValueError(f"must be {shape} of {'whole ' if whole else ''}numbers")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        place = "".join(f"[{i}]" for i in np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"entry {place} is not finite")
    return array.astype(dtype, copy=False)


def _dumped(array: NDArray[Any], info: SerializationInfo) -> Any:
    return array if info.context == _ENCODING else array.tolist()


def _converted(value: Any) -> Any:
    """Pydantic would go through every number of a list, so arrays are converted after it."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, dict):
        return {key: _converted(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple) and not _SCALARS.issuperset(map(type, value)):
        return type(value)(_converted(entry) for entry in value)
    return value


_ENCODING, _SCALARS = "encoding", {str, float, int, bool}
_as_lists = PlainSerializer(_dumped)
_numbers = {"type": "array", "items": {"type": "number"}}

WireVector = Annotated[
    Vector,
    PlainValidator(partial(_array, dimensions=1, dtype=np.float64)),
    _as_lists,
    WithJsonSchema(_numbers),
]
WireMatrix = Annotated[
    Matrix,
    PlainValidator(partial(_array, dimensions=2, dtype=np.float64)),
    _as_lists,
    WithJsonSchema({"type": "array", "items": _numbers}),
]
WireIntegers = Annotated[
    Integers,
    PlainValidator(partial(_array, dimensions=1, dtype=np.int64)),
    _as_lists,
    WithJsonSchema({"type": "array", "items": {"type": "integer"}}),
]


class Wire(BaseModel):
    """An immutable record that is checked on arrival and shares no memory with its sender."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def encode(self) -> Json:
        data: Json = _converted(self.model_dump(exclude_none=True, context=_ENCODING))
        return data

    @classmethod
    def decode(cls, data: object) -> Self:
        return cls.model_validate(data)
