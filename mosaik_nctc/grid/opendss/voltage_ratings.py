"""Whether transformers and loads get the voltage for which they are rated."""

from math import log, sqrt

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.loads import Load
from mosaik_nctc.grid.opendss.no_load import NoLoadCircuit
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.grid.opendss.windings import Winding

# Neighbouring standard voltages, such as 10 and 11 kV, differ by more. Taps and 10.5 kV do not.
OTHER_VOLTAGE = 1.07
# No tap or regulator explains this much. A `kv` that is wrong by √3 is off by more.
MISRATED = 1.25
# Nor does taking a line-to-line voltage for a line-to-neutral one, or a split phase.
OTHER_LEVEL = 2.2
DEAD_RATIO = 0.1


def factor_off(ratio: float) -> float:
    """The factor by which a ratio differs from 1: 2 for twice as much, and for half."""
    return max(ratio, 1 / ratio) if ratio > 0 else float("inf")


def fed_branches(circuit: NoLoadCircuit, load: Load) -> list[tuple[int, int]]:
    """A load's energised branches, by the bus's base or by its own rating.

    On a base that is far too high, a load at its rated voltage would pass for dead.
    """
    terminal = load.terminal
    live = circuit.live_branches(terminal)
    least_v = max(1.0, 0.7 * terminal.rated_volts(load.kv))
    return [
        branch
        for branch in terminal.branches
        if branch in live or circuit.branch_volts(terminal.bus, branch) > least_v
    ]


def check_windings(
    circuit: NoLoadCircuit,
    sources: list[Winding],
    transformers: list[list[Winding]],
    fed: list[tuple[Load, tuple[int, int]]],
    notes: Notes,
) -> None:
    """Refuses a misfit that gives the loads a wrong voltage, and notes any other."""
    load_ratios = [
        circuit.branch_volts(load.terminal.bus, branch) / load.terminal.rated_volts(load.kv)
        for load, branch in fed
    ]
    wrong_ratios = {round(ratio, 2) for ratio in load_ratios if factor_off(ratio) > MISRATED}
    primaries = [next((w for w in own if _source_of(w, sources)), own[0]) for own in transformers]
    for winding in sorted(primaries, key=lambda w: -w.idle_kv):  # a misfit spreads downwards
        source, off = _source_of(winding, sources), factor_off(winding.ratio)
        base_kv = circuit.branch_base_v(winding.bus, winding.branch) / 1e3
        if not source and winding.ratio < DEAD_RATIO and winding.idle_kv <= max(1e-3, base_kv / 2):
            continue
        spreads = any(abs(ratio / winding.ratio - 1) < 0.15 for ratio in wrong_ratios)
        if off > OTHER_LEVEL or (off > MISRATED and spreads):
            raise InputError(
                f"grid.feeder: winding {winding.number} of {winding.element} in {circuit.name} is "
                f"rated {winding.kv:g} kV, but gets {winding.idle_kv:.4g} kV at bus {winding.bus}."
                f"\n{_cure(winding, source)}"
            )
        # A regulator upstream raises the voltage but not the base. A wrong base does the opposite.
        if off > MISRATED or (
            factor_off(winding.ratio / (sources[0].tap if sources else 1)) > OTHER_VOLTAGE
            and factor_off(base_kv / (winding.kv * winding.tap)) > OTHER_VOLTAGE
        ):
            notes.add(
                "The kV of these windings does not fit their voltage, so check it and the "
                "source's basekv",
                f"{winding.element} ({winding.kv:g} kV, gets {winding.idle_kv:.4g})",
            )
    if load_ratios and min(load_ratios) > OTHER_LEVEL:
        _refuse_supply(circuit, *fed[0], [*(w for own in transformers for w in own[1:]), *sources])


def _source_of(winding: Winding, sources: list[Winding]) -> Winding | None:
    """The source at whose voltage it is, between phases or to neutral."""
    for source in sources:
        ratio = winding.idle_kv / (source.kv * source.tap)
        if source.bus == winding.bus or min(factor_off(ratio), factor_off(sqrt(3) * ratio)) < 1.03:
            return source
    return None


def _cure(winding: Winding, source: Winding | None) -> str:
    own = "correct the transformer's `kvs`: in kV, in the order of its buses, and line to line"
    own += " unless it has one phase."
    if source is None:
        return f"Correct the `kvs` of the transformer that feeds it, or {own}"
    fitting_kv = winding.line_to_line_kv[0] if source.phases > 1 else winding.kv
    return f"{_basekv(source)} Write basekv={fitting_kv:.4g} there, or {own}"


def _basekv(source: Winding) -> str:
    place = "`New Circuit`" if source.element == "vsource.source" else source.element
    default = ", which OpenDSS takes where none is given" if source.kv == 115 else ""
    return f"The basekv of {place} is {source.kv:g}{default}."


def _refuse_supply(
    circuit: NoLoadCircuit, load: Load, branch: tuple[int, int], supplies: list[Winding]
) -> None:
    volts = circuit.branch_volts(load.terminal.bus, branch)
    supply = min(supplies, key=lambda w: abs(log(max(1e3 * w.idle_kv, 1e-9) / volts)))
    cause = (
        _basekv(supply)
        if supply.element.startswith("vsource.")
        else f"Winding {supply.number} of {supply.element} is rated {supply.kv:g} kV."
    )
    raise InputError(
        f"grid.feeder: every load of {circuit.name} gets far more than its rated voltage: load "
        f"{load.name} gets {volts:.0f} V for {load.terminal.rated_volts(load.kv):.0f} V.\n"
        f"{cause} Correct that, or the loads' kv."
    )


def misrated_loads(circuit: NoLoadCircuit) -> list[str]:
    """Live loads whose `kv` does not fit their bus, so that they do not draw their kW."""
    return [
        load.name
        for load in circuit.loads
        for branch in circuit.live_branches(load.terminal)[:1]
        if factor_off(
            circuit.branch_base_v(load.terminal.bus, branch) / load.terminal.rated_volts(load.kv)
        )
        > MISRATED
    ]
