"""Compare random feeders with bare OpenDSS. Exit status 1 means a silent difference."""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

from .comparison import compare
from .feeders import draw_feeder

parser = argparse.ArgumentParser(prog="python -m tests.differential", description=__doc__)
parser.add_argument("--feeders", type=int, default=500)
parser.add_argument("--first-seed", type=int, default=0)
parser.add_argument("--show", type=int, metavar="SEED", help="print one feeder's script, and stop")
arguments = parser.parse_args()
if arguments.show is not None:
    print(draw_feeder(arguments.show).script())
    sys.exit()
counts, matched_gap_kva = Counter(), 0.0
with tempfile.TemporaryDirectory() as folder:
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.feeders):
        verdict, gap_kva = compare(seed, Path(folder))
        counts[verdict] += 1
        if verdict == "matched":
            matched_gap_kva = max(matched_gap_kva, gap_kva)
        elif verdict == "refused":
            print(f"Seed {seed} is refused, though OpenDSS solves it.", flush=True)
        elif verdict == "silent":
            print(f"Seed {seed} differs by {gap_kva:.3f} kVA in silence.", flush=True)
print(
    f"{counts['matched']} matched, to {matched_gap_kva:.1e} kVA. {counts['named']} differed as "
    f"their notes say, and {counts['silent']} in silence. "
    f"{counts['refused']} were refused, and OpenDSS itself could not solve {counts['unsolved']}."
)
sys.exit(bool(counts["silent"]))
