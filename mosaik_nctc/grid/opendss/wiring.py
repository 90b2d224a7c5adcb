"""Which conductors each element is on, and what must move when a customer changes phase."""

from collections import defaultdict
from typing import Any

from mosaik_nctc._errors import InputError

PHASES = (1, 2, 3)


class Wiring:
    """Of the enabled elements that carry or draw power."""

    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self.terminals: dict[str, list[tuple[str, tuple[int, ...]]]] = {}
        """By element: each terminal's bus and nodes."""
        self.at_bus: dict[str, list[str]] = defaultdict(list)
        for name in map(str.lower, dss.Circuit.AllElementNames()):
            dss.Circuit.SetActiveElement(name)
            kind = name.partition(".")[0]
            watches = kind.endswith(("control", "controller", "meter", "dispatcher"))
            watches |= kind in ("monitor", "sensor", "fuse", "relay", "recloser")
            if dss.CktElement.Enabled() and not watches:
                self.read(name)
                for bus in dict.fromkeys(bus for bus, _ in self.terminals[name]):
                    self.at_bus[bus].append(name)

    def read(self, name: str) -> None:
        """From the element's own words, since the engine's nodes lag behind an edit."""
        self._dss.Circuit.SetActiveElement(name)
        element = self._dss.CktElement
        phases, conductors = element.NumPhases(), element.NumConductors()
        unstated = [*range(1, phases + 1), *[0] * (conductors - phases)]
        self.terminals[name] = []
        for written in element.BusNames():
            bus, *stated = written.lower().split(".")
            nodes = [int(node) for node in stated if node.isdigit()][:conductors]
            self.terminals[name].append((bus, (*nodes, *unstated[len(nodes) :])))

    def phases_at(self, bus: str) -> set[int]:
        """Those that a line, transformer or source brings to it."""
        return {
            node
            for name in self.at_bus[bus]
            if name.startswith(("line.", "transformer.", "autotrans.", "vsource.", "reactor."))
            for own, nodes in self.terminals[name]
            for node in nodes
            if own == bus and node in PHASES
        }

    def service(self, load: str) -> tuple[set[str], set[tuple[str, int]], list[str]]:
        """The single-phase buses around a load, the nodes of several phases from which they are
        fed, and all that is on them. On a bus of several phases, a load is alone."""
        bus, nodes = self.terminals[load][0]
        if len(live := [node for node in nodes if node in PHASES]) != 1:
            raise InputError(f"{load} is not between one phase and neutral, so it cannot be moved.")
        if len(self.phases_at(bus)) > 1:
            return set(), {(bus, live[0])}, [load]
        buses, feeds, elements, queue = {bus}, set(), dict[str, None](), [bus]
        while queue:
            for name in self.at_bus[queue.pop()]:
                if name.startswith(("transformer.", "autotrans.", "vsource.")):
                    raise InputError(f"{load} shares its single phase with {name}, and must stay.")
                elements[name] = None
                for other, ends in self.terminals[name]:
                    if len(self.phases_at(other)) > 1:
                        feeds |= {(other, node) for node in ends if node in PHASES}
                    elif other not in buses:
                        buses.add(other)
                        queue.append(other)
        if not feeds:
            raise InputError(f"{load} is not fed from any bus of several phases.")
        return buses, feeds, list(elements)

    def other_phases(self, load: str) -> list[int]:
        """Those that it can move to. None, for a load that must stay."""
        try:
            _, feeds, _ = self.service(load)
        except InputError:
            return []
        present = set.intersection(*(self.phases_at(bus) for bus, _ in feeds))
        return sorted(present - {node for _, node in feeds})

    def moved(self, load: str, phase: int) -> dict[str, dict[str, str]]:
        """The new `bus1` and `bus2` of each element that moves."""
        _, feeds, elements = self.service(load)
        for bus, _ in sorted(feeds):
            if phase not in (present := self.phases_at(bus)):
                raise InputError(
                    f"{load} is fed from bus {bus}, which has no phase {phase}. Choose "
                    f"{' or '.join(map(str, sorted(present)))}."
                )
        return {
            name: {
                f"bus{end}": ".".join([bus, *(str(phase if n in PHASES else n) for n in nodes)])
                for end, (bus, nodes) in enumerate(self.terminals[name], 1)
            }
            for name in elements
        }
