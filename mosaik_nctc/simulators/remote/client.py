"""A simulator in another process, started as by mosaik's `cmd` or `connect`, and watched.

mosaik's own proxy waits for ever on a party that hangs, and mosaik 3.6 lets a same-time loop run
ahead of a remote party that is still computing. So each call here blocks, up to a deadline.
"""

import os
import signal
import socket
import subprocess
import sys
import weakref
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from mosaik_api_v3.connection import FAILURE, REQUEST, SUCCESS

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.simulators.remote.link import LOOPBACK, GarbledError, Link

ADDRESS = "%(addr)s"
LEAST_START_S = 60
GRACE_S = 2
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """With whatever it has started itself."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


class Remote:
    """Every way in which the other side can fail becomes an `InputError` with its name."""

    def __init__(self, name: str, timeout_s: float) -> None:
        self._name, self._timeout_s = name, timeout_s
        self._process: subprocess.Popen[bytes] | None = None
        self._server: socket.socket | None = None
        self._link: Link | None = None
        self._calls, self._busy = 0, False

    def launch(self, command: Sequence[str], environment: dict[str, str]) -> None:
        """It does not wait, so that several processes can start side by side."""
        self._server = socket.create_server((LOOPBACK, 0))
        address = f"{LOOPBACK}:{self._server.getsockname()[1]}"
        try:
            self._process = subprocess.Popen(
                [word.replace(ADDRESS, address) for word in command],
                env=os.environ | ONE_THREAD | environment,
                stdin=subprocess.DEVNULL,
                stdout=2,  # our standard output may be promised to --json
                start_new_session=True,
            )
        except OSError as error:
            self.close()
            raise InputError(
                f"{self._name} cannot be started: {command[0]}: {error.strerror}. Correct its "
                "command."
            ) from None
        self._reap = weakref.finalize(self, _kill, self._process)

    def connect(self, host: str, port: int) -> None:
        try:
            self._link = Link(socket.create_connection((host, port), self._timeout_s))
        except OSError as error:
            raise InputError(
                f"{self._name} cannot be reached at {host}:{port}: {error.strerror or error}. "
                "Start it there first. `mosaik-nctc serve` serves one run, then ends."
            ) from None

    def _accept(self) -> Link:
        if self._server is None or self._process is None:
            raise ConnectionResetError
        self._server.settimeout(0.1)
        deadline = monotonic() + max(self._timeout_s, LEAST_START_S)
        with self._server:
            while self._process.poll() is None:
                with suppress(TimeoutError):
                    return Link(self._server.accept()[0])
                if monotonic() > deadline:
                    raise TimeoutError
        raise ConnectionResetError

    def call(self, method: str, *args: Any, **kwargs: Any) -> Any:
        starting = method in ("init", "create")
        timeout_s = max(self._timeout_s, LEAST_START_S * starting)
        self._busy = True
        try:
            self._link = self._link or self._accept()
            kind, content = self._exchange(self._link, [method, args, kwargs], timeout_s)
        except TimeoutError:
            fault = (
                f"hangs: it gave no answer to `{method}` within {timeout_s:g} s. If it is only "
                "slow, raise parties.timeout_s"
            )
        except GarbledError:
            fault = f"answered `{method}` with something other than mosaik's protocol. Correct it"
        except OSError:
            fault = (
                f"{self._how_it_ended()} during `{method}`. Look at its own output for the reason"
            )
        else:
            self._busy = False
            if kind == FAILURE:
                raise self._reported(method, content)
            return content
        self.close()
        raise InputError(f"{self._name} {fault}.")

    def _exchange(self, link: Link, request: list[Any], timeout_s: float) -> tuple[int, Any]:
        deadline = monotonic() + timeout_s
        self._calls += 1
        link.write(REQUEST, self._calls, request, deadline)
        while (frame := link.read(deadline))[0] == REQUEST:
            refusal = ["InputError", "A party to a scenario cannot make requests of mosaik."]
            link.write(FAILURE, frame[1], refusal, deadline)
        if frame[0] not in (SUCCESS, FAILURE) or frame[1] != self._calls:
            raise GarbledError
        return frame[0], frame[2]

    def _how_it_ended(self) -> str:
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                status = self._process.wait(GRACE_S)
                return f"died ({f'signal {-status}' if status < 0 else f'exit status {status}'})"
        return "closed its connection"

    def _reported(self, method: str, content: Any) -> Exception:
        parts = list(map(str, content)) if isinstance(content, list) else [str(content)]
        for known in (InputError, ConvergenceError):
            if len(parts) > 1 and parts[0] == known.__name__:
                return known(parts[1])
        frames = [part.strip().splitlines()[0] for part in parts[2:] if part.startswith("  File")]
        place = f" ({frames[-1]})" if frames else ""
        return InputError(f"{self._name} failed during `{method}`: {': '.join(parts[:2])}{place}")

    def close(self) -> None:
        """Tell it to stop. A process of ours that has not ended after the grace is killed."""
        link, self._link = self._link, None
        if link and not self._busy:
            with suppress(OSError):
                link.write(REQUEST, self._calls + 1, ["stop", [], {}], monotonic() + GRACE_S)
            if self._process:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(GRACE_S)
        if self._process:
            self._reap()
        for end in (link, self._server):
            if end:
                end.close()
        self._server = None
