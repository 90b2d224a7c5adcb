"""A whole network as the files of an OpenDSS feeder."""

import csv
import io
import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import permutations
from math import isfinite
from pathlib import Path

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script.text import ASSUMPTION
from mosaik_nctc.studies.onboarding.pandapower.lines import write_lines, write_shunts
from mosaik_nctc.studies.onboarding.pandapower.loads import PREFIXES, write_loads
from mosaik_nctc.studies.onboarding.pandapower.network import Network, Row
from mosaik_nctc.studies.onboarding.pandapower.script import Script, name_of, plain_name
from mosaik_nctc.studies.onboarding.pandapower.shapes import Shapes
from mosaik_nctc.studies.onboarding.pandapower.topology import ENDS, Bus, Topology
from mosaik_nctc.studies.onboarding.pandapower.transformers import write_transformers

MASTER, NAMES, COORDINATES = "Master.dss", "names.csv", "coordinates.csv"
CONVERTED = {"bus", "ext_grid", "gen", "shunt", *ENDS, *PREFIXES}
# OpenDSS has no ideal source. This drops 1e-6 pu at 1 MVA per kV, which is 580 A.
SOURCE_MVA_PER_KV = 1e6
CURES = {
    "trafo3w": "Three-winding transformers are not converted. Put two-winding ones in place of",
    "xward": "Extended wards are not converted. Put a ward in place of",
}
VOLTAGE_CONTROL = (
    "Generators that hold a voltage are not converted. Call pandapower.runpp(net) and then "
    "pandapower.toolbox.replace_gen_by_sgen(net, gens), which fixes the reactive power of"
)
# Those options of `runpp` that change its result, with the defaults that the feeder follows.
OPTIONS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "tdpf": False,
    "trafo_loading": "current",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}


@dataclass(frozen=True)
class Conversion:
    files: dict[str, str]
    """The text of each, by its path in the feeder's folder."""
    assumptions: tuple[str, ...]
    no_customers: list[str]
    """Patterns for the loads that stand for generators, storage and the like."""
    profile_span: tuple[datetime, datetime] | None


def convert(path: Path) -> Conversion:
    try:
        return _converted(Network(path), path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _converted(net: Network, path: Path) -> Conversion:
    script = Script()
    _note_the_rest(net, script)
    topology, shapes = Topology(net, script), Shapes(net, script)
    for row in net.in_service("gen"):
        if not row.flag("slack", False) and net.target(row, "bus") in topology.buses:
            script.refuse(VOLTAGE_CONTROL, row)
    ahead_degrees = write_transformers(net, topology, script)
    write_lines(topology, script)
    write_shunts(topology, script)
    no_customers = write_loads(topology, shapes, script)
    elements, script.commands = script.commands, []
    _write_sources(topology, ahead_degrees, plain_name(path.stem), script)
    script.commands += elements
    _write_voltage_bases(list(topology.parents), script)
    _write_coordinates(net, topology, script)
    if not any(row.table.endswith("load") for row, _ in script.origins):
        script.refusals.add("No load is supplied, and devices are placed at loads. Add some")
    if refusals := script.refusals.sentences():
        raise InputError("\n".join(["This network cannot be converted.", *refusals]))
    assumptions = script.assumptions.sentences()
    master = [
        f"! Converted from the pandapower network {path.name!a}. {NAMES} says what became what.",
        *(ASSUMPTION + " ".join(sentence.split()) for sentence in assumptions),
        "Clear",
        f"Set DefaultBaseFrequency={net.frequency_hz:g}",
        *script.commands,
    ]
    files = script.files | {NAMES: _names(script), MASTER: "\n".join(master) + "\n"}
    return Conversion(files, assumptions, no_customers, shapes.span)


def _note_the_rest(net: Network, script: Script) -> None:
    """What is not converted. A table that a later pandapower adds is refused by its columns."""
    for table in net.tables:
        columns = (
            [] if table.startswith(("res_", "_")) or "geodata" in table else net.columns(table)
        )
        if "in_service" not in columns:
            continue
        is_element = any("bus" in column.split("_") for column in columns)
        for row in net.rows(table).values():
            if not row.flag("in_service", True):
                script.assume("These are out of service, and left out", row)
            elif table in CONVERTED:
                _note_limits(row, script)
            elif is_element:
                cure = f"OpenDSS has nothing like net.{table}. Replace or take out of service"
                script.refuse(CURES.get(table, cure), row)
            else:
                script.assume("As in a plain runpp, these do not act, and taps stay as saved", row)
    for key, value in net.entry("user_pf_options").items():
        if value != OPTIONS.get(key, value):
            script.assume("These user_pf_options are not followed", f"{key}={value!a}")


def _note_limits(row: Row, script: Script) -> None:
    if (
        row.has("min_vm_pu")
        or row.has("max_vm_pu")
        or row.number("max_loading_percent", 100) != 100
    ):
        script.assume(
            "The scenario sets the limits. min_vm_pu, max_vm_pu and max_loading_percent, which "
            "are for pandapower's optimal power flow, are not used"
        )


def _write_sources(
    topology: Topology, ahead_degrees: dict[Bus, float], circuit: str, script: Script
) -> None:
    script.assume("As in runpp, an external grid holds its voltage, whatever its s_sc_max_mva")
    script.name("Vsource", "source")  # the circuit's own
    held: dict[Bus, tuple[float, float]] = {}
    for row, bus in topology.sources.items():
        pu, angle = row.positive("vm_pu"), row.number("va_degree", 0) + ahead_degrees[bus]
        if held.get(bus, (pu, angle)) != (pu, angle):
            script.refuse("Another source holds the same bus at another voltage. Remove", row)
        ohm = bus.kv / SOURCE_MVA_PER_KV
        source = {"bus1": bus.name, "basekv": bus.kv, "pu": pu, "angle": angle}
        source |= {"r1": 0, "x1": ohm, "r0": 0, "x0": ohm}
        if held:
            script.new("Vsource", name_of(row), row, **source)
        else:
            script.new("Circuit", circuit, None, **source)
            script.origins.append((row, "vsource.source"))
        held[bus] = pu, angle


def _write_voltage_bases(buses: list[Bus], script: Script) -> None:
    levels_kv = sorted({bus.kv for bus in buses}, reverse=True)
    listed = " ".join(f"{kv:.10g}" for kv in levels_kv)
    script.commands += [f"Set VoltageBases=[{listed}]", "CalcVoltageBases"]
    # OpenDSS gives a bus the base nearest to its voltage, which a tap can move to the next one.
    close = {kv for kv, other in permutations(levels_kv, 2) if 1 / 1.5 < kv / other < 1.5}
    script.commands += [f"SetkVBase bus={b.name} kVLL={b.kv:.10g}" for b in buses if b.kv in close]


def _write_coordinates(net: Network, topology: Topology, script: Script) -> None:
    places: dict[Bus, str] = {}
    for row, bus in topology.buses.items():
        if bus in topology.parents and (place := _place(net, row)):
            places.setdefault(bus, f"{bus.name},{place[0]!r},{place[1]!r}\n")
    if places:
        script.files[COORDINATES] = "".join(places.values())
        script.commands.append(f"BusCoords {COORDINATES}")
    else:
        script.assume("No bus has coordinates, so maps are schematic")


def _place(net: Network, bus: Row) -> tuple[float, float] | None:
    """pandapower 3 keeps GeoJSON with the bus, and pandapower 2 a table of its own."""
    with suppress(InputError, KeyError, OverflowError, TypeError, ValueError):
        if geo := bus.cells.get("geo"):
            x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        else:
            x, y = (net.rows("bus_geodata")[bus.index].cells[key] for key in "xy")
        if isfinite(x) and isfinite(y):
            return float(x), float(y)
    return None


def _names(script: Script) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["table", "index", "name", "opendss"])
    writer.writerows([row.table, row.index, row.text("name"), new] for row, new in script.origins)
    return text.getvalue()
