"""`Results`: which run it reads, and what it offers."""

import inspect
import re
from pathlib import Path

import pytest

from mosaik_nctc import InputError, load_scenario, open_results
from mosaik_nctc.results.tables import TABLES
from mosaik_nctc.simulation.run import run_unreported

ROOT = Path(__file__).parents[2]
BRIEF = {"time.hours": 1, "day_ahead.method": "price_only", "real_time.method": "uncontrolled"}


@pytest.mark.slow
def test_results_never_show_the_tables_of_a_run_that_overwrote_them(street, tmp_path):
    def go(load_scale):
        scenario = load_scenario(street, BRIEF | {"grid.load_scale": load_scale})
        return run_unreported(scenario, tmp_path, force=True)

    light, read_in_time = go(1.0), open_results(tmp_path)
    assert read_in_time.feeder.v_min_pu.min() == light.summary["v_min_pu"]
    heavy = go(2.0)
    assert heavy.feeder.v_min_pu.min() < read_in_time.feeder.v_min_pu.min()
    for read in (lambda: light.feeder, read_in_time.plot.voltage):
        with pytest.raises(InputError, match="holds another run"):
            read()
    go(1.0)
    assert light.feeder.equals(read_in_time.feeder)


def documented(prefix):
    """The first column of the manual's table with this head."""
    page = (ROOT / "docs/reports.md").read_text(encoding="utf-8")
    rows = page.partition(f"| `{prefix}` |")[2].partition("\n\n")[0].splitlines()[2:]
    return {name for row in rows for name in re.findall("`(.+?)`", row.split("|")[1])}


def offered(thing):
    def spelt(name):
        member = None if name == "customers" else getattr(thing, name)  # this folder has none
        return (
            f"{name}({', '.join(inspect.signature(member).parameters)})"
            if callable(member)
            else name
        )

    return {spelt(name) for name in dir(thing) if not name.startswith("_")}


def test_results_and_their_figures_offer_exactly_what_the_manual_lists():
    results = open_results(ROOT / "tests/cases/format-1/stored")
    assert offered(results) == documented("results.") | set(TABLES)
    assert offered(results.plot) == documented("results.plot.")
