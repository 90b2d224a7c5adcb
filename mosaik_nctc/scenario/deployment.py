"""The scenario's `[parties]` table: where each party runs, and how fast."""

import os
import shlex
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from mosaik_nctc._errors import did_you_mean
from mosaik_nctc._settings import Positive, Settings
from mosaik_nctc.simulators.remote.client import ADDRESS
from mosaik_nctc.simulators.remote.link import parse_address

HERE, PROCESS = "here", "process"
PYTHON, FILE = "%(python)s", "%(file)s"


def words(command: str) -> list[str]:
    if os.name == "nt":  # there, a backslash belongs to a path
        command = command.replace("\\", "\\\\")
    return shlex.split(command)


def _elsewhere(place: str, named: tuple[str, ...] = ()) -> str:
    if place in named or (":" in place and parse_address(place)):
        return place
    if ADDRESS in place:
        try:
            words(place)
        except ValueError as error:
            raise ValueError(f"the command {place!r} is broken: {error}") from None
        return place
    choices = "".join(f'"{name}", ' for name in named)
    raise ValueError(
        f'{place!r} is no place. Write {choices}"HOST:PORT", or a command with {ADDRESS} in it.'
        + did_you_mean(place, named)
    )


Place = Annotated[str, AfterValidator(lambda place: _elsewhere(place, (HERE, PROCESS)))]


class PartySettings(Settings):
    all: Literal["here", "process"] = "here"
    """Where parties run unless named below: "here", in mosaik's own process, or each in a
    "process" of its own."""
    base_load: Place | None = None
    """"here", "process", the "HOST:PORT" of `mosaik-nctc serve`, or a command to start, with
    `%(addr)s` for mosaik's address. Absent: as `all`."""
    feeder: Place | None = None
    """As `base_load`."""
    dso: Place | None = None
    """As `base_load`."""
    coordinator: Place | None = None
    """As `base_load`."""
    recorder: Literal["here", "process"] | None = None
    """It writes the results folder, so it stays on this host. Absent: as `all`."""
    timeout_s: Annotated[Positive, Field(le=1e6)] = 300.0
    """A party in another process that takes longer over one call counts as hanging."""
    rt_factor: Annotated[Positive, Field(le=1000)] | None = None
    """Paces the run: seconds on the wall clock per simulated second, so 1 is real time.
    Absent: as fast as it goes."""


class SimulatorSettings(Settings):
    start: Annotated[str, AfterValidator(_elsewhere)]
    """The "HOST:PORT" on which it listens, or its command, with `%(addr)s` for mosaik's address.
    `%(python)s` stands for this Python, and `%(file)s` for `file`."""
    file: str | None = None
    """Its program or script."""

    @model_validator(mode="after")
    def _file_is_named(self) -> Self:
        if FILE in self.start and self.file is None:
            raise ValueError(f"`start` uses {FILE}, so name the `file`")
        return self
