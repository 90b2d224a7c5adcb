"""Each measurement gets a fresh process, so that its peak memory is its own."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

SHARED = Path(__file__).resolve().parents[3] / "shared"


@dataclass
class Cost:
    seconds: float = 0.0
    peak_mb: float = 0.0

    def __str__(self):
        return f"{self.seconds:.3g} s, {self.peak_mb:,.0f} MB"


def scenario_file(name):
    if not (path := SHARED / "scenarios" / f"{name}.toml").is_file():
        sys.exit(f"This benchmark needs {path}, with the public feeders and data beside it.")
    return path


def megabytes(usage):
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def peak_mb():
    return megabytes(resource.getrusage(resource.RUSAGE_SELF))


def median(costs):
    costs = sorted(costs, key=lambda cost: cost.seconds)
    return costs[len(costs) // 2]


@contextmanager
def measured():
    cost, began = Cost(), time.process_time()
    yield cost
    cost.seconds = time.process_time() - began
    cost.peak_mb = peak_mb()


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compared(what, top, bottom, most=None, least=None):
    ratio = top.seconds / bottom.seconds
    met = ratio <= most if most else ratio >= least
    target = f"at most {most:g}" if most else f"at least {least:g}"
    return f"{what}: {ratio:,.2f}× ({top} / {bottom}). Target {target}×: {verdict(met)}"


def verdict(met):
    return "met" if met else "MISSED"
