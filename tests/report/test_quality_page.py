"""The report of `quality`, in a browser."""

import json

import pytest

from mosaik_nctc import load_scenario, quality, run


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
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
    assert command("report", tmp_path / "quality")[0] == 0
