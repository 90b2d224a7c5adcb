"""A plan's answer against runs of its own, closed forms, and its refusals."""

import json
import re
import shutil
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import mosaik_nctc
from mosaik_nctc import InputError, load_scenario
from mosaik_nctc.inputs.price_forecast import regulating_trust
from mosaik_nctc.report.plan_verdict import cautions, verdict
from mosaik_nctc.scenario.schema import notes_of
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.simulation.run import run_unreported
from mosaik_nctc.studies.batch.workers import Workers
from mosaik_nctc.studies.plan.search import Search
from mosaik_nctc.studies.plan.study import Planner
from tests.small_plans import finish, small_street

STRATEGIES = ["uncontrolled", "transactive"]


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    street = small_street(
        folder, 1, strategies=STRATEGIES, until="2025-01-08", interest_pct=5, move_phases=False
    )
    found = mosaik_nctc.plan(street, folder / "out", workers=1)
    return street, folder / "out", found


@pytest.mark.slow
def test_the_upgrades_hold_in_bare_opendss_and_none_is_needless(planned, audit, tmp_path):
    street, _, found = planned
    built, steered = found.table.to_dict("records")
    assert (built["failing_share"], built["before"]["faults"]) == (1, ["limits"])
    assert steered["capex"] < built["capex"]
    for entry in (built, steered):
        assert entry["passes"]
        assert audit(entry["folder"], "--limits", "--served") == []
    for needed in built["upgrades"]:
        fewer = [edit for edit in built["upgrades"] if edit != needed]
        changes = {"strategy": "uncontrolled", "grid.edit": fewer, "time.days": 2}
        assert run_unreported(load_scenario(street, changes), tmp_path, True).summary[
            "outside_steps"
        ]


@pytest.mark.slow
def test_the_costs_add_up_to_those_of_one_unbroken_run(planned, tmp_path):
    street, _, found = planned
    built, steered = found.table.to_dict("records")
    changes = {"strategy": "uncontrolled", "grid.edit": built["upgrades"], "time.days": 2}
    whole = run_unreported(load_scenario(street, changes), tmp_path).summary["social_cost"]
    assert built["annual_social_cost"] == pytest.approx(365 / 2 * whole, rel=0.03)
    assert built["annual_capex"] * sum(1.05**-year for year in range(1, 41)) == pytest.approx(
        built["capex"]
    )
    parts = steered["annual_capex"] + steered["annual_social_cost"] + 23 * 20
    assert steered["annual_total"] == pytest.approx(parts)
    best = found.table.strategy[found.table.annual_total.idxmin()]
    assert found.verdict[0].startswith(f"At 100% uptake, choose {best}")
    assert "scaled up from only 2 days" in found.notes[0]
    assert list(found.plot.cost().data[-1].x) == pytest.approx(list(found.table.annual_total), 1e-5)


@pytest.mark.slow
def test_the_verdict_doubts_synthetic_prices_and_a_cable_priced_per_metre(planned):
    answer = json.loads((planned[1] / "plan.json").read_text())
    answer["assumptions"] = []
    assert not re.search("synthetic|per metre", " ".join(verdict(answer)))
    answer["assumptions"] = ["Day-ahead prices are synthetic."]
    answer["settings"]["cable"][0]["cost_per_km"] = 250
    assert re.search("only 250 EUR per km.*prices are synthetic", " ".join(verdict(answer)))


@pytest.mark.slow
def test_a_stopped_plan_goes_on_where_it_was(planned, tmp_path, command, monkeypatch):
    street, done, found = planned
    out = shutil.copytree(done, tmp_path / "out")
    first, second, *_ = sorted((out / "runs").iterdir())
    first.unlink()
    second.write_text(second.read_text().replace("1", "2"))
    (out / "plan.json").write_text('{"format": 1, "complete": false}')
    assert "was stopped" in command("report", out)[2]
    jobs, run = [], Workers.run
    monkeypatch.setattr(Workers, "run", lambda self, job: jobs.append(job) or run(self, job))
    again = mosaik_nctc.plan(street, out, workers=1)
    assert {order.key for order in jobs} == {first.stem, second.stem}
    pd.testing.assert_frame_equal(
        again.table.drop(columns="folder"), found.table.drop(columns="folder")
    )


@pytest.mark.slow
def test_an_answer_stays_until_there_is_a_new_one(planned, tmp_path, monkeypatch):
    street, done, _ = planned
    out = shutil.copytree(done, tmp_path / "out")

    def interrupt(self, job):
        raise KeyboardInterrupt

    monkeypatch.setattr(Workers, "run", interrupt)
    with pytest.raises(KeyboardInterrupt):
        mosaik_nctc.plan(street, out, workers=1, force=True)
    for path in (own for own in done.rglob("*") if own.is_file()):
        assert (out / path.relative_to(done)).read_bytes() == path.read_bytes()


@pytest.mark.slow
def test_a_new_note_reaches_the_answer_and_costs_no_search(planned, tmp_path, monkeypatch):
    street, done, _ = planned
    out, scenario = shutil.copytree(done, tmp_path / "out"), load_scenario(street)
    scenario._notes += ("A note.",)
    jobs, run = [], Workers.run
    monkeypatch.setattr(Workers, "run", lambda self, job: jobs.append(job) or run(self, job))
    mosaik_nctc.plan(scenario, out, workers=1)
    assert "A note." in json.loads((out / "plan.json").read_text())["assumptions"]
    assert [order.folder.parent.name for order in jobs] == ["hardest"] * 2


@pytest.mark.slow
def test_a_dask_cluster_gives_the_table_of_the_pool(planned, tmp_path):
    street, _, found = planned
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_port=0,
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        spread = mosaik_nctc.plan(street, tmp_path, scheduler=cluster.scheduler_address)
        assert sum(own.state.executed_count for own in cluster.workers.values()) > 10
    tables = (own.table.drop(columns="folder") for own in (spread, found))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.slow
def test_what_nothing_cures_says_so_after_its_default_ratings(tmp_path, command):
    import tomli_w

    street = small_street(tmp_path, 1, cable=[], move_phases=False)
    master = tmp_path / "Master.dss"
    master.write_text(master.read_text().replace("normamps=100", ""))
    (path := tmp_path / "street.toml").write_text(tomli_w.dumps(street))
    status, out, said = command("plan", path, "--out", tmp_path / "out", "--json", "--workers", 1)
    (entry,) = json.loads(out)
    assert (status, entry["passes"], entry["annual_total"]) == (0, False, None)
    assert entry["still_fails"]["places"][0]["limit"] == "under_voltage"
    lines = verdict(json.loads((tmp_path / "out/plan.json").read_text()))
    assert lines[0].startswith("This answer rests on default ratings: the feeder does not rate 3")
    assert "it still has broken limits, first at the voltage floor" in said


@pytest.mark.slow
def test_a_centre_tapped_transformer_gets_a_single_phase_size(tmp_path):
    street = small_street(tmp_path, 1, transformer=None)
    (tmp_path / "Master.dss").write_text("""\
new circuit.c bus1=mv basekv=12.47
new transformer.t phases=1 windings=3 buses=[mv.1 a.1.0 a.0.2] kvs=[7.2 .12 .12] kvas=[25 25 25]
~ xhl=2 xht=2 xlt=1.4 normhkva=25
new load.house phases=1 bus1=a.1.2 conn=delta kv=.24 kw=35 pf=1
set voltagebases=[12.47 .208]
calcvoltagebases
""")
    street["grid"] = {"feeder": street["grid"]["feeder"], "v_min_pu": 0.9}
    car = {"at": ["house"], "behaviour": "daily", "charger_kw": 7.4}
    street["aggregator"] = [{"name": "a", "evs": car}]
    planner = Planner(load_scenario(street))
    works = finish(Search(planner.cases[0], planner.offers).run(), tmp_path)
    assert [own.text for own in works] == ["Replace transformer t of 25 kVA by 50 kVA"]


@pytest.mark.slow
def test_periods_hold_the_extremes_avoid_the_gaps_and_give_the_mean_price(tmp_path):
    street = small_street(tmp_path, 1, until="2025-03-07", typical_periods=6)
    hours = pd.date_range("2025-01-06 12:00", periods=61 * 24, freq="h", tz="Europe/Copenhagen")
    rng, day = np.random.default_rng(0), np.arange(len(hours)) // 24
    price = pd.Series(
        rng.uniform(0.05, 0.15, 61)[day] + 0.3 * (day == 40) + 1.0 * (day == 9), hours
    )
    cold_c = rng.uniform(0, 8, 61)[day] - 15 * (day == 21)
    weather = pd.DataFrame({"temperature_c": cold_c, "irradiance": 0.0}, hours)
    changes = {"prices.day_ahead": price.drop(hours[9 * 24 + 5]), "prices.currency": "DKK"}
    changes["prices.day_ahead_format.unit"] = "per_kwh"
    changes["weather.format.irradiance_on"] = "roof"
    planner = Planner(load_scenario(street, changes | {"weather.file": weather}))
    offsets = {period.kind: period.offset_days for period in planner.periods}
    assert (offsets["coldest and heaviest"], offsets["dearest"]) == (21, 40)
    days = [period.offset_days for period in planner.periods]
    assert len(days) == 8
    assert 9 not in days
    daily = price.groupby(day).mean()[:60].drop(9)
    weights = planner.cases[0].street.estimator.weights
    assert weights.sum() == pytest.approx(365)
    assert weights @ daily[days] == pytest.approx(365 * daily.mean(), rel=0.02)
    assert planner.catalogue.work["tap_cost"] == pytest.approx(500 * 7.46)
    assert "7.46 DKK per EUR" in planner.catalogue.caution


@pytest.mark.slow
def test_houses_start_a_summer_period_as_a_long_run_finds_them(tmp_path):
    street = small_street(tmp_path, 1, until="2025-06-10", typical_periods=9)
    street["time"]["start"] = datetime(2025, 6, 1, 12)
    street["aggregator"] = [{"name": "a", "heat_pumps": {"count": 1, "spread_pct": 0}}]
    street["weather"] = {"temperature_shift_k": 4}
    last = max(Planner(load_scenario(street)).periods, key=lambda period: period.offset_days)
    changes = {"strategy": "uncontrolled", "time.days": last.offset_days}
    summary = run_unreported(load_scenario(street, changes), tmp_path / "run").summary
    assert summary["final_room_c"] > 22
    assert last.start_c["a", False][0] == pytest.approx(summary["final_room_c"], abs=0.01)


@pytest.mark.slow
def test_a_period_trusts_the_regulating_price_as_a_long_run_has_learned_to(tmp_path):
    street = small_street(
        tmp_path, 1, until="2025-02-15", typical_periods=40, strategies=["transactive"]
    )
    street["prices"]["regulating"] = "synthetic"
    street["aggregator"] = [{"name": "a", "evs": {"count": 1}}]
    (cases,) = Planner(load_scenario(street)).cases
    last = max(cases.all, key=lambda case: cases.periods[case.period].offset_days)
    whole = prepare(load_scenario(street, {"time.days": 40}))
    learned = regulating_trust(whole.prices, 39 * 24 + 12, 1.0, whole.scenario.forecast)
    assert learned > 0.1
    assert cases.scenario(last, ()).forecast.regulating_trust == pytest.approx(learned, abs=1e-3)


@pytest.mark.slow
def test_a_strategy_keeps_its_keys_and_the_plan_says_what_is_not_like_for_like(tmp_path):
    street = small_street(tmp_path, 1, strategies=["foresight", "own"], running_cost={"own": 1})
    street["prices"]["regulating"] = "synthetic"
    own = {"strategy": "transactive", "forecast.regulating_trust": 0.7, "grid.v_min_pu": 0.8}
    street["strategies"] = {"own": own}
    planner = Planner(load_scenario(street, {"dso.risk_pct": 1}))
    assert [cases.traits["yardstick"] for cases in planner.cases] == [True, False]
    scenario = planner.cases[1].scenario(planner.cases[1].all[0], ())
    assert scenario.forecast.regulating_trust == 0.7
    assert "the strategy own also sets grid.v_min_pu" in " ".join(notes_of(scenario))
    answer = {"settings": {}, "first_gap": "", "covered_days": 365, "entries": []}
    assert "dso.risk_pct" in cautions(answer | {"cautions": planner.cautions})[0]
    own["aggregator.street.batteries.count"] = 2
    with pytest.raises(InputError, match="it changes which devices there are"):
        Planner(load_scenario(street))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plan.until": "2024-01-01"}, "plan.until: it must lie 1 to"),
        ({"plan.strategies": ["diming"]}, "plan.strategies: there is no strategy 'diming'"),
        ({"plan.running_cost.transactiv": 1}, "Did you mean 'transactive'"),
        ({"plan.cable": [{"name": "fat", "cost_per_km": 1}]}, "give 'fat' its `r_ohm_per_km`"),
        ({"plan.uptake_pct": [150]}, "cannot take 150% of this fleet"),
        ({"plan.taps": [2.5]}, "plan.taps"),
    ],
)
def test_a_wrong_plan_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        mosaik_nctc.plan(load_scenario(small_street(tmp_path, 1), changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_folder_of_other_files_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds files of no plan"):
        mosaik_nctc.plan(small_street(tmp_path, 1), tmp_path)
