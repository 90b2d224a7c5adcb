"""Runs jobs in child processes, so that a crash of OpenDSS costs one case and no worker.

A child takes one job after another, which saves its imports and reading the same feeder and prices
again. It ends when its parent does.
"""

import atexit
import os
import pickle
import subprocess
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from shutil import rmtree
from tempfile import TemporaryFile, mkdtemp
from threading import Lock, Thread

from mosaik_nctc.grid.engine_pool import pooled_engines
from mosaik_nctc.studies.batch.job import Outcome, Runnable

_lock = Lock()
_idle: list["_Child"] = []
_busy: list["_Child"] = []


class _Child:
    def __init__(self) -> None:
        self._scratch = mkdtemp(prefix="mosaik-nctc-")
        self._log = TemporaryFile()  # noqa: SIM115 (it lives as long as the child)
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | {"PYTHONPATH": path, "TMPDIR": self._scratch},
        )

    def run(self, job: Runnable) -> Outcome:
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump(job, self.process.stdin)
            self.process.stdin.flush()
            outcome: Outcome = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(5)
            self._log.seek(0)
            last = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
            return Outcome(
                "crashed",
                f"Its process ended with status {self.process.returncode}{last and f' ({last})'}. "
                "It may have run out of memory: try the case alone, with `mosaik-nctc run`.",
            )
        return outcome

    def close(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # closes the pipes, and waits
            self._log.close()
        rmtree(self._scratch, ignore_errors=True)


def run_in_child(job: Runnable) -> Outcome:
    """Any thread may call this. Each call has a child to itself."""
    with _lock:
        while _idle and _idle[-1].process.poll() is not None:
            _idle.pop().close()
        _busy.append(child := _idle.pop() if _idle else _Child())
    outcome = child.run(job)
    with _lock:
        _busy.remove(child)
        if outcome.status == "crashed":
            child.close()
        else:
            _idle.append(child)
    return outcome


@atexit.register
def end_children() -> None:
    """A call that is still under way gives a crashed outcome."""
    with _lock:
        while _idle:
            _idle.pop().close()
        for child in _busy:
            child.process.kill()


@pooled_engines()
def _serve(scratch: Path) -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Neither a policy's `print` nor a party's process may touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: SimpleQueue[Runnable] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            rmtree(scratch, ignore_errors=True)
            os._exit(0)

    Thread(target=listen, daemon=True).start()
    while True:
        job = jobs.get()
        try:
            outcome = job.run(scratch)
        except Exception as error:
            outcome = Outcome("crashed", traceback.format_exception_only(error)[-1].strip())
        pickle.dump(outcome, answers)
        answers.flush()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
