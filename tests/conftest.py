import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests import public_files, replay

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public feeders, public data and the audit, beside the repository."""
    if not public_files.SHARED.is_dir():
        reason = "needs the public feeders and data in ../shared"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return public_files.SHARED


@pytest.fixture(scope="session")
def audit():
    """Replays a results folder in bare OpenDSS, with none of the product. Gives what is wrong."""

    def faults(folder, *flags):
        return replay.faults(folder, **{flag.removeprefix("--"): True for flag in flags})

    return faults


@pytest.fixture(scope="session")
def both_audits(audit, shared):
    """Our replay, and the audit that comes with the public files."""
    return lambda *arguments: audit(*arguments) + public_files.audit(*arguments)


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
