"""python tests/benchmarks [NAME ...] [--small]: prints each ratio, its target and peak memory."""

import argparse
import os
import platform
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import commands
import days
import solvers
import standalone

BENCHMARKS = {
    "help": commands.help_screen,
    "european": commands.european_day,
    "feeder": standalone.feeder_alone,
    "clearing": solvers.clearing,
    "admm": solvers.admm_against_central,
    "ckt5": partial(days.against_a_bare_day, "epri_ckt5"),
    "ieee8500": partial(days.against_a_bare_day, "ieee8500"),
    "sweep": commands.two_workers,
    "town": days.town,
    "year": days.year,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python tests/benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; default: all")
    parser.add_argument("--small", action="store_true", help="smaller cases, as a trial")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the results")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores at a load of {os.getloadavg()[0]:.1f}, "
        f"Python {platform.python_version()}. Times are CPU time unless marked as wall time."
    )
    with TemporaryDirectory() as scratch:
        for name in arguments.names or BENCHMARKS:
            folder = Path(arguments.keep or scratch).resolve() / name
            for line in BENCHMARKS[name](arguments.small, folder):
                print(f"{name}: {line}", flush=True)
