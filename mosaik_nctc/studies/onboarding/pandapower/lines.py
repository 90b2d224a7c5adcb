"""Lines, other series impedances, and shunts."""

from math import sqrt

from mosaik_nctc.grid.opendss.editor import DEFAULT_LINE_A
from mosaik_nctc.studies.onboarding.pandapower.network import Row
from mosaik_nctc.studies.onboarding.pandapower.script import Script, name_of
from mosaik_nctc.studies.onboarding.pandapower.topology import Branch, Bus, Topology

# The current of three phases returns through one more conductor like them.
ZERO_SEQUENCE_RATIO = 4
SWITCH_R_PER_X = 2  # pandapower's default
NO_ZERO_SEQUENCE = (
    "Lines without r0_ohm_per_km and x0_ohm_per_km have a neutral like their phases, so four times "
    "their impedance in the zero sequence. The voltage at single-phase devices rests on that"
)


def write_lines(topology: Topology, script: Script) -> None:
    codes: dict[tuple[object, ...], str] = {}
    for branch in topology.branches:
        if branch.row.table == "line":
            _line(branch, codes, script)
        elif branch.row.table == "switch":
            ohm = branch.row.number("z_ohm") * complex(SWITCH_R_PER_X, 1)
            amps = 1e3 * branch.row.number("in_ka", 0)
            _series(branch, ohm / sqrt(1 + SWITCH_R_PER_X**2), amps, script)
        elif branch.row.table == "impedance":
            _impedance(branch, script)


def _line(branch: Branch, codes: dict[tuple[object, ...], str], script: Script) -> None:
    row = branch.row
    km, parallel = row.positive("length_km"), row.positive("parallel", 1)
    z1 = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km"))
    if not z1:
        script.refuse("These have no impedance. Put a closed switch in place of", row)
    z0 = complex(row.number("r0_ohm_per_km", 0), row.number("x0_ohm_per_km", 0))
    if not (z0 and row.has("r0_ohm_per_km") and row.has("x0_ohm_per_km")):
        z0 = ZERO_SEQUENCE_RATIO * z1
        script.assume(NO_ZERO_SEQUENCE)
    c1 = row.number("c_nf_per_km")
    per_km = _sequences(z1 / parallel, z0 / parallel)
    per_km |= {"c1": c1 * parallel, "c0": row.number("c0_nf_per_km", c1) * parallel}
    code = (row.text("std_type") or "type") + (f"_x{parallel:g}" if parallel != 1 else "")
    amps = 1e3 * row.number("max_i_ka", 0) * row.positive("df", 1) * parallel
    if (key := (code, amps, *per_km.values())) not in codes:
        rating = _rating(amps)
        codes[key] = script.new("LineCode", code, None, nphases=3, units="km", **per_km, **rating)
    _new_line(branch, amps, script, linecode=codes[key], length=km, units="km")
    if siemens := 1e-6 * row.number("g_us_per_km", 0) * km * parallel:
        for bus in branch.ends:
            _shunt(row, bus, bus.kv, siemens / 2 * bus.kv**2, script)


def _impedance(branch: Branch, script: Script) -> None:
    row = branch.row
    there, back = (
        complex(row.number(f"r{way}_pu"), row.number(f"x{way}_pu")) for way in ("ft", "tf")
    )
    if (
        there != back
        or not there
        or any(row.number(f"{k}_pu", 0) for k in ("gf", "bf", "gt", "bt"))
    ):
        script.refuse(
            "An impedance must be the same both ways, above 0 and without a shunt part. Put a line "
            "in place of",
            row,
        )
    _series(branch, there * branch.ends[0].kv ** 2 / row.positive("sn_mva"), 0, script)


def _series(branch: Branch, ohm: complex, amps: float, script: Script) -> None:
    script.assume("These are lines with the same impedance in every sequence", branch.row)
    _new_line(branch, amps, script, **_sequences(ohm, ohm), c1=0, c0=0, length=1)


def _new_line(branch: Branch, amps: float, script: Script, **properties: object) -> None:
    row, (one, other) = branch.row, branch.ends
    if amps <= 0:
        script.assume("These have no rating, and so no limit", row)
    properties |= _rating(amps)
    script.new("Line", name_of(row), row, bus1=one.name, bus2=other.name, phases=3, **properties)


def _sequences(z1: complex, z0: complex) -> dict[str, float]:
    return {"r1": z1.real, "x1": z1.imag, "r0": z0.real, "x0": z0.imag}


def _rating(amps: float) -> dict[str, float]:
    # Exactly OpenDSS's default would pass for a line that nobody rated.
    amps = amps + 1e-4 if abs(amps - DEFAULT_LINE_A) < 1e-6 else max(amps, 0.0)
    return {"normamps": amps, "emergamps": amps}


def write_shunts(topology: Topology, script: Script) -> None:
    for row, bus in topology.supplied("shunt"):
        if row.flag("step_dependency_table", False):
            script.refuse(
                "A shunt's table of steps is not read. Give p_mw and q_mvar per step, and set "
                "step_dependency_table to False, for",
                row,
            )
        mva = complex(row.number("p_mw"), row.number("q_mvar")) * row.number("step", 1)
        _shunt(row, bus, row.positive("vn_kv", bus.kv), mva, script)
    for row, bus in topology.supplied("ward"):
        _shunt(row, bus, bus.kv, complex(row.number("pz_mw"), row.number("qz_mvar")), script)


def _shunt(row: Row, bus: Bus, kv: float, mva: complex, script: Script) -> None:
    """An admittance to earth that draws `mva` at `kv`."""
    name, place = name_of(row), {"bus1": bus.name, "phases": 3}
    if mva.real:
        script.new("Reactor", f"{name}_loss", row, **place, r=kv**2 / mva.real, x=0)
    if mva.imag:
        kind = "Reactor" if mva.imag > 0 else "Capacitor"
        script.new(kind, name, row, **place, kv=kv, kvar=1e3 * abs(mva.imag))
