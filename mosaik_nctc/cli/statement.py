"""`mosaik-nctc statement`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mosaik_nctc.cli.terminal import print_table


def statement(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    parties: Annotated[
        bool, typer.Option("--parties", help="Print every party's statement as CSV.")
    ] = False,
    locations: Annotated[
        bool, typer.Option("--locations", help="Print every EV's outcome as CSV.")
    ] = False,
) -> None:
    """Show who paid whom in a run, and how owners fared by their place on the feeder."""
    from mosaik_nctc._errors import InputError
    from mosaik_nctc.results.accounts import by_distance
    from mosaik_nctc.results.reader import open_results

    if parties and locations:
        raise InputError("--parties and --locations are two tables. Ask for one at a time.")
    results = open_results(folder)
    money = results.summary["currency"]
    if not results.summary["complete"]:
        print(
            f"The run is incomplete: this covers {results.summary['steps']} steps.", file=sys.stderr
        )
    if parties or locations:
        table = results.statements if parties else results.fairness
        text = table.select_dtypes(exclude="number").columns
        table[text] = table[text].replace(r"^([=+\-@])", r"'\1", regex=True)  # no formulas
        return print(table.to_csv(index=False, lineterminator="\n"), end="")
    table = results.statements
    sides = table.party.where(table.role != "owner", "owners")
    totals = table.select_dtypes("number").groupby(sides, sort=False).sum().T
    rows = [
        [str(item), *(f"{amount + 0:,.2f}" for amount in row)] for item, row in totals.iterrows()
    ]
    print_table([[f"Received, {money}", *totals.columns], *rows])
    columns = {
        "evs": ("EVs", ".0f"),
        "sag_pu_per_kw": ("Sag, pu per kW", ".2g"),
        "paid_per_kwh": (f"Paid, {money}/kWh", ".4f"),
        "network_price": (f"Network price, {money}/kWh", ".4f"),
        "delay_hours": ("Delay, hours", ".2f"),
        "unmet_kwh": ("Unmet, kWh", ".2f"),
    }
    if len(thirds := by_distance(results.fairness)):
        rows = [
            [label, *(format(value, style).replace("nan", "-") for value in thirds[key])]
            for key, (label, style) in columns.items()
        ]
        print()
        print_table([["The mean EV owner", *thirds.index], *rows])
    return None
