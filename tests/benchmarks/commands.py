"""The command line as a user waits for it, start-up included."""

import os
import subprocess
import sys
import time

from measuring import Cost, compared, megabytes, scenario_file, verdict

COMMAND = ("-m", "mosaik_nctc")


def _python(*arguments):
    """Its cost in CPU time, and in wall time."""
    began = time.perf_counter()
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=quiet, stderr=quiet)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0, arguments
    peak_mb = megabytes(usage)
    return Cost(usage.ru_utime + usage.ru_stime, peak_mb), Cost(
        time.perf_counter() - began, peak_mb
    )


def help_screen(small, folder):
    ours, pandas = (
        min((_python(*arguments)[0] for _ in range(3)), key=lambda cost: cost.seconds)
        for arguments in ((*COMMAND, "--help"), ("-c", "import pandas"))
    )
    yield compared("--help / importing pandas", ours, pandas, most=1)


def european_day(small, folder):
    cpu, wall = _python(*COMMAND, "run", scenario_file("european_lv"), "--out", folder)
    met = verdict(wall.seconds < 10)
    yield f"`run` for one day: {cpu}; wall time {wall.seconds:.3g} s. Target under 10 s: {met}"


def two_workers(small, folder):
    cases, walls = 4 if small else 16, []
    for workers in (1, 2):
        flags = ("--seeds", cases, "--workers", workers, "--out", folder / str(workers))
        walls.append(_python(*COMMAND, "sweep", scenario_file("european_lv"), *flags)[1])
    yield compared(f"wall time of {cases} cases, one worker / two", *walls, least=1.7)
