"""The arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from mosaik_nctc.scenario.schema import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of a bundled study.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting, as in grid.v_min_pu=0.94 or aggregator.north.evs.count=40. "
        "May be repeated. An empty value removes the key.",
    ),
]
Strategies = Annotated[
    str | None,
    typer.Option(
        "--strategies",
        metavar="A,B,C",
        help="Only these strategies, or `all`. Default: all, but only the first release's four "
        "for a scenario of format 1, unless --seeds is above 1.",
    ),
]
Seeds = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Run each with N seeds, from the scenario's own."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite what an earlier call wrote.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder to write to.")]


def set_strategy(assignments: list[str] | None) -> tuple[str | None, list[str]]:
    """The strategy that `--set` names, and the other assignments."""
    name, others = None, []
    for assignment in assignments or []:
        key, equals, value = assignment.partition("=")
        if equals and key.strip() == "strategy" and value.strip():
            name = value.strip().strip("\"'")
        else:
            others.append(assignment)
    return name, others


def load(name: str, assignments: list[str] | None, strategies_by: str = "") -> "Scenario":
    """`strategies_by` is the option that chooses the strategies, if the command has one."""
    from mosaik_nctc._errors import InputError
    from mosaik_nctc.scenario.load import load_scenario
    from mosaik_nctc.scenario.overrides import parse_assignments

    overrides = parse_assignments(assignments or [])
    if strategies_by and overrides.get("strategy") is not None:
        raise InputError(
            f"--set strategy={overrides['strategy']} would be replaced in every run. Remove it, "
            f"and choose with {strategies_by}."
        )
    return load_scenario(name, overrides)
