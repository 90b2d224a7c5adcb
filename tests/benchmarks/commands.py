"""The command line as a user waits for it, start-up included."""

import json
import os
import subprocess
import sys
import time

import release
from measuring import Cost, compared, megabytes, scenario_file, verdict

COMMAND = ("-m", "mosaik_nctc")
STRATEGIES = ("uncontrolled", "price_only", "day_ahead", "transactive")


def _python(*arguments, source=release.ROOT):
    """Its cost in CPU time, and in wall time."""
    began = time.perf_counter()
    quiet = subprocess.DEVNULL
    command, environment = [sys.executable, "-P", *map(str, arguments)], {"PYTHONPATH": str(source)}
    process = subprocess.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | environment)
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


def capacity(small, folder, checkout=None):
    """On two workers, whose CPU time counts. Here the start-up of each process counts too."""
    flags = ["--workers=2", *(f"--strategy={name}" for name in STRATEGIES)]
    if small:
        flags += ["--placements=1", "--checks=0", "--max-evs=55", "--set=time.step_minutes=60"]
    sources = {"now": release.ROOT, "release": release.checkout(checkout, folder / "source")}
    costs, european = [], scenario_file("european_lv")
    _python(*COMMAND, "run", european, "--out", folder / "warm-up")  # fills the kernels' cache
    for name, source in sources.items():
        out = folder / name
        costs.append(_python(*COMMAND, "capacity", european, *flags, "--out", out, source=source))
        answers = json.loads((out / "capacity.json").read_text(encoding="utf-8"))
        runs = sum(len(one["trials"]) for own in answers.values() for one in own["placements"])
        yield f"{name}: {runs} runs, " + ", ".join(f"{s} {a['evs']}" for s, a in answers.items())
    for kind, pair in zip(("CPU time", "wall time"), zip(*costs, strict=True), strict=True):
        yield compared(f"{kind}, now / in the release", *pair, most=0.2)
