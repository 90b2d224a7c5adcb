"""Whatever draws or feeds a stated power. All become loads, so a results folder holds it all."""

from collections.abc import Iterator
from math import acos, sqrt, tan

from mosaik_nctc.studies.onboarding.pandapower.network import Row
from mosaik_nctc.studies.onboarding.pandapower.script import Script, name_of
from mosaik_nctc.studies.onboarding.pandapower.shapes import Shapes
from mosaik_nctc.studies.onboarding.pandapower.topology import Bus, Topology

# By table: how the names begin of those that are no customers.
PREFIXES = {
    "load": "",
    "asymmetric_load": "",
    "sgen": "sgen_",
    "asymmetric_sgen": "sgen_",
    "storage": "storage_",
    "motor": "motor_",
    "ward": "ward_",
}
# Outside its band, by default 0.95 to 1.05 pu, OpenDSS makes a load an impedance.
BAND = {"vminpu": 0.5, "vlowpu": 0.4, "vmaxpu": 2}
SHARED_MODEL = (
    "Each load keeps its own dependence on the voltage. pandapower applies the mean of a bus's "
    "loads to all that is on it, so its results differ at"
)


def write_loads(topology: Topology, shapes: Shapes, script: Script) -> list[str]:
    """Gives patterns for the loads that are no customers."""
    patterns: dict[str, None] = {}
    models: dict[Bus, set[tuple[float, ...]]] = {}
    for table, prefix in PREFIXES.items():
        for row, bus in topology.supplied(table):
            parts = list(_parts(row, bus))
            if prefix and not any(mva for *_, mva in parts):
                script.assume("These neither draw nor feed any power, and are left out", row)
                continue
            name = name_of(row)
            if prefix:
                name, patterns[f"{prefix}*"] = prefix + name.removeprefix(prefix), None
            elif name.startswith(tuple(filter(None, PREFIXES.values()))):
                name = f"load_{name}"
            zipv = _zip(row)
            models.setdefault(bus, set()).add(zipv)
            model = {"model": 8, "zipv": [*zipv, 0]} if zipv else {"model": 1}
            for suffix, place, mva in parts:
                shape = shapes.of(row, has_kvar=bool(mva.imag))
                _say_how_it_runs(row, mva.real, bool(shape), script)
                power = {"kw": 1e3 * mva.real, "kvar": 1e3 * mva.imag}
                script.new("Load", name + suffix, row, **place, **power, **model, **BAND, **shape)
    for bus, own in models.items():
        if len(own) > 1:
            script.assume(SHARED_MODEL, bus.name)
    return list(patterns)


def _say_how_it_runs(row: Row, mw: float, has_shape: bool, script: Script) -> None:
    if row.table.startswith("asymmetric"):
        script.assume("Asymmetric elements keep their phases, as in runpp_3ph and unlike runpp")
    else:
        script.assume("Symmetric elements are balanced over three phases")
    if prefix := PREFIXES[row.table]:
        script.assume(
            f"Each of net.{row.table} is a load named {prefix}*, negative where it feeds in. "
            "Nothing steers it, and grid.load_scale multiplies it too"
        )
    if mw < 0 and not has_shape:
        script.assume(
            "These have no profile and feed in day and night, which may flatter the network", row
        )
    elif prefix and not has_shape:
        script.assume('Under base_load = "residential", these draw like households', row)


def _parts(row: Row, bus: Bus) -> Iterator[tuple[str, dict[str, object], complex]]:
    """Each load that it becomes: the end of its name, its connection, and the MVA that it draws."""
    scale = row.number("scaling", 1) * (-1 if row.table.endswith("sgen") else 1)
    delta = row.text("type") == "delta"
    conn = "delta" if delta else "wye"
    all_three = {"bus1": bus.name, "phases": 3, "conn": conn, "kv": bus.kv}
    if not row.table.startswith("asymmetric"):
        yield "", all_three, scale * _mva(row)
        return
    powers = [complex(row.number(f"p_{p}_mw"), row.number(f"q_{p}_mvar")) for p in "abc"]
    if len(set(powers)) == 1:
        yield "", all_three, scale * sum(powers)
        return
    for number, mva in enumerate(powers, 1):
        if mva:
            nodes = f"{number}.{number % 3 + 1}" if delta else number
            kv = bus.kv if delta else bus.kv / sqrt(3)
            place = {"bus1": f"{bus.name}.{nodes}", "phases": 1, "conn": conn, "kv": kv}
            yield f"_{'abc'[number - 1]}" * (sum(map(bool, powers)) > 1), place, scale * mva


def _mva(row: Row) -> complex:
    if row.table == "ward":
        return complex(row.number("ps_mw"), row.number("qs_mvar"))
    if row.table != "motor":
        return complex(row.number("p_mw"), row.number("q_mvar"))
    if (cos_phi := row.positive("cos_phi")) > 1:
        raise row.fault("cos_phi", "at most 1")
    share = row.number("loading_percent", 100) / row.positive("efficiency_percent", 100)
    return row.number("pn_mech_mw") * share * complex(1, tan(acos(cos_phi)))


def _zip(row: Row) -> tuple[float, ...]:
    """The shares of constant impedance, current and power in P and in Q. Empty for constant power.

    Before version 3.1, pandapower has the same shares for both.
    """
    shares: list[float] = []
    for power in "pq":
        z, i = (
            row.number(f"const_{kind}_{power}_percent", row.number(f"const_{kind}_percent", 0))
            for kind in "zi"
        )
        shares += [z / 100, i / 100, 1 - (z + i) / 100]
    return tuple(shares) if shares != [0, 0, 1] * 2 else ()
