"""`mosaik-nctc read`."""

import re
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from mosaik_nctc._errors import InputError


class Kind(StrEnum):
    prices = "prices"
    sessions = "sessions"
    load = "load"
    weather = "weather"


class Market(StrEnum):
    day_ahead = "day_ahead"
    regulating = "regulating"


def read(
    kind: Annotated[Kind, typer.Argument(metavar="|".join(Kind), help="What the file holds.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, Excel, Parquet, JSON or EPW.")],
    zone: Annotated[
        str | None,
        typer.Option(metavar="Z", help="The clock of times whose zone the file does not state."),
    ] = None,
    area: Annotated[
        str | None, typer.Option(metavar="A", help="The price area, in a file with several.")
    ] = None,
    currency: Annotated[
        str | None, typer.Option(metavar="C", help="The currency, in a file with several or none.")
    ] = None,
    market: Annotated[
        Market | None, typer.Option(help="The market, in a price file with both.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Settle what the file leaves open, as in day_first=true or unit=per_mwh. "
            "May be repeated. The keys are those of a scenario's _format tables.",
        ),
    ] = None,
) -> None:
    """Print a data file as it is understood, as CSV with times in UTC.

    Notes on what was assumed, dropped or changed go to standard error.
    """
    from pydantic import ValidationError

    from mosaik_nctc.inputs.readers.listings import LISTINGS, write_csv
    from mosaik_nctc.scenario.overrides import parse_assignments

    choices = {"area": area, "currency": currency, "market": market and market.value}
    choices = {name: value for name, value in choices.items() if value is not None}
    if choices and kind != Kind.prices:
        raise InputError(f"--{next(iter(choices))} applies only to prices. Remove it.")
    settings = parse_assignments(assignments or []) | ({"zone": zone} if zone else {})
    layout_type, listing_of = LISTINGS[kind]
    try:
        layout = layout_type.model_validate(settings)
    except ValidationError as error:
        from mosaik_nctc.scenario.errors import option_sentences

        raise InputError("\n".join(option_sentences(error, layout_type))) from None
    try:
        listing = listing_of(file, layout, **choices)
    except InputError as error:
        known = [*layout_type.model_fields, "area", "currency"]
        cures = " ".join(re.findall(r"\b(?:[Ss]et|[Cc]hange) .*", str(error)))
        flags = [
            f"--{name}" if name in ("zone", "area", "currency") else f"--set {name}=VALUE"
            for name in known
            if re.search(rf"(?:[Ss]et|[Cc]hange|and|or) {name}\b", cures)
        ]
        raise InputError(f"{error} Here, use {' or '.join(flags)}." if flags else error) from None
    print(*listing.notes, sep="\n", file=sys.stderr)
    write_csv(listing, sys.stdout)
