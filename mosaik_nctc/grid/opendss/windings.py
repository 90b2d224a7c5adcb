"""The rated voltage of each source and transformer winding, and the voltage that it gets."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import sqrt

from mosaik_nctc.grid.opendss.inverters import enabled_names
from mosaik_nctc.grid.opendss.no_load import NoLoadCircuit


@dataclass(frozen=True)
class Winding:
    """A source counts as a winding whose tap is its `pu`."""

    element: str
    number: int
    phases: int
    bus: str
    branch: tuple[int, int]
    """The two nodes between which `kv` holds. Of several phases, the pair with most voltage."""
    kv: float
    tap: float
    idle_kv: float
    """Across `branch`, at almost no load."""

    @property
    def ratio(self) -> float:
        """Its no-load voltage over its rated voltage, at its tap."""
        return self.idle_kv / (self.kv * self.tap)

    @property
    def line_to_line_kv(self) -> tuple[float, ...]:
        """The voltage bases that `kv` may stand for, the likeliest first."""
        if self.phases > 1:
            return (self.kv,)
        if all(node in (1, 2, 3) for node in self.branch):
            return (self.kv, sqrt(3) / 2 * self.kv)  # across two phases, or a split-phase service
        return (sqrt(3) * self.kv,)


def sources(circuit: NoLoadCircuit) -> list[Winding]:
    return [
        winding
        for source in circuit.dss.Vsources
        for winding in _of_active_element(circuit, [source.BasekV()], [source.PU()])
    ]


def transformers(circuit: NoLoadCircuit) -> list[list[Winding]]:
    """The windings of each enabled transformer and autotransformer."""
    dss, found = circuit.dss, []
    for name in [*enabled_names(dss, "transformer"), *enabled_names(dss, "autotrans")]:
        dss.Circuit.SetActiveElement(name)
        kvs, taps = (numbers_in(dss.Properties.Value(key)) for key in ("kvs", "taps"))
        if windings := list(_of_active_element(circuit, kvs, taps)):
            found.append(windings)
    return found


def numbers_in(array: str) -> list[float]:
    return [float(number) for number in array.strip("[] ").replace(",", " ").split()]


def _of_active_element(
    circuit: NoLoadCircuit, kvs: list[float], taps: list[float]
) -> Iterator[Winding]:
    element = circuit.dss.CktElement
    name, phases, conductors = element.Name().lower(), element.NumPhases(), element.NumConductors()
    nodes = element.NodeOrder().tolist()
    for index, (written, kv, tap) in enumerate(zip(element.BusNames(), kvs, taps, strict=False)):
        bus, own = written.partition(".")[0].lower(), nodes[index * conductors :]
        if phases > 1:
            branches = list(combinations(own[: min(phases, 3)], 2))
        else:  # An autotransformer's series winding is rated to ground, as a source is.
            branches = [(own[0], own[1] if name.startswith("transformer.") else 0)]
        volts, branch = max((circuit.branch_volts(bus, pair), pair) for pair in branches)
        if kv * tap > 0:
            yield Winding(name, index + 1, phases, bus, branch, kv, tap, volts / 1e3)
