"""Sets the power of many loads in two calls to the engine."""

from typing import Any

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Phasors

SET = 0
# As with `Loads.kW`, the admittance matrix stays as it is.
AVOID_FULL_RECALC = 2


class LoadBatch:
    def __init__(self, dss: Any, indices: Integers) -> None:
        self._dss, self._ffi, self._lib = dss, dss._api_util.ffi, dss._api_util.lib_unpatched
        handles = []
        for index in indices.tolist():
            dss.Loads.Idx(index)
            handle = self._lib.ctx_Loads_Get_Pointer(dss._api_util.ctx)
            handles.append(int(self._ffi.cast("uintptr_t", handle)))
        self._handles = np.array(handles, np.uintp)

    def set(self, kva: Phasors, which: Mask) -> None:
        if not which.any():
            return
        if not self._dss.Basic.NumCircuits():  # the handles would point at freed memory
            raise RuntimeError("the circuit is closed")
        batch = self._ffi.from_buffer("void*[]", self._handles[which])
        for name, part in ((b"kW", kva.real), (b"kvar", kva.imag)):  # kW rescales kvar
            values = self._ffi.from_buffer("double[]", part[which])
            self._lib.Batch_Float64ArrayS(batch, len(batch), name, SET, values, AVOID_FULL_RECALC)
        self._dss._check_for_error()
