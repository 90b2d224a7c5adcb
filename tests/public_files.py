"""The folder beside the repository: public feeders and data, and an audit written apart."""

import subprocess
import sys
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"


def audit(folder, *flags):
    """The lines in which that audit fails a results folder."""
    command = [sys.executable, SHARED / "audit.py", folder, *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    failed = [line for line in done.stdout.splitlines() if line.startswith("FAIL")]
    assert bool(done.returncode) == bool(failed), done.stderr
    return failed
