"""A run's feeder in an OpenDSS engine of its own, with a load for each place that has devices."""

import re
from dataclasses import dataclass

import numpy as np
import opendssdirect

PLACE = ["bus", "phases", "kv", "connection"]


class UnreplayableError(Exception):
    """The folder does not hold enough to solve its steps again."""


@dataclass
class Solved:
    v_pu: np.ndarray
    """Per live branch of a load or device."""
    loading_pct: np.ndarray
    """Per rated element."""
    source_kw: float
    loss_kw: float


class BareCircuit:
    def __init__(self, folder):
        opendssdirect.dss.Basic.AllowChangeDir(False)
        self._dss = dss = opendssdirect.dss.NewContext()
        dss.Basic.AllowEditor(False)
        grid = folder.scenario["grid"]
        dss(f"set defaultbasefrequency={folder.summary.get('frequency_hz', 60)}")
        dss(f'redirect "{folder.path / grid["feeder"]}"')
        if (edits := folder.path / "edits.dss").exists():
            dss(f'redirect "{edits}"')
        if any(kind.First() for kind in (dss.Generators, dss.PVsystems, dss.Storages)):
            raise UnreplayableError("the power of the feeder's own generation is not stored")
        if "voltage_bases_kv" in grid:
            dss(f"set voltagebases={grid['voltage_bases_kv']}\ncalcvoltagebases")
        # The stored powers have growth and multipliers in them, and the taps are stored too.
        dss("set mode=snapshot\nset controlmode=off loadmult=1 year=0")
        dss("set tolerance=1e-8 maxiterations=500")
        self.own_loads = [load.Name() for load in dss.Loads]
        places = folder.devices.groupby(PLACE)
        self.load_of_device = places.ngroup().map("replayed_{}".format)
        for number, (bus, phases, kv, connection) in enumerate(places.size().index):
            dss(
                f"new load.replayed_{number} bus1={bus} phases={phases} kv={kv} conn={connection} "
                "kw=0 kvar=0 model=1 vlowpu=0.3 vminpu=0.4 vmaxpu=3"
            )
        self._index = {load.Name(): load.Idx() for load in dss.Loads}
        # Not zero: a winding with no path to earth needs some load to hold its potential.
        self.set_loads(self._index, *np.full((2, len(self._index)), 1e-3))
        self._converge()
        self._find_branches()
        self._find_ratings(grid)

    def close(self):
        self._dss.Basic.ClearAll()

    def set_loads(self, names, p_kw, q_kvar):
        loads = self._dss.Loads
        for name, p, q in zip(names, p_kw.tolist(), q_kvar.tolist(), strict=True):
            loads.Idx(self._index[name])
            loads.kW(p)
            loads.kvar(q)

    def set_control(self, element, winding, value):
        dss = self._dss
        if element.startswith("capacitor."):
            dss.Capacitors.Name(element.partition(".")[2])
            dss.Capacitors.Close()
            closed = [int(step < value) for step in range(dss.Capacitors.NumSteps())]
            dss(f"edit {element} states={closed}")
        else:
            dss(f"edit {element} wdg={winding} tap={value}")

    def solve(self):
        self._converge()
        dss, volts = self._dss, self._volts()
        amps = abs(np.asarray(dss.PDElements.AllCurrents()).view(complex))
        loading = np.zeros(len(self.elements))
        np.maximum.at(loading, self._element, amps[self._conductor] / self._rating_a)
        return Solved(
            v_pu=abs(volts[self._from] - volts[self._to]) / self._base_v,
            loading_pct=100 * loading,
            source_kw=-dss.Circuit.TotalPower()[0],
            loss_kw=dss.Circuit.Losses()[0] / 1e3,
        )

    def _converge(self):
        self._dss.Solution.Solve()
        if not self._dss.Solution.Converged():
            raise UnreplayableError("OpenDSS finds no power flow")

    def _volts(self):
        """Every node's, and then the earth's."""
        return np.append(np.asarray(self._dss.Circuit.AllBusVolts()).view(complex), 0)

    def _find_branches(self):
        dss, volts = self._dss, self._volts()
        row = {node: number for number, node in enumerate(dss.Circuit.AllNodeNames())}
        branches = []
        self.customers = []
        """For each live load: its bus, its nodes but for the earth, and its rows of `v_pu`."""
        for load in dss.Loads:
            bus, nodes = dss.CktElement.BusNames()[0].split(".")[0], dss.CktElement.NodeOrder()
            rows, first = [row[f"{bus}.{node}"] if node else -1 for node in nodes], len(branches)
            others = rows[1:] + rows[:1] if load.IsDelta() else rows[-1:] * len(rows)
            ends = list(zip(rows, others, strict=True))[: load.Phases()]
            dss.Circuit.SetActiveBus(bus)
            bus_v = 1e3 * dss.Bus.kVBase()
            branches += [
                (a, b, bus_v * _span(volts[a], volts[b], bus_v))
                for a, b in ends
                if bus_v and abs(volts[a] - volts[b]) > 0.3 * bus_v
            ]
            if len(branches) > first:
                self.customers.append((bus, set(nodes) - {0}, slice(first, len(branches))))
        self._from, self._to, self._base_v = map(np.array, zip(*branches, strict=True))

    def _find_ratings(self, grid):
        dss, rated, offset = self._dss, [], 0
        unrated = {name.lower() for name in grid["unrated"]}
        ratings_a = {name.lower(): amps for name, amps in grid["ratings_a"].items()}
        every = dss.PDElements
        shapes = every.AllNumTerminals(), every.AllNumConductors(), every.AllNumPhases()
        self.elements = []
        for name, terminals, conductors, phases in zip(every.AllNames(), *shapes, strict=True):
            name, first, offset = name.lower(), offset, offset + terminals * conductors
            kind = name.partition(".")[0]
            if kind not in ("line", "transformer", "autotrans") or name in unrated:
                continue
            dss.Circuit.SetActiveElement(name)
            if (normal_a := ratings_a.get(name, dss.CktElement.NormalAmps())) <= 0:
                continue
            scale = np.ones(2) if kind == "line" else self._array("kvas") / self._array("kvs")
            rated += [
                (len(self.elements), first + end * conductors + phase, amps)
                for end, amps in enumerate(normal_a * scale / scale[0])
                for phase in range(phases)
            ]
            self.elements.append(name)
        self._element, self._conductor = (np.array([r[k] for r in rated], int) for k in (0, 1))
        self._rating_a = np.array([r[2] for r in rated])

    def _array(self, name):
        """A property of the active element."""
        return np.array(re.findall(r"[-+.\deE]+", self._dss.Properties.Value(name)), float)


def _span(one_v, other_v, bus_v):
    """A branch's base over its bus's: 1 to a neutral, √3 between phases, 2 between two legs."""
    if min(abs(one_v), abs(other_v)) < 0.3 * bus_v:
        return 1.0
    return 2.0 if abs(np.angle(one_v / other_v, deg=True)) > 150 else 3**0.5
