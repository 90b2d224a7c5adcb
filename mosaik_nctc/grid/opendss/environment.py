"""Loads OpenDSS so that a new thread can call it.

Its Free Pascal runtime keeps the address that C's `environ` had when it was loaded, and reads the
locale from there on each thread's first call. Setting a new variable lets glibc free that array,
and the call then crashes. So the library is loaded while `environ` is a copy that nobody frees.
"""

import ctypes
import sys
from importlib import import_module
from itertools import count, takewhile

BACKEND = "dss_python_backend"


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
