"""Makes Ctrl-C end a run as a `KeyboardInterrupt`, wherever it falls.

Python raises it in whatever code is running. pydantic and numba then wrap it in errors of their
own, and a finaliser or a callback from C drops it. So it is also remembered.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_interrupted = False


def _remember(number: int, frame: FrameType | None) -> None:
    global _interrupted
    _interrupted = True
    raise KeyboardInterrupt


def stop_if_interrupted() -> None:
    """Call it before a result is kept: the code that dropped an interrupt was cut short."""
    if _interrupted:
        raise KeyboardInterrupt from None


@contextmanager
def interruptible() -> Iterator[None]:
    """Blocks may nest. A caller's own handler of the signal stays in place."""
    global _interrupted
    takes_over = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    try:
        if takes_over:
            signal.signal(signal.SIGINT, _remember)
        yield
        stop_if_interrupted()
    except Exception:
        stop_if_interrupted()
        raise
    finally:
        if takes_over:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            _interrupted = False
