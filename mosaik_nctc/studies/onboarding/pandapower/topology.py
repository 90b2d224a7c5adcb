"""What the switches leave connected, and what of that a source reaches."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isclose

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.topology import walk
from mosaik_nctc.studies.onboarding.pandapower.network import Network, Row
from mosaik_nctc.studies.onboarding.pandapower.script import Script, name_of

ENDS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
}
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
UNSUPPLIED = "These are in service but no source reaches them, so they are left out"
TWO_LEVELS = "Only a transformer can join buses of different vn_kv. Correct the buses of"


@dataclass(frozen=True)
class Bus:
    name: str
    kv: float


@dataclass(frozen=True)
class Branch:
    row: Row
    ends: tuple[Bus, Bus]


class Topology:
    def __init__(self, net: Network, script: Script) -> None:
        self._net, self._script = net, script
        self._open: set[tuple[Row, Row]] = set()
        self.buses: dict[Row, Bus] = {}
        """Of those in service. Several may be one."""
        branches = self._join_buses(self._read_switches())
        branches += [b for table in ENDS for row in net.in_service(table) if (b := self._cut(row))]
        slacks = [row for row in net.in_service("gen") if row.flag("slack", False)]
        self.sources = {
            row: bus
            for row in [*net.in_service("ext_grid"), *slacks]
            if (bus := self.buses.get(net.target(row, "bus")))
        }
        if not self.sources:
            raise InputError(
                "No external grid is in service on a bus that is. Add one with "
                "pandapower.create_ext_grid."
            )
        self.parents = walk(self.sources.values(), (branch.ends for branch in branches))
        """Of each supplied bus."""
        self.branches = [branch for branch in branches if branch.ends[0] in self.parents]
        for branch in branches:
            if branch.ends[0] not in self.parents:
                script.assume(UNSUPPLIED, branch.row)
            elif branch.row.table != "trafo" and not isclose(*(bus.kv for bus in branch.ends)):
                script.refuse(TWO_LEVELS, branch.row)
        for row, bus in self.buses.items():
            if bus in self.parents:
                script.origins.append((row, f"bus.{bus.name}"))
            else:
                script.assume(UNSUPPLIED, row)

    def supplied(self, table: str) -> Iterator[tuple[Row, Bus]]:
        """The elements with one terminal that are in service and have a voltage."""
        for row in self._net.in_service(table):
            if (bus := self.buses.get(self._net.target(row, "bus"))) and bus in self.parents:
                yield row, bus
            else:
                self._script.assume(UNSUPPLIED, row)

    def sums(self, gains: dict[Branch, float]) -> dict[Bus, float]:
        """From a source to each bus. A branch gains from its first end to its second."""
        steps = {branch.ends: gain for branch, gain in gains.items()}
        steps |= {(other, one): -gain for (one, other), gain in steps.items()}
        totals: dict[Bus, float] = {}
        for bus, parent in self.parents.items():
            totals[bus] = 0.0 if bus == parent else totals[parent] + steps[parent, bus]
        return totals

    def _read_switches(self) -> dict[Row, tuple[Row, Row]]:
        """Notes the open ends of branches, and gives the closed switches between two buses."""
        net, couplers = self._net, {}
        for row in net.rows("switch").values():
            if row.text("et") not in SWITCHED:
                raise row.fault("et", f"one of {', '.join(SWITCHED)}")
            table = SWITCHED[row.text("et")]
            bus, element = net.target(row, "bus"), net.target(row, "element", table)
            if table in ENDS and bus not in [net.target(element, key) for key in ENDS[table]]:
                raise row.fault("bus", f"an end of {element}")
            if not row.flag("closed"):
                self._open.add((element, bus))
                continue
            if table == "bus" and bus.flag("in_service") and element.flag("in_service"):
                couplers[row] = bus, element
            if row.has("in_ka") and not (table == "bus" and row.number("z_ohm", 0) > 0):
                self._script.assume("The in_ka of these switches is no limit", row)
        return couplers

    def _join_buses(self, couplers: dict[Row, tuple[Row, Row]]) -> list[Branch]:
        """Gives the switches that have an impedance. The others make one bus of two."""
        ideal = {row: ends for row, ends in couplers.items() if row.number("z_ohm", 0) <= 0}
        for row, parent in walk(self._net.in_service("bus"), ideal.values()).items():
            if row is parent:
                self.buses[row] = Bus(self._script.name("Bus", name_of(row)), row.positive("vn_kv"))
            else:
                self.buses[row] = self.buses[parent]
                self._script.assume("Buses that a closed switch joins are one bus")
        for row, ends in ideal.items():
            if not isclose(*(end.positive("vn_kv") for end in ends)):
                self._script.refuse(TWO_LEVELS, row)
        return [
            Branch(row, (self.buses[one], self.buses[other]))
            for row, (one, other) in couplers.items()
            if row not in ideal
        ]

    def _cut(self, row: Row) -> Branch | None:
        """An open end gets a bus of its own, since the other end still charges the branch.
        pandapower treats a line to a bus that is out of service in the same way."""
        stated = [self._net.target(row, key) for key in ENDS[row.table]]
        if row.table != "line" and not all(bus in self.buses for bus in stated):
            self._script.assume("These end at a bus that is out of service, and are left out", row)
            return None
        ends = []
        for bus in stated:
            if bus in self.buses and (row, bus) not in self._open:
                ends.append(self.buses[bus])
            else:
                name = self._script.name("Bus", f"open_{name_of(row)}")
                ends.append(Bus(name, bus.positive("vn_kv")))
                self._script.assume("These are open at an end, which has a bus of its own", row)
        return Branch(row, (ends[0], ends[1]))
