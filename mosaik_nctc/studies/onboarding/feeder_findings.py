"""What `check` says of a feeder without devices."""

from mosaik_nctc._wire import Json
from mosaik_nctc.grid.base_case import Inspection, customer_bases_v, dead_loads, whole_feeder_loads
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.voltage_ratings import misrated_loads
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.simulation.assumptions import feeder_notes, some


def findings(circuit: Circuit, profiles: Profiles, found: Inspection, axis: TimeAxis) -> Json:
    """The figures, the offenders by name, and `notes` that say the same in words."""
    grid = circuit.settings
    live = [load for load in circuit.loads if circuit.live_branches(load.terminal)]
    bases_kv = {round(3**0.5 * circuit.base_kv[load.terminal.bus], 3) for load in live}
    facts: Json = {
        "name": circuit.name,
        "loads": len(circuit.loads),
        "load_voltage_bases_kv": sorted(bases_kv, reverse=True),
        "limits_pu": [grid.v_min_pu, grid.v_max_pu],
        "customer_bases_v": customer_bases_v(circuit),
        "steps": found.steps,
        "inherited_violation_steps": found.broken_steps,
        "unsettled_steps": found.unsettled_steps,
        "peak_source_kw": found.peak_source_kw,
        "v_min_pu": min(found.lowest_pu.values()),
        "v_max_pu": max(found.highest_pu.values()),
        "max_loading_pct": max(found.loading_pct.values(), default=0.0),
        "under_voltage": {k: v for k, v in found.lowest_pu.items() if v < grid.v_min_pu},
        "over_voltage": {k: v for k, v in found.highest_pu.items() if v > grid.v_max_pu},
        "overloaded": {k: v for k, v in found.loading_pct.items() if v > grid.max_loading_pct},
        "dead_loads": dead_loads(circuit),
        "misrated_loads": misrated_loads(circuit),
        "whole_feeder_loads": whole_feeder_loads(circuit),
        "default_rated_lines": len(circuit.ratings.default_lines),
    }
    notes = _notes(circuit, facts) + feeder_notes(circuit, profiles)
    if found.steps < axis.steps:
        notes.append(
            f"{found.steps} of {axis.steps} steps were solved: the days of most and least load."
        )
    return facts | {"notes": notes}


def in_volts(limits_pu: list[float], bases_v: list[float]) -> str:
    """One limit or two, as in "219 to 254 V where 1 pu is 231 V", on the most common bases."""
    texts = [
        f"{' to '.join(f'{pu * base_v:.0f}' for pu in limits_pu)} V where 1 pu is {base_v:.0f} V"
        for base_v in bases_v
    ]
    return some(texts, 3)


def _notes(circuit: Circuit, facts: Json) -> list[str]:
    grid, default = circuit.settings, set(circuit.ratings.default_lines)
    loaded = [(name, f"{name} ({pct:.0f}%)") for name, pct in facts["overloaded"].items()]
    offenders = {
        f"Under the floor of {grid.v_min_pu:g} pu: {{}}.": [
            f"{name} ({pu:.3f})" for name, pu in facts["under_voltage"].items()
        ],
        f"Over the ceiling of {grid.v_max_pu:g} pu: {{}}.": [
            f"{name} ({pu:.3f})" for name, pu in facts["over_voltage"].items()
        ],
        f"Loaded over {grid.max_loading_pct:g}%: {{}}.": [t for n, t in loaded if n not in default],
        "Overloaded only by OpenDSS's default of 400 A: {}. Rate them in grid.ratings_a, or list "
        "them in grid.unrated.": [text for name, text in loaded if name in default],
        "These loads seem to stand for a whole feeder: {}. Keep devices off them with "
        'loads = ["*", "!name"].': facts["whole_feeder_loads"],
    }
    notes = [text.format(some(names)) for text, names in offenders.items() if names]
    if steps := facts["inherited_violation_steps"]:
        notes.insert(
            0,
            f"A limit is already broken in {steps} of {facts['steps']} steps. There, devices may "
            "add only 0.001 pu or one point of loading.",
        )
    if steps := facts["unsettled_steps"]:
        notes.append(
            f"The controls hunt in {steps} steps. Widen their bands, or set grid.controls = "
            '"locked".'
        )
    return notes
