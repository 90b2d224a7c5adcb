"""Sentences for the summary on what the DSO knows."""

from pathlib import Path

from mosaik_nctc.grid.belief.records import NetworkRecords
from mosaik_nctc.grid.belief.settings import DsoSettings
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.scenario.schema import Scenario, rules_of, seed_of


def unsure_dso(scenario: Scenario) -> DsoSettings | None:
    """The table `[dso]` as it acts: not at all, where no rule looks at the network."""
    if not (scenario.dso and rules_of(scenario).look):
        return None
    least_minutes = scenario.time.step_minutes * (scenario.real_time.dso_metering == "last_step")
    delay_minutes = max(scenario.dso.meter_delay_minutes, least_minutes)
    return scenario.dso.model_copy(update={"meter_delay_minutes": float(delay_minutes)})


def dso_notes(scenario: Scenario) -> tuple[list[str], list[Path]]:
    """Also gives the files of its feeder. It refuses records that do not fit the real feeder."""
    if not (dso := unsure_dso(scenario)):
        metered = {"now": "that step's own", "last_step": "the step before's"}
        base_load = metered[scenario.real_time.dso_metering]
        exact = f"The DSO checks each step with {base_load} base load and an exact model."
        return [exact] * rules_of(scenario).checks_steps, []
    records = NetworkRecords(scenario.grid, dso, seed_of(scenario, "dso"))
    loads, wrong = len(records.real_loads), len(records.wrong_phases)
    errors = {
        f"all impedances off by {dso.impedance_bias_pct:+g}%": dso.impedance_bias_pct,
        f"each line scattered by {dso.impedance_error_pct:g}%": dso.impedance_error_pct,
        f"its source off by {dso.source_error_pu:+g} pu": dso.source_error_pu,
        f"{wrong} of {len(records.services)} single-phase services on a wrong phase": (
            dso.wrong_phase_pct
        ),
    }
    model = f"is {Path(dso.feeder).name}" if dso.feeder else "is the real feeder"
    if made := [error for error, size in errors.items() if size]:
        model += f", with synthetic errors: {', '.join(made)}"
    steps = dso.delay_steps(60 * scenario.time.step_minutes)
    late = f"{counted(steps, 'step')} late" if steps else "at once"
    noise = "without error"
    if dso.meter_error_pct or dso.meter_error_pu:
        noise = f"with errors of {dso.meter_error_pct:g}% and {dso.meter_error_pu:g} pu"
    notes = [
        f"The DSO's model {model}."
        + (" It fits phases, impedance and source to its meters each day." * dso.fit_model),
        f"The DSO reads the substation, the aggregators' devices and {dso.metered(loads)} of "
        f"{loads} loads, {late} and {noise}."
        + " It forecasts from its own readings, and on the first day from a standard household."
        * (not scenario.forecast.perfect),
    ]
    if dso.risk_pct:
        notes.append(
            f"The DSO tunes its margins so that {dso.risk_pct:g}% of the steps break a limit, as "
            "far as its meters tell. That takes some days."
        )
    return notes, list(records.files)
