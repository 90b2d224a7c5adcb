"""The report of `quality`, in a browser."""

import json

import pytest

from mosaik_nctc import load_scenario, open_results, quality, run
from tests.report.reading import numbers, said, table, unread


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
    assert said(page, "EN 50160 fails at # of 38 customers") == [failing.count()]
    shown = table(page, "Customers")
    for fault in ("low voltage", "unbalance"):
        assert said(page, f"# for {fault}") == [shown.Verdict.str.contains(fault).sum()]
    assert said(page, "60-minute means reach from # V") == [numbers(shown["Lowest mean, V"]).min()]
    assert said(page, "to # V at") == [
        round(max(c["highest_mean_v"] for c in found["customers"]), 1)
    ]
    station = table(page, "Transformers").apply(numbers).loc["station"]
    assert said(page, "reaches # °C") == [pytest.approx(station["Hot spot, °C"], abs=0.55)]
    assert said(page, "ages by # hours in the run's 24") == [station["Ageing, hours"]]
    broken = open_results(folder).feeder.violation
    assert said(page, "own limits in # of # steps") == [broken.sum(), len(broken)]
    assert unread(page) == []
    assert page.title().endswith(": street")
    assert command("report", tmp_path / "quality")[0] == 0
