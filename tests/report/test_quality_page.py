"""The report of `quality`, in a browser."""

import json

import pytest

from mosaik_nctc import load_scenario, open_results, quality, run
from tests.report.reading import numbers, said, table


@pytest.mark.slow
def test_the_report_opens_with_the_verdict_that_its_tables_bear_out(
    street, tmp_path, command, opened
):
    changes = {"strategy": "uncontrolled", "aggregator.north.evs.count": 40}
    folder = run(load_scenario(street, changes), tmp_path / "run").folder
    status, printed, _ = command("quality", folder, "--json", "--out", tmp_path / "quality")
    found = json.loads(printed)
    assert status == 0 and found == quality(folder)
    page = opened(tmp_path / "quality")
    failing = page.locator("section:has(h2:text-is('Customers')) tbody tr:not(:has-text('passes'))")
    assert 0 < failing.count() == found["failing_customers"] < 38
    assert page.inner_text("#verdict").startswith(f"EN 50160 fails at {failing.count()} of 38")
    shown = table(page, "Customers")
    assert said(page, "# for low voltage") == [shown.Verdict.str.contains("low voltage").sum()]
    assert said(page, "reach from # V") == [numbers(shown["Lowest mean, V"]).min()]
    hottest = numbers(table(page, "Transformers")["Hot spot, °C"]).max()
    assert said(page, "reaches # °C") == [pytest.approx(hottest, abs=0.55)]
    broken = open_results(folder).feeder.violation
    assert said(page, "own limits in # of # steps") == [broken.sum(), len(broken)]
    assert page.title().endswith(": street")
    assert command("report", tmp_path / "quality")[0] == 0
