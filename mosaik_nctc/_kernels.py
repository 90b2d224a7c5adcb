"""Hot loops, compiled by numba on first use and cached on disk.

Loading numba takes half a second, so a module with kernels is imported where it is first needed.
A kernel may call only those of its own file: the cache does not notice changes in another.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Division by zero gives infinity or NaN, as in NumPy. Indices are not checked."""
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # there is no folder to write the cache to
        return cast(Function, numba.njit(error_model="numpy")(function))
