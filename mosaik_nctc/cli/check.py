"""`mosaik-nctc check`."""

from typing import Any

from mosaik_nctc._errors import InputError
from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_notes, print_table


def check(
    scenario: options.ScenarioName,
    assignments: options.Assignments = None,
    as_json: options.AsJson = False,
) -> None:
    """Report every fault in the inputs at once, and what the feeder does without devices."""
    from mosaik_nctc.scenario.overrides import parse_assignments
    from mosaik_nctc.studies.onboarding.check import check_inputs

    checked = check_inputs(scenario, parse_assignments(assignments or []))
    if as_json:
        print_json(vars(checked))
    else:
        count = len(checked.faults)
        print(f"{checked.source}: {count or 'no'} fault{'s' * (count != 1)} in the inputs.")
        if checked.feeder:
            _print_feeder(checked.feeder)
        print_notes("Keys without effect", checked.idle_keys)
    if checked.faults:
        error = InputError("\n".join(checked.faults))
        if checked.unchecked:
            error.add_note(f"Not checked until then: {'; '.join(checked.unchecked)}.")
        raise error


def _print_feeder(feeder: dict[str, Any]) -> None:
    from mosaik_nctc.studies.onboarding.feeder_findings import in_volts

    print(f"\n{feeder['name']} without devices, in {feeder['steps']} steps of AC power flow:\n")
    print_table(
        [
            ("Loads", f"{feeder['loads']:,}"),
            ("Dead loads", str(len(feeder["dead_loads"]))),
            (
                "Voltage bases at the loads, kV",
                ", ".join(f"{v:g}" for v in feeder["load_voltage_bases_kv"]),
            ),
            ("Peak at the source, kW", f"{feeder['peak_source_kw']:,.1f}"),
            ("Lowest voltage, pu", f"{feeder['v_min_pu']:.4f}"),
            ("Highest voltage, pu", f"{feeder['v_max_pu']:.4f}"),
            ("Highest loading, %", f"{feeder['max_loading_pct']:.1f}"),
            ("Steps with a limit broken", str(feeder["inherited_violation_steps"])),
        ]
    )
    low, high = limits_pu = feeder["limits_pu"]
    volts = in_volts(limits_pu, feeder["customer_bases_v"])
    print(f"\nThe limits of {low:g} to {high:g} pu are {volts}.")
    print("", *(f"- {note}" for note in feeder["notes"]), "", sep="\n", flush=True)
