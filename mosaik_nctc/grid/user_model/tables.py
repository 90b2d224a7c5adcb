"""A circuit's elements as DataFrames. Read them before any control has moved."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import nan, sqrt
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Phasors
from mosaik_nctc.grid.connections import survey
from mosaik_nctc.grid.opendss.circuit import PHASES, Circuit
from mosaik_nctc.grid.opendss.editor import WHOLE_MATRIX, length_km
from mosaik_nctc.grid.opendss.inverters import enabled_names
from mosaik_nctc.grid.opendss.windings import numbers_in
from mosaik_nctc.grid.testbed.buses import Buses
from mosaik_nctc.grid.topology import outline, paths_to_source

Rows = dict[str, tuple[object, ...]]


def _frame(rows: Rows, index: str, columns: str) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=index), columns.split())


def _letters(nodes: tuple[int, ...] | list[int]) -> str:
    return "".join("abc"[node - 1] for node in nodes if node in PHASES)


def _terminals(dss: Any, name: str) -> tuple[list[str], list[tuple[int, ...]]]:
    """Makes it the active element. Gives each terminal's bus, and its nodes."""
    dss.Circuit.SetActiveElement(name)
    buses = [bus.partition(".")[0].lower() for bus in dss.CktElement.BusNames()]
    nodes = np.reshape(dss.CktElement.NodeOrder(), (len(buses), -1)).tolist()
    return buses, [tuple(own) for own in nodes]


def admittance(dss: Any) -> Phasors:
    """The active element's primitive matrix in siemens, over the conductors of all terminals."""
    values = np.array(dss.CktElement.YPrim()).view(complex)
    return values.reshape(round(sqrt(len(values))), -1).T


def buses(circuit: Circuit) -> pd.DataFrame:
    own, rows = Buses(circuit), Rows()
    for bus, path in paths_to_source(outline(circuit)).items():
        live = not own.is_dead(bus)  # OpenDSS gives a dead bus any base
        kv = round(sqrt(3) * circuit.base_kv[bus], 9) if live else nan
        rows[bus] = kv, _letters(own.phases[bus]), own.neutral[bus], [*path, None][1], live
    return _frame(rows, "bus", "kv phases neutral parent live")


@contextmanager
def _all_closed(dss: Any, names: list[str]) -> Iterator[set[str]]:
    """An open conductor's matrix hides its impedance. Gives the elements that have one."""
    opened = []
    for name in names:
        dss.Circuit.SetActiveElement(name)
        for end in (1, 2):
            conductors = range(1, dss.CktElement.NumConductors() + 1)
            opened += [(name, end, k) for k in conductors if dss.CktElement.IsOpen(end, k)]

    def throw(action: Any) -> None:
        for name, *conductor in opened:
            dss.Circuit.SetActiveElement(name)
            action(*conductor)
        dss.Solution.BuildYMatrix(WHOLE_MATRIX, False)

    throw(dss.CktElement.Close)
    yield {name for name, *_ in opened}
    throw(dss.CktElement.Open)


def _passive(dss: Any, in_series: bool) -> list[str]:
    names = [name for kind in ("reactor", "capacitor") for name in enabled_names(dss, kind)]
    return [name for name in names if (len(set(_terminals(dss, name)[0])) > 1) == in_series]


def _normal_a(circuit: Circuit, name: str) -> list[float]:
    rating = circuit.ratings.of.get(name)
    return rating.normal_a.tolist() if rating else []


def lines(circuit: Circuit) -> pd.DataFrame:
    dss, rows, defaults = circuit.dss, Rows(), set(circuit.ratings.default_lines)
    names = enabled_names(dss, "line") + _passive(dss, in_series=True)
    with _all_closed(dss, names) as opened:
        for name in names:
            km = None
            if name.startswith("line."):
                dss.Lines.Name(name.partition(".")[2])
                km = length_km(dss)
            ends, nodes = _terminals(dss, name)
            y_siemens, size = admittance(dss), len(nodes[0])
            series = -y_siemens[:size, size:]
            rows[name] = (
                *ends,
                *nodes,
                _letters(nodes[0]),
                nan if km is None else km,
                [*_normal_a(circuit, name), nan][0],
                name in defaults,
                name not in opened,
                np.linalg.pinv(series),
                2 * (y_siemens[:size, :size] - series),
            )
    columns = "from_bus to_bus from_nodes to_nodes phases length_km normal_a rating_is_default"
    return _frame(rows, "element", f"{columns} closed z_ohm y_shunt_siemens")


def transformers(circuit: Circuit) -> pd.DataFrame:
    dss, rows, regulated = circuit.dss, Rows(), dict(circuit.controls.names)
    for name in enabled_names(dss, "transformer") + enabled_names(dss, "autotrans"):
        ends, nodes = _terminals(dss, name)
        value = dss.Properties.Value
        rows[name] = (
            *ends[:2],
            tuple(ends),
            tuple(nodes),
            _letters(nodes[0][: dss.CktElement.NumPhases()]),
            tuple(value("conns").lower().strip("[] ").replace(",", " ").split()),
            *(tuple(numbers_in(value(key))) for key in ("kvs", "kvas", "taps", "%rs", "xscarray")),
            tuple(_normal_a(circuit, name)[:: dss.CktElement.NumPhases()]),
            name in regulated,
            admittance(dss),
        )
    columns = "from_bus to_bus buses nodes phases conns kv kva tap_pu r_pct x_pct normal_a"
    return _frame(rows, "element", f"{columns} regulated y_siemens")


def loads(circuit: Circuit) -> pd.DataFrame:
    dss, rows, curves = circuit.dss, Rows(), circuit.load_curves
    connections = {site.load: site.connection for site in survey(circuit)[0]}
    scale = circuit.settings.load_scale
    for load, p_kw, q_kvar in zip(circuit.loads, curves.peak_kw, curves.peak_kvar, strict=True):
        dss.Loads.Idx(load.index)
        own = load.terminal
        rows[load.name] = (
            *(own.bus, own.nodes, _letters(own.nodes), own.delta, connections.get(load.name)),
            *(load.kv, scale * p_kw, scale * q_kvar, int(dss.Loads.Model())),
        )
    return _frame(rows, "load", "bus nodes phases delta connection kv p_kw q_kvar model")


def generators(circuit: Circuit) -> pd.DataFrame:
    """Their set points must have been written."""
    dss, rows = circuit.dss, Rows()
    for name in circuit.generation.elements:
        (bus, *_), (nodes, *_) = _terminals(dss, name)
        value = dss.Properties.Value
        delta, kv = value("conn").lower() in ("delta", "ll"), float(value("kv"))
        if name.startswith("pvsystem."):
            dss.PVsystems.Name(name.partition(".")[2])
            kva = dss.PVsystems.kW(), dss.PVsystems.kvar()
        else:
            kva = float(value("kw")), float(value("kvar"))
        rows[name] = bus, nodes, _letters(nodes), delta, kv, *kva
    return _frame(rows, "element", "bus nodes phases delta kv p_kw q_kvar")


def shunts(circuit: Circuit) -> pd.DataFrame:
    dss, rows = circuit.dss, Rows()
    for name in _passive(dss, in_series=False):
        ends, nodes = _terminals(dss, name)
        rows[name] = ends[0], sum(nodes, ()), _letters(nodes[0]), admittance(dss)
    return _frame(rows, "element", "bus nodes phases y_siemens")


def sources(circuit: Circuit) -> pd.DataFrame:
    dss, rows = circuit.dss, Rows()
    for name in enabled_names(dss, "vsource"):
        (bus, _), (nodes, _) = _terminals(dss, name)
        stated = (float(dss.Properties.Value(key)) for key in ("basekv", "pu", "angle"))
        z_ohm = np.linalg.inv(admittance(dss)[: len(nodes), : len(nodes)])
        rows[name] = bus, nodes, _letters(nodes), *stated, z_ohm
    return _frame(rows, "element", "bus nodes phases kv v_pu angle_deg z_ohm")
