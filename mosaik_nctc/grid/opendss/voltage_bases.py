"""Whether a feeder's voltage bases fit its voltages and its nameplates, and which would."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from math import sqrt
from statistics import median_low
from typing import NoReturn

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss import windings
from mosaik_nctc.grid.opendss.loads import Load
from mosaik_nctc.grid.opendss.no_load import NoLoadCircuit
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.grid.opendss.voltage_ratings import (
    MISRATED,
    check_windings,
    factor_off,
    fed_branches,
    misrated_loads,
)

PLAUSIBLE_PU = (0.7, 1.3)
# What `CalcVoltageBases` chooses from where a script lists none.
DEFAULT_BASES_KV = [0.208, 0.48, 12.47, 24.9, 34.5, 115.0, 230.0]
# Factors between a base and a nameplate. 230 V loads on a 416 V network are within the second.
SAME, NEAR, FAR = 1.02, 1.06, 1.10
_CURE = "List the nominal line-to-line voltages (a 120/240 V service is 0.208)"


class VoltageBaseError(InputError):
    """The voltage bases are missing or implausible. `likely_kv` would probably do."""

    def __init__(self, message: str, likely_kv: list[float] | None = None, fault: str = "") -> None:
        super().__init__(message)
        self.likely_kv, self.fault = likely_kv, fault


@dataclass(frozen=True)
class _Level:
    """The loads on one base and at about one voltage. All voltages are line to line."""

    bus: str
    """One of theirs."""
    base_kv: float
    idle_kv: float
    load_kv: float | None
    """What most are rated for. None if no `kv` comes near their voltage."""
    supply_kv: float | None
    """Of the windings and sources at this voltage, the rating nearest to the base."""


def check_voltage_bases(circuit: NoLoadCircuit) -> None:
    """Refuses bases and ratings that cannot be right, and adds any doubts to `circuit.notes`."""
    circuit.notes += voltage_notes(circuit)


def voltage_notes(circuit: NoLoadCircuit) -> tuple[str, ...]:
    """Sentences on doubtful bases and rated voltages. Raises `InputError` for wrong ones."""
    notes = Notes()
    fed = [(load, branch) for load in circuit.loads for branch in fed_branches(circuit, load)]
    sources, transformers = windings.sources(circuit), windings.transformers(circuit)
    check_windings(circuit, sources, transformers, fed, notes)
    if circuit.loads and not fed:
        raise InputError(
            f"grid.feeder: no load of {circuit.name} has any voltage. Check that its first "
            "element starts at the source's bus, and that the source and the feeder have "
            "the same frequency."
        )
    supplies = [*sources, *(winding for own in transformers for winding in own)]
    levels = _levels(circuit, fed, supplies)
    if fault := _implausible_reading(circuit, fed) or _unfit_base(circuit, levels, notes):
        _refuse(fault, _likely_bases_kv(levels, supplies))
    for name in misrated_loads(circuit):
        notes.add(
            "A load's kv is line to line only if it hangs on two or three phases. The kv of these "
            "loads does not fit their bus, so they do not draw their kW",
            name,
        )
    return notes.sentences()


def _refuse(fault: str, likely_kv: list[float]) -> NoReturn:
    raise VoltageBaseError(
        f"grid.voltage_bases_kv: {fault}.\n{_CURE}, for example voltage_bases_kv = {likely_kv}.",
        likely_kv,
        fault,
    )


def _implausible_reading(
    circuit: NoLoadCircuit, fed: list[tuple[Load, tuple[int, int]]]
) -> str | None:
    for load, branch in fed:
        bus = load.terminal.bus
        volts, base_v = circuit.branch_volts(bus, branch), circuit.branch_base_v(bus, branch)
        if base_v == 0:
            return f"{circuit.name} sets no voltage base at bus {bus}, so per unit would be volts"
        if not PLAUSIBLE_PU[0] < volts / base_v < PLAUSIBLE_PU[1]:
            fault = (
                f"load {load.name} of {circuit.name} reads {volts / base_v:.2f} pu at no load: "
                f"{volts:.0f} V against a base of {base_v:.0f} V"
            )
            if abs(load.terminal.rated_volts(load.kv) / base_v - 1) < 0.15:
                raise InputError(
                    f"grid.feeder: {fault}. The base fits its kv, so look for an open "
                    "conductor or a wrong transformer ratio on the way to it, or disable it."
                )
            return fault
    return None


def _unfit_base(circuit: NoLoadCircuit, levels: list[_Level], notes: Notes) -> str | None:
    """A base that reads plausibly, but that neither the loads nor their supply are rated for."""
    listed_kv = [round(kv, 3) for kv in circuit.dss.Settings.VoltageBases().tolist()]
    for level in levels:
        stated = {"its loads are": level.load_kv, "its supply is": level.supply_kv}
        off = {who: factor_off(level.base_kv / kv) for who, kv in stated.items() if kv}
        if not off:
            continue
        ratings = " and ".join(f"{who} rated for {kv:.4g} kV" for who, kv in stated.items() if kv)
        misfit = f"bus {level.bus} has a base of {level.base_kv:.4g} kV, but {ratings}"
        by_default = listed_kv == DEFAULT_BASES_KV and level.base_kv in listed_kv
        if by_default and min(off.values()) > SAME:
            return (
                f"{circuit.name} has no `Set VoltageBases`, so OpenDSS chose from its default "
                f"list: {misfit}"
            )
        if min(off.values()) > NEAR and max(off.values()) > FAR:
            return f"in {circuit.name}, {misfit}"
        if min(off.values()) > SAME or off.get("its loads are", 1) > NEAR:
            notes.add(
                "Voltage limits are per unit of a doubtful base, which grid.voltage_bases_kv "
                "can replace",
                misfit,
            )
    return None


def _levels(
    circuit: NoLoadCircuit,
    fed: list[tuple[Load, tuple[int, int]]],
    supplies: list[windings.Winding],
) -> list[_Level]:
    """The loads grouped by voltage level, the level with most loads first."""
    groups: dict[tuple[float, float], list[tuple[str, float, float]]] = defaultdict(list)
    for load, branch in fed:
        bus = load.terminal.bus
        base_kv = round(sqrt(3) * circuit.base_kv[bus], 6)
        idle_kv, rated_kv = _line_to_line_kv(circuit, load, branch)
        known = (k for k in groups if k[0] == base_kv and factor_off(k[1] / idle_kv) < 1.12)
        groups[next(known, (base_kv, idle_kv))].append((bus, idle_kv, rated_kv))
    supplied_kv = {kv for w in supplies for kv in w.line_to_line_kv if w.ratio > 0.5}
    levels = []
    for (base_kv, idle_kv), own in sorted(groups.items(), key=lambda group: -len(group[1])):
        rated_kvs = [rated for _, idle, rated in own if factor_off(rated / idle) < MISRATED]
        near_kv = [kv for kv in supplied_kv if factor_off(kv / idle_kv) < MISRATED]
        supply_kv = min(near_kv, key=lambda kv: abs(kv - (base_kv or idle_kv)), default=None)
        load_kv = median_low(rated_kvs) if rated_kvs else None
        levels.append(_Level(own[0][0], base_kv, idle_kv, load_kv, supply_kv))
    return levels


def _line_to_line_kv(
    circuit: NoLoadCircuit, load: Load, branch: tuple[int, int]
) -> tuple[float, float]:
    """A load's voltage, and its rating read in the way that comes nearest to that."""
    bus = load.terminal.bus
    kv_per_v = sqrt(3) / _phase_voltages_across(circuit, bus, branch) / 1e3
    idle_kv = kv_per_v * circuit.branch_volts(bus, branch)
    rated_kv = kv_per_v * load.terminal.rated_volts(load.kv)
    slips = [1, sqrt(3), 1 / sqrt(3), *([sqrt(3) / 2] if load.terminal.phases == 2 else [])]
    return idle_kv, min((rated_kv * s for s in slips), key=lambda kv: abs(kv - idle_kv))


def _phase_voltages_across(circuit: NoLoadCircuit, bus: str, branch: tuple[int, int]) -> float:
    """1 to neutral, √3 between phases, and 2 across a split-phase service."""
    if base_v := 1e3 * circuit.base_kv[bus]:
        return circuit.branch_base_v(bus, branch) / base_v
    ratio = circuit.branch_volts(bus, branch) / max(circuit.branch_volts(bus, (branch[0], 0)), 1)
    return min((1, sqrt(3), 2), key=lambda factor: abs(factor - ratio))


def _likely_bases_kv(levels: list[_Level], supplies: list[windings.Winding]) -> list[float]:
    """From the loads' kv where it fits their voltage, and else from the sources and windings."""
    rated = Counter(w.line_to_line_kv[0] for w in supplies if w.ratio > 0.5)
    of_loads = [
        level.load_kv or min(rated, key=lambda kv: abs(kv - level.idle_kv), default=level.idle_kv)
        for level in levels
    ]
    bases = [_nominal_kv(supplies[0].line_to_line_kv[0])] if supplies else []
    for kv, apart in [*((kv, 1.12) for kv in of_loads), *((kv, MISRATED) for kv in rated)]:
        if all(factor_off(kv / known) > apart for known in bases):
            bases.append(_nominal_kv(kv))
    return sorted(bases, reverse=True)


def _nominal_kv(kv: float) -> float:
    """A usual nominal voltage, if one is within 0.5%: 230 V to neutral is called 0.4 kV."""
    usual = (0.208, 0.38, 0.4, 0.416, 0.48, 0.69, 4.16, 10, 11, 12.47, 13.2, 13.8, 20, 22, 24.9)
    return next((float(n) for n in usual if abs(kv / n - 1) < 0.005), float(f"{kv:.3g}"))
