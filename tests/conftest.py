import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of public feeders, public data and the audit, beside the repository."""
    if not SHARED.is_dir():
        reason = "needs the public feeders and data in ../shared"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def audit(shared):
    """Replays a results folder in bare OpenDSS, with none of our code. Gives what failed."""

    def failures(folder, *flags):
        command = [sys.executable, str(shared / "audit.py"), str(folder), *flags]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        failed = [line for line in done.stdout.splitlines() if line.startswith("FAIL")]
        assert bool(done.returncode) == bool(failed), done.stderr
        return failed

    return failures


@pytest.fixture
def command(capsys):
    """Runs the command line in this process. Gives its exit status, output and error output."""
    from mosaik_nctc.cli import main

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="session")
def street():
    """A small, quick scenario on a feeder of our own, in which the voltage floor binds."""
    return Path(__file__).parent / "cases" / "street.toml"
