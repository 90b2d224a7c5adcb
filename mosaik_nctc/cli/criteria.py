"""The arguments that say when a run passes."""

from typing import Annotated

import typer

MaxViolation = Annotated[
    float | None,
    typer.Option(
        metavar="PCT",
        help="The share of steps that may have a violation. Default: dso.risk_pct, or else none.",
    ),
]
MaxUnmet = Annotated[
    float | None,
    typer.Option(
        metavar="PCT", help="The share of the EVs' energy that may go unmet. Default: 0.5."
    ),
]
MaxCold = Annotated[
    float | None,
    typer.Option(
        metavar="KH", help="The kelvin-hours of cold allowed per house and day. Default: 0.5."
    ),
]
MaxCurtailed = Annotated[
    float | None,
    typer.Option(metavar="PCT", help="The share of PV energy that may be curtailed. Default: 5."),
]
