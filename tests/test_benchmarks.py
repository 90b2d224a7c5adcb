"""The benchmarks that reach into the solvers still run. Each checks that both sides agree."""

import re
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_solvers_benchmarks_compare_equal_costs(shared):
    command = [sys.executable, Path(__file__).parent / "benchmarks", "clearing", "admm", "--small"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    gaps_pct = [float(gap) for gap in re.findall(r"(\S+)% in cost", done.stdout)]
    assert len(gaps_pct) == 2
    assert max(map(abs, gaps_pct)) < 0.1
