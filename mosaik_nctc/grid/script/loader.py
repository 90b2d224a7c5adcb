"""Compile a feeder in an engine of its own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import opendssdirect

from mosaik_nctc._errors import InputError


@dataclass(frozen=True)
class CompiledFeeder:
    """A circuit in its own OpenDSS context."""

    dss: Any
    files: tuple[Path, ...]
    notes: tuple[str, ...]

    def close(self) -> None:
        """Free the circuit."""
        self.dss.Basic.ClearAll()


def compile_feeder(master: Path) -> CompiledFeeder:
    """Build the circuit that `master` describes."""
    master = master.absolute()
    engine: Any = opendssdirect.dss
    engine.Basic.AllowChangeDir(False)
    engine.Basic.AllowEditor(False)
    dss = type(engine)(engine.NewContext()._api_util, prefer_lists=False)
    try:
        dss.Text.Command(f'redirect "{master}"')
    except dss.DSSException as error:
        raise InputError(f"{master}: {error}") from None
    return CompiledFeeder(dss, (master,), ())
