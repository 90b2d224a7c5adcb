"""The cheap parts of `reproduce`, against the papers' printed figures."""

import json

import pandas as pd
import pytest

import mosaik_nctc
from mosaik_nctc.studies.reproduce import feeders, hu
from mosaik_nctc.studies.reproduce.trials import RunCache, centrally


@pytest.fixture(scope="module")
def bench():
    return RunCache()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("evs", "control", "printed"),
    [
        (36, hu.CAP, (0.1270, 2.0611, 0.8634)),
        (36, hu.LOSSES, (0.1096, 2.0443, 0.9036)),
        (72, hu.BEFORE, (0.3086, 2.9349, 0.7675)),
    ],
)
def test_rows_of_table_1_that_nothing_was_fitted_to_come_out(bench, evs, control, printed):
    ours = hu.flows(bench, evs, control)
    assert ours.loss_mwh == pytest.approx(printed[0], rel=0.15)
    assert ours.energy_mwh == pytest.approx(printed[1], rel=0.01)
    assert ours.v_min_pu == pytest.approx(printed[2], abs=0.015)


@pytest.mark.slow
def test_under_the_cap_alone_table_2_comes_out_to_its_last_digit(bench):
    case = hu.case(36, hu.CAP)
    ours, best = bench(hu.STREET, case), bench(hu.STREET, case | centrally("subgradient"))
    at = ours.row(14), 40
    found_kw = best.offered_kw[-1][at], ours.accepted_kw[-1][at], ours.offered_kw[-1][at]
    assert found_kw == pytest.approx((13.9118, 13.9156, 13.9218), abs=1e-4)


@pytest.mark.slow
def test_another_feeder_fits_the_first_row_in_a_whole_run(bench, tmp_path):
    path = feeders.fitting_feeder(bench(hu.STREET, hu.case(36, hu.CAP)), "flatter", tmp_path)
    blind = {"grid.feeder": path, "day_ahead.method": "price_only"}
    results = mosaik_nctc.run(mosaik_nctc.load_scenario(hu.STREET, blind))
    assert results.summary["loss_kwh"] == pytest.approx(134.8, abs=0.05)
    assert results.summary["v_min_pu"] == pytest.approx(0.8548, abs=5e-5)
    assert results.feeder.source_kw.sum() / 4 == pytest.approx(2069.9, abs=0.5)
    assert results.feeder.base_kw.max() < 110  # the bundled feeder peaks at 124 kW


@pytest.mark.slow
def test_the_command_lists_lines_and_writes_them_with_their_series(command, tmp_path):
    status, output, progress = command("reproduce", "hu-2017-energies", "--json", "--out", tmp_path)
    lines = json.loads(output)
    assert status == 0
    assert "run 3" in progress
    assert lines == json.loads((tmp_path / "reproduce.json").read_text(encoding="utf-8"))
    assert all({"study", "quantity", "paper", "ours", "status"} <= set(line) for line in lines)
    ours = {line["quantity"]: line["ours"] for line in lines}
    # The paper's heat pumps draw more under negative prices. Ours draw less: see docs/papers.md.
    pumps_kwh = [value for quantity, value in ours.items() if "1's heat pumps, kWh" in quantity]
    assert pumps_kwh == pytest.approx([139.2, 128.7, 128.7], abs=0.1)
    (finding,) = (line for line in lines if "raise heat-pump energy" in line["quantity"])
    assert (finding["paper"], finding["ours"]) == (True, False)
    assert len(pd.read_csv(tmp_path / "hu-2017-energies.heat-pump-at-bus-1-kw.csv")) == 24
    assert command("reproduce", "hu-2017-energies", "--out", tmp_path)[0] == 2


@pytest.mark.slow
def test_the_findings_on_fairness_hold(command):
    status, output, _ = command("reproduce", "dalsgaard-2016-fairness")
    assert status == 0
    for claim in ("pay the same", "shifts cost to the rival", "a weaker location costs more"):
        (line,) = (line for line in output.splitlines() if claim in line)
        assert line.split()[-3:] == ["holds", "holds", "-"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["liu2018"], "liu-2018"), (["liu-2018", "--scenario", "danish-lv"], "reproduce methods")],
)
def test_a_wrong_call_names_the_right_one(command, arguments, words):
    status, _, error = command("reproduce", *arguments)
    assert status == 2
    assert words in error
