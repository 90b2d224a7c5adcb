"""Two-winding transformers, with their taps and phase shifts."""

from cmath import phase, rect
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import asin, degrees, radians, sqrt

from mosaik_nctc.studies.onboarding.pandapower.network import Network, Row
from mosaik_nctc.studies.onboarding.pandapower.script import Script, name_of
from mosaik_nctc.studies.onboarding.pandapower.topology import Branch, Bus, Topology

SAME_DEGREES = 1e-4
# Node 4 would pass for a neutral conductor, on which devices return their current.
STAR_POINT = 5
# The high-voltage conductors in the order that delays the other side by 0, 120 and 240 degrees.
ROTATIONS = ("", ".2.3.1", ".3.1.2")
IDLE_TAP = (
    "As in pandapower 3, tap_pos has no effect without a tap_changer_type and a tap_side. Set "
    'tap_changer_type to "Ratio" if it should, for'
)
UNEQUAL_SHIFTS = (
    "These close a loop whose phase shifts OpenDSS's windings cannot give. Open the loop, or give "
    "its transformers a shift_degree of 0 (YNyn) or an odd multiple of 30 (Dyn), and no "
    "phase-shifting tap"
)


@dataclass
class _Setting:
    """A transformer at the position of its taps."""

    taps: dict[str, float]
    shift_degrees: float
    impedance: Row
    """The row that holds its short-circuit voltage."""


def write_transformers(net: Network, topology: Topology, script: Script) -> dict[Bus, float]:
    """Gives the degrees by which each bus is ahead of its angle in pandapower.

    A shift that the windings cannot give turns all that lies behind them, and changes no flow
    unless it is in a loop.
    """
    rank = {bus: number for number, bus in enumerate(topology.parents)}
    stars: dict[Bus, Iterator[int]] = defaultdict(lambda: count(STAR_POINT))
    missed, slips = dict.fromkeys(topology.branches, 0.0), dict.fromkeys(topology.branches, 0.0)
    for branch in topology.branches:
        if branch.row.table == "trafo":
            high, low = branch.ends
            missed[branch], slips[branch] = _transformer(
                net, branch, rank[high] <= rank[low], next(stars[low]), script
            )
    ahead, slipped = topology.sums(missed), topology.sums(slips)
    for branch, turn in missed.items():
        if _differs(ahead[branch.ends[0]] + turn - ahead[branch.ends[1]]):
            script.refuse(UNEQUAL_SHIFTS, branch.row)
        elif _differs(turn):
            script.assume(
                "The phase shift of these is not pandapower's, which changes no balanced flow",
                branch.row,
            )
    return {bus: ahead[bus] + slipped[bus] for bus in ahead}


def _differs(angle_degrees: float) -> bool:
    return abs((angle_degrees + 180) % 360 - 180) > SAME_DEGREES


def _transformer(
    net: Network, branch: Branch, steps_down: bool, star: int, script: Script
) -> tuple[float, float]:
    """Gives the degrees of its shift that were not built, and the few thousandths that its moved
    magnetising branch adds to them. `star` is a free node of its lv_bus."""
    row, setting = branch.row, _at_its_taps(net, branch.row, script)
    kva = 1e3 * row.positive("sn_mva") * row.positive("parallel", 1)
    z = _impedance_pu(setting.impedance, "vk_percent", "vkr_percent")
    loss_pu = row.number("pfe_kw") / (1e3 * row.positive("sn_mva"))
    y = complex(loss_pu, -sqrt(max((row.number("i0_percent") / 100) ** 2 - loss_pu**2, 0)))
    # pandapower magnetises in the middle of a T, and OpenDSS at the second winding. With the T's
    # chain matrix [[A, B], [C, D]], a series impedance B D behind a ratio 1 / D is the same. Only
    # D's angle, some 1e-4 rad, cannot be built.
    z_high = complex(
        z.real * row.number("leakage_resistance_ratio_hv", 0.5),
        z.imag * row.number("leakage_reactance_ratio_hv", 0.5),
    )
    d = 1 + (z - z_high) * y
    series = (z + z_high * (z - z_high) * y) * d

    hours = round(row.number("shift_degree", 0) / 30)
    delta = _has_delta(row, hours, script)
    lag = (-30 if hours % 4 == 3 else 30) if delta else 0
    thirds = round((30 * hours - lag) / 120) % 3
    high, low = (bus.name for bus in branch.ends)
    ohm = 0j
    if steps_down and _windings(row) in ("dyn", "yzn") and row.number("vk0_percent", 0):
        script.assume("The zero sequence of these is their vk0_percent, without mag0_percent", row)
        ohm = _earthing_ohm(
            row, z, 1e3 * (setting.taps["lv"] * row.positive("vn_lv_kv")) ** 2 / kva
        )
    else:
        script.assume("These are solidly earthed, with one impedance in every sequence", row)
    if ohm:
        earthing = {"bus1": f"{low}.{star}", "phases": 1, "z": [ohm.real, ohm.imag]}
        script.new("Reactor", f"{name_of(row)}_star", row, **earthing)
        low += f".1.2.3.{star}"
    conns = ["delta" if delta else "wye", "wye"]
    limit_kva = kva * row.positive("df", 1)
    script.new(
        "Transformer",
        name_of(row),
        row,
        phases=3,
        windings=2,
        buses=[high + ROTATIONS[thirds], low],
        conns=conns if steps_down else conns[::-1],
        leadlag="lead" if lag < 0 else "lag",
        kvs=[row.positive("vn_hv_kv"), row.positive("vn_lv_kv")],
        kvas=[kva, kva],
        taps=[setting.taps["hv"] / abs(d), setting.taps["lv"]],
        pct_rs=[50 * max(series.real, 0.0)] * 2,
        xhl=100 * series.imag,
        pct_noloadloss=100 * y.real,
        pct_imag=-100 * y.imag,
        normhkva=limit_kva,
        emerghkva=limit_kva,
    )
    return setting.shift_degrees - lag - 120 * thirds, -degrees(phase(d))


def _impedance_pu(row: Row, whole_key: str, real_key: str) -> complex:
    whole, real = row.positive(whole_key), row.number(real_key)
    if not 0 <= real < whole:
        raise row.fault(real_key, f"at least 0, and less than {whole_key}")
    return complex(real, sqrt(whole**2 - real**2)) / 100


def _windings(row: Row) -> str:
    return row.text("vector_group").rstrip("0123456789 ").lower()


def _has_delta(row: Row, hours: int, script: Script) -> bool:
    """On the side that feeds it. The other is an earthed star, so that no network floats."""
    stated = _windings(row)
    delta = hours % 2 == 1 or stated in ("dyn", "yzn")
    built = "Dyn" if delta else "YNyn"
    if not stated:
        script.assume(f"By their shift_degree, these without a vector_group are {built}", row)
    elif stated != built.lower():
        script.assume(
            f"These are built as {built}, whatever their vector_group. That changes no balanced "
            "flow, but single-phase devices behind a real Yyn or an unearthed winding fare worse",
            row,
        )
    return delta


def _earthing_ohm(row: Row, z_pu: complex, base_ohm: float) -> complex:
    """What the star point needs to earth for the stated zero-sequence impedance."""
    excess_pu = _impedance_pu(row, "vk0_percent", "vkr0_percent") - z_pu
    ohm = complex(row.number("rn_ohm", 0), row.number("xn_ohm", 0))
    return ohm + (excess_pu / 3 * base_ohm if abs(excess_pu) > 1e-4 * abs(z_pu) else 0)


def _at_its_taps(net: Network, row: Row, script: Script) -> _Setting:
    setting = _Setting({"hv": 1.0, "lv": 1.0}, row.number("shift_degree", 0), row)
    if row.flag("tap_dependent_impedance", False):
        script.refuse(
            "A characteristic of pandapower 2 is not read. Give the vk_percent and vkr_percent of "
            "the present tap, and set tap_dependent_impedance to False, for",
            row,
        )
    for tap in ("tap", "tap2"):
        side = row.text(f"{tap}_side")
        if tap == "tap" and row.flag("tap_dependency_table", False):
            setting.impedance = step = _tabled_step(net, row)
            ratio = rect(step.positive("voltage_ratio"), radians(step.number("angle_deg", 0)))
        else:
            ratio = _ratio(row, tap, script)
        if side in setting.taps:
            setting.taps[side] *= abs(ratio)
            setting.shift_degrees += degrees(phase(ratio)) * (1 if side == "hv" else -1)
    return setting


def _tabled_step(net: Network, row: Row) -> Row:
    wanted = row.number("id_characteristic_table"), row.number("tap_pos")
    for step in net.rows("trafo_characteristic_table").values():
        if (step.number("id_characteristic"), step.number("step")) == wanted:
            return step
    raise row.fault("tap_pos", "a step of its characteristic in net.trafo_characteristic_table")


def _ratio(row: Row, tap: str, script: Script) -> complex:
    """The winding's voltage at this tap changer's position, over its rated one."""
    if not (row.has(f"{tap}_pos") and row.has(f"{tap}_neutral")):
        if row.number(f"{tap}_pos", 0):
            script.assume("As in pandapower, tap_pos has no effect without a tap_neutral", row)
        return 1
    steps = row.number(f"{tap}_pos") - row.number(f"{tap}_neutral")
    share = steps * row.number(f"{tap}_step_percent", 0) / 100
    step_radians = radians(row.number(f"{tap}_step_degree", 0))
    if f"{tap}_changer_type" in row.cells:
        kind = row.text(f"{tap}_changer_type")
    else:  # pandapower 2
        kind = "Ideal" if row.flag(f"{tap}_phase_shifter", False) else "Ratio"
    if abs(share) >= 1:
        raise row.fault(f"{tap}_pos", "a position that changes the voltage by less than 100%")
    if kind not in ("Ratio", "Symmetrical", "Ideal") or row.text(f"{tap}_side") not in ("hv", "lv"):
        if share or steps * step_radians:
            script.assume(IDLE_TAP, row)
        return 1
    if kind == "Ideal":
        return rect(1, steps * step_radians or 2 * asin(share / 2))
    return 1 + rect(share, step_radians)
