"""python tests/benchmarks [NAME ...] [--small]: prints each ratio, its target and peak memory."""

import argparse
import os
import platform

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
    "ckt5": lambda small: days.against_a_bare_day("epri_ckt5"),
    "ieee8500": lambda small: days.against_a_bare_day("ieee8500"),
    "sweep": commands.two_workers,
    "town": days.town,
    "year": days.year,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python tests/benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; default: all")
    parser.add_argument(
        "--small", action="store_true", help="smaller cases of clearing, sweep, town and year"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores at a load of {os.getloadavg()[0]:.1f}, "
        f"Python {platform.python_version()}. Times are CPU time unless marked as wall time."
    )
    for name in arguments.names or BENCHMARKS:
        for line in BENCHMARKS[name](arguments.small):
            print(f"{name}: {line}", flush=True)
