"""Runs one of our simulators for a mosaik in another process."""

import socket
import traceback
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version

import mosaik_api_v3
from mosaik_api_v3.connection import FAILURE, REQUEST, SUCCESS
from threadpoolctl import threadpool_limits

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.simulators.remote.link import GarbledError, Link

CALLS = ("init", "create", "setup_done", "step", "get_data")
VERSION_KEY = "mosaik_nctc_version"
CONNECT_TIMEOUT_S = 30


def own_version() -> str:
    try:
        return version("mosaik-nctc")
    except PackageNotFoundError:
        return "from a source tree"


def wait_for_mosaik(host: str, port: int, listening: Callable[[str, int], None]) -> Link:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        server = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose a free port, and an "
            "address of this machine."
        ) from None
    with server:
        listening(*server.getsockname()[:2])
        return Link(server.accept()[0])


def call_mosaik(host: str, port: int) -> Link:
    try:
        return Link(socket.create_connection((host, port), CONNECT_TIMEOUT_S))
    except OSError as error:
        raise InputError(
            f"No mosaik listens on {host}:{port}: {error.strerror or error}. Use --connect only "
            "in a `cmd` that mosaik starts, with %(addr)s as the address."
        ) from None


def serve_run(simulator: mosaik_api_v3.Simulator, link: Link) -> None:
    """Answer until mosaik says stop. The simulator is finalised however it ends."""
    try:
        with threadpool_limits(1):  # as in one process, so that the last digits are the same
            while _answer(simulator, link):
                pass
    except GarbledError:
        raise InputError("The caller does not speak mosaik's protocol. Check the port.") from None
    except OSError:
        raise InputError("mosaik closed the connection before the end of its run.") from None
    finally:
        simulator.finalize()
        link.close()


def _answer(simulator: mosaik_api_v3.Simulator, link: Link) -> bool:
    match link.read():
        case kind, number, [str(call), list(args), dict(kwargs)] if kind == REQUEST:
            pass
        case _:
            raise GarbledError
    if call == "stop":
        return False
    try:
        if call not in (*CALLS, *simulator.meta["extra_methods"]):
            raise InputError(f"{type(simulator).__name__} has no method {call!r}.")
        result = getattr(simulator, call)(*args, **kwargs)
    except Exception as error:  # mosaik is told, and ends the run
        expected = isinstance(error, InputError | ConvergenceError | OSError)
        trace = [] if expected else traceback.format_exception(error)
        link.write(FAILURE, number, [type(error).__name__, str(error), *trace])
    else:
        own = {VERSION_KEY: own_version()} if call == "init" else None
        link.write(SUCCESS, number, result | own if own else result)
    return True
