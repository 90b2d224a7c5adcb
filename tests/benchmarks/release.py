"""The source of release 0.1.0, which runs here with the same dependencies."""

import subprocess
import sys
from pathlib import Path

COMMIT = "60e4b1e"
ROOT = Path(__file__).resolve().parents[2]


def checkout(given, folder):
    """The `given` one, or else one that is made in `folder` from this repository's history."""
    if given:
        if not (given / "mosaik_nctc" / "__init__.py").is_file():
            sys.exit(f"--release {given}: it holds no package mosaik_nctc.")
        return given.resolve()
    archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True)
    if archive.returncode:
        sys.exit(f"Git cannot find the release's commit {COMMIT}. Pass --release with a checkout.")
    folder.mkdir(parents=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def using(source, function, *arguments):
    """For a fresh process: call the function with the package that lies in `source`."""
    sys.path.insert(0, str(source))
    import mosaik_nctc

    assert Path(mosaik_nctc.__file__).is_relative_to(source), mosaik_nctc.__file__
    return function(*arguments)
