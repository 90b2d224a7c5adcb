"""`mosaik-nctc statement`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_table


def statement(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    parties: Annotated[
        bool, typer.Option("--parties", help="Print every party's statement as CSV.")
    ] = False,
    locations: Annotated[
        bool, typer.Option("--locations", help="Print every EV's outcome as CSV.")
    ] = False,
    customers: Annotated[
        bool, typer.Option("--customers", help="Print every household's outcome as CSV.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Show who paid whom in a run, and how owners fared by their place on the feeder."""
    from mosaik_nctc._errors import InputError
    from mosaik_nctc.results.accounts import by_distance, by_side
    from mosaik_nctc.results.reader import open_results
    from mosaik_nctc.results.stored_run import without_formulas

    if parties + locations + customers > 1:
        raise InputError(
            "--parties, --locations and --customers are separate tables. Ask for one at a time."
        )
    results = open_results(folder)
    money = results.summary["currency"]
    if not results.summary["complete"]:
        print(
            f"The run is incomplete: this covers {results.summary['steps']} steps.", file=sys.stderr
        )
    if parties or locations or customers or as_json:
        table = getattr(
            results, "customers" if customers else "fairness" if locations else "statements"
        )
        if customers and table.own_bill.isna().any():
            print(
                "Without output.detailed, own loads and voltages are not stored.", file=sys.stderr
            )
        if as_json:
            return print_json(table.astype(object).where(table.notna(), None).to_dict("records"))
        return print(without_formulas(table).to_csv(index=False, lineterminator="\n"), end="")
    totals = by_side(results.statements, "owners").T
    rows = [[str(item), *(f"{amount:z,.2f}" for amount in row)] for item, row in totals.iterrows()]
    print_table([[f"Received, {money}", *totals.columns], *rows])
    columns = {
        "evs": ("EVs", ".0f"),
        "sag_pu_per_kw": ("Sag, pu per kW", ".2g"),
        "paid_per_kwh": (f"Paid, {money}/kWh", ".4f"),
        "network_price": (f"Congestion and loss price, {money}/kWh", ".4f"),
        "delay_hours": ("Delay, hours", ".2f"),
        "unmet_kwh": ("Unmet, kWh", ".2f"),
    }
    if len(thirds := by_distance(results.fairness)):
        rows = [
            [label, *(format(value, f"z{style}").replace("nan", "-") for value in thirds[key])]
            for key, (label, style) in columns.items()
        ]
        print()
        print_table([["The mean EV owner", *thirds.index], *rows])
    return None
