"""`mosaik-nctc init`."""

from pathlib import Path
from typing import Annotated

import typer

from mosaik_nctc.cli import options


def init(
    master: Annotated[
        Path,
        typer.Argument(
            metavar="MASTER", help="The OpenDSS master file, or a pandapower network as JSON."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The scenario to write, a .toml file.")],
    force: options.Force = False,
) -> None:
    """Write a commented scenario that runs on an OpenDSS feeder as it is.

    A pandapower network is first converted to an OpenDSS feeder, in a folder beside the scenario.
    """
    from mosaik_nctc.studies.onboarding.feeder_findings import in_volts
    from mosaik_nctc.studies.onboarding.init import write_scenario

    fitted, conversion = write_scenario(master, out, force)
    if conversion:
        print(f"Converted {master.name} to {fitted.master}, on these assumptions:")
        print(*(f"- {sentence}" for sentence in conversion.assumptions), sep="\n")
    grid = fitted.grid
    print(
        f"Wrote {out}: {fitted.evs} EVs on {master.name}, within {grid.v_min_pu:g} to "
        f"{grid.v_max_pu:g} pu, at synthetic prices.\nThose limits are "
        f"{in_volts([grid.v_min_pu, grid.v_max_pu], fitted.customer_bases_v)}.\n"
        "The file's comments say why each value was chosen."
    )
    if grid.voltage_bases_kv:
        print(f"The feeder's own voltage bases will not do: {fitted.base_fault}.")
        print(f"Check grid.voltage_bases_kv: {grid.voltage_bases_kv} is a guess.")
    for note in fitted.voltage_notes:
        print(note)
    if grid.load_scale != 1:
        print(f"The full load has no power flow, so grid.load_scale is {grid.load_scale:g}.")
    if grid.unrated:
        print(f"Lines that outgrow the default rating, and are not limited: {len(grid.unrated)}.")
    print(f'Run it with: mosaik-nctc run "{out}"')
