"""Loads OpenDSS so that a new thread can call it.

Its Free Pascal runtime keeps the address that C's `environ` had when it was loaded, and reads the
locale from there on each thread's first call. Setting a new variable lets glibc free that array,
and the call then crashes. So the library is loaded while `environ` is a copy that nobody frees.
"""

import ctypes
import sys
from importlib import import_module
from itertools import count, takewhile
from threading import current_thread, main_thread

from mosaik_nctc._errors import InputError

BACKEND = "dss_python_backend"
_LOADED_BY_OTHERS = sys.platform == "linux" and BACKEND in sys.modules


def load_engine() -> None:
    if sys.platform != "linux" or BACKEND in sys.modules:
        return
    libc, array = ctypes.CDLL(None), ctypes.POINTER(ctypes.c_void_p)
    address = ctypes.c_void_p.in_dll(libc, "environ")
    if address.value:
        entries = ctypes.cast(address, array)
        size = 1 + len(list(takewhile(bool, (entries[number] for number in count()))))
        libc.malloc.restype, libc.malloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t]
        size_bytes = size * ctypes.sizeof(ctypes.c_void_p)
        address.value = ctypes.memmove(libc.malloc(size_bytes), entries, size_bytes)
    import_module(BACKEND)


def require_safe_thread() -> None:
    """Where other code loaded the library first, nobody knows whether its `environ` still lives."""
    if _LOADED_BY_OTHERS and current_thread() is not main_thread():
        raise InputError(
            "OpenDSS was imported before mosaik-nctc could make it safe for threads, and may crash "
            "in this one. Use the main thread, or put `import mosaik_nctc.grid` before any import "
            "of opendssdirect or dss."
        )
