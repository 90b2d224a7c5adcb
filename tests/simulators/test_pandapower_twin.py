"""Against mosaik-pandapower-2, as version 1.1.1 answered. `twin/live.py` asks it again."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

TWIN = Path(__file__).parent / "twin"
TOLERANCES = {
    "Vm[pu]": 1e-5,
    "Va[deg]": 1e-3,
    "P[MW]": 1e-5,
    "Q[MVar]": 1e-5,
    "I[kA]": 1e-5,
    "loading[%]": 0.01,
}


def drive(engine):
    command = [sys.executable, TWIN / "drive.py", engine]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


@pytest.mark.slow
def test_one_script_reads_the_same_from_both_engines():
    theirs, ours = json.loads((TWIN / "pandapower.json").read_text()), drive("opendss")
    assert ours["facts"] == theirs["facts"]
    assert ours["readings"].keys() == theirs["readings"].keys()
    for key, values in theirs["readings"].items():
        assert ours["readings"][key] == pytest.approx(values, abs=TOLERANCES[key.split()[-1]]), key
    lane_pu = theirs["readings"]["Bus lane Vm[pu]"]
    assert min(lane_pu) < 0.9 and max(lane_pu) > 1.05
