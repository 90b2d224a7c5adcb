"""Where a feeder's buses lie and what joins them: all that a map needs."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable
from typing import Any, TypeVar

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._wire import Wire, WireIntegers, WireVector
from mosaik_nctc.grid.opendss.circuit import Circuit

Node = TypeVar("Node", bound=Hashable)
LOCATED_SHARE = 0.25
"""Utilities often give coordinates for the primary alone. With fewer, they are no map."""


class Outline(Wire):
    buses: list[str]
    """The source's comes first."""
    x: WireVector
    y: WireVector
    located: int
    """How many buses are at their own coordinates. With none, the layout is a schematic tree."""
    elements: list[str]
    from_bus: WireIntegers
    to_bus: WireIntegers


def outline(circuit: Circuit) -> Outline:
    dss = circuit.dss
    dss.Vsources.First()
    buses = list(dict.fromkeys([_bus(dss.CktElement.BusNames()[0]), *circuit.base_kv]))
    number = {bus: k for k, bus in enumerate(buses)}
    links: list[tuple[str, int, int]] = []
    more = dss.PDElements.First()
    while more:
        element = dss.CktElement
        first, *others = dict.fromkeys(map(_bus, element.BusNames()))
        if others and not (_is_open(element, 1) or _is_open(element, 2)):
            links += [(element.Name().lower(), number[first], number[bus]) for bus in others]
        more = dss.PDElements.Next()
    places = np.full((len(buses), 2), np.nan)
    for index, bus in enumerate(circuit.base_kv):
        dss.Circuit.SetActiveBusi(index)
        if dss.Bus.Coorddefined():
            places[number[bus]] = dss.Bus.X(), dss.Bus.Y()
    known = np.isfinite(places).sum(axis=1) == 2
    parents = _parents(len(buses), links)
    is_map = known.mean() >= LOCATED_SHARE and np.ptp(places[known], axis=0).any()
    x, y = (_filled(places, parents) if is_map else _tree(parents)).T
    return Outline(
        buses=buses,
        x=x,
        y=y,
        located=int(known.sum()) if is_map else 0,
        elements=[link[0] for link in links],
        from_bus=np.array([link[1] for link in links], np.int64),
        to_bus=np.array([link[2] for link in links], np.int64),
    )


def paths_to_source(drawn: Outline) -> dict[str, tuple[str, ...]]:
    """By bus: the buses on its shortest way, with itself."""
    links = list(zip(drawn.elements, drawn.from_bus.tolist(), drawn.to_bus.tolist(), strict=True))
    paths: dict[str, tuple[str, ...]] = {}
    for bus, parent in _parents(len(drawn.buses), links).items():
        paths[drawn.buses[bus]] = (drawn.buses[bus], *paths.get(drawn.buses[parent], ()))
    return paths


def _is_open(element: Any, terminal: int) -> bool:
    return bool(element.IsOpen(terminal, 1)) and all(
        element.IsOpen(terminal, phase + 1) for phase in range(element.NumPhases())
    )


def _bus(terminal: str) -> str:
    return terminal.partition(".")[0].lower()


def walk(roots: Iterable[Node], links: Iterable[tuple[Node, Node]]) -> dict[Node, Node]:
    """The parent of each node that the roots reach, parents first. A root that no earlier one
    reaches is its own."""
    neighbours: dict[Node, list[Node]] = defaultdict(list)
    for one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    parents: dict[Node, Node] = {}
    for root in roots:
        queue = deque([(root, root)])
        while queue:
            node, parent = queue.popleft()
            if node not in parents:
                parents[node] = parent
                queue.extend((neighbour, node) for neighbour in neighbours[node])
    return parents


def _parents(count: int, links: list[tuple[str, int, int]]) -> dict[int, int]:
    """Each bus's neighbour towards the source, parents first. An island's root is its own."""
    return walk(range(count), ((one, other) for _, one, other in links))


def _filled(places: Matrix, parents: dict[int, int]) -> Matrix:
    """A bus without coordinates lies on the one that feeds it, or else on one that it feeds."""
    for bus, parent in [*parents.items(), *((p, b) for b, p in reversed(parents.items()))] * 2:
        if not np.isfinite(places[bus]).all():
            places[bus] = places[parent]
    return np.where(np.isfinite(places), places, np.nanmin(places, axis=0))


def _tree(parents: dict[int, int]) -> Matrix:
    """A schematic layout: x counts elements from the source, and each leaf has its own y.

    The largest branch runs straight.
    """
    places = np.zeros((len(parents), 2))
    ends = dict.fromkeys(parents, 0)
    for bus, parent in reversed(parents.items()):
        ends[bus] = max(ends[bus], 1)
        ends[parent] += ends[bus] * (bus != parent)
    children: dict[int, list[int]] = {bus: [] for bus in parents}
    row = 0
    for bus, parent in parents.items():
        if bus == parent:
            places[bus, 1], row = row, row + ends[bus]
        else:
            children[parent].append(bus)
    for bus in parents:
        across, row = places[bus]
        for child in sorted(children[bus], key=lambda child: -ends[child]):
            places[child], row = (across + 1, row), row + ends[child]
    return places
