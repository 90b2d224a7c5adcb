"""python -m tests.replay RESULTS [--limits] [--served]: exits with 1 if anything is wrong."""

import argparse
import sys

from tests.replay import faults

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.replay", description=__doc__)
    parser.add_argument("results")
    parser.add_argument("--limits", action="store_true", help="the devices must break no limit")
    parser.add_argument("--served", action="store_true", help="no car may leave short")
    arguments = parser.parse_args()
    found = faults(arguments.results, arguments.limits, arguments.served)
    print("\n".join(found) or "The replay agrees with the folder.")
    sys.exit(bool(found))
