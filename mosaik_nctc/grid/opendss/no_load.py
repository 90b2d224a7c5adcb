"""What the checks of voltage bases and ratings need of a circuit."""

from typing import Any, Protocol

from mosaik_nctc.grid.opendss.loads import Load, Terminal


class NoLoadCircuit(Protocol):
    """A compiled feeder, solved at almost no load. A branch is a pair of one bus's nodes."""

    dss: Any
    name: str
    notes: list[str]
    loads: list[Load]
    base_kv: dict[str, float]

    def branch_volts(self, bus: str, branch: tuple[int, int]) -> float: ...

    def branch_base_v(self, bus: str, branch: tuple[int, int]) -> float: ...

    def live_branches(self, terminal: Terminal) -> list[tuple[int, int]]: ...
