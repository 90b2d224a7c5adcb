"""Sentences for the summary on what a run takes as known, synthetic or default."""

from mosaik_nctc.grid.baseload import Profiles
from mosaik_nctc.grid.circuit import Circuit
from mosaik_nctc.inputs.prices import Prices
from mosaik_nctc.study.scenario import Scenario, negotiates


def some(names: list[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def feeder_notes(circuit: Circuit, profiles: Profiles) -> list[str]:
    notes = list(circuit.notes)
    if circuit.settings.base_load == "residential":
        notes.append("The base load is synthetic: households whose common peak is the loads' kW.")
    elif circuit.settings.base_load == "feeder" and profiles.loads_without_shape:
        notes.append(
            f"{profiles.loads_without_shape} of {len(circuit.loads)} loads follow no shape, and "
            'draw their full kW all day. grid.base_load = "residential" gives them one.'
        )
    if dead := [load.name for load in circuit.loads if not circuit.is_live(load.terminal)]:
        notes.append(f"Dead loads get no devices, and their dead branches no limits: {some(dead)}.")
    if unrated := len(circuit.default_rated):
        notes.append(
            f"{unrated} lines are rated 400 A, OpenDSS's default where a feeder gives none."
        )
    return notes


def method_notes(scenario: Scenario, prices: Prices, base_price: float) -> list[str]:
    notes = [
        f"Owners pay {base_price:.4g} {prices.currency} per kWh, and the price level is "
        f"{prices.level:.4g}.",
        "Day-ahead prices count as known over each plan, which looks 12 hours past its day.",
    ]
    if scenario.forecast.perfect:
        notes.append("Forecasts are perfect: plans see the real trips, base load and prices.")
    elif scenario.real_time.method == "market":
        notes.append("The regulating price is known as its step begins.")
    if scenario.real_time.checks(negotiates(scenario)):
        notes.append("The DSO checks each step with that step's own base load and an exact model.")
    if scenario.day_ahead.method == "central":
        notes.append("`central` is a benchmark: it saw every aggregator's devices and the network.")
    return notes
