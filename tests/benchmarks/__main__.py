"""python tests/benchmarks [NAME ...] [--small]: prints each ratio, its target and peak memory."""

import argparse
import os
import platform
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import acn
import commands
import days
import episodes
import kernels
import rounds
import solvers
import standalone

BENCHMARKS = {
    "help": commands.help_screen,
    "european": commands.european_day,
    "feeder": standalone.feeder_alone,
    "clearing": solvers.clearing,
    "admm": solvers.admm_against_central,
    "kernels": kernels.against_clarabel,
    "power_flow": kernels.against_opendss,
    "street": days.street,
    "gym": episodes.street,
    "all_devices": days.all_devices,
    "aggregators": days.aggregators,
    "rounds": rounds.against_central,
    "acn": acn.beside_ours,
    "ckt5": partial(days.large_feeder, "epri_ckt5"),
    "ieee8500": partial(days.large_feeder, "ieee8500"),
    "sweep": commands.two_workers,
    "capacity": commands.capacity,
    "town": days.town,
    "year": days.year,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python tests/benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; default: all")
    parser.add_argument("--small", action="store_true", help="smaller cases, as a trial")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the results")
    parser.add_argument(
        "--release", type=Path, metavar="DIR", help="a checkout of 0.1.0; default: from git"
    )
    parser.add_argument("--acn-python", metavar="PYTHON", help="one with acnportal; default: this")
    arguments = parser.parse_args()
    release = {"checkout": arguments.release}
    options = {"capacity": release, "town": release, "acn": {"python": arguments.acn_python}}
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores at a load of {os.getloadavg()[0]:.1f}, "
        f"Python {platform.python_version()}. Times are CPU time unless marked as wall time."
    )
    with TemporaryDirectory() as scratch:
        for name in arguments.names or BENCHMARKS:
            folder = Path(arguments.keep or scratch).resolve() / name
            for line in BENCHMARKS[name](arguments.small, folder, **options.get(name, {})):
                print(f"{name}: {line}", flush=True)
