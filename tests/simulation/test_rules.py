"""A user's own rule is one class, and nothing else has to know of it."""

import re
import runpy
import shutil
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import mosaik_nctc as nctc
from mosaik_nctc import ConvergenceError, InputError, Rule, Simulation, load_scenario, run
from mosaik_nctc.results.accounts import gains
from mosaik_nctc.results.verdict import verdict
from mosaik_nctc.scenario.bundled import ROOT
from mosaik_nctc.settlement.ledger import DSO

pytestmark = pytest.mark.slow

BLIND = {"strategy": "price_only"}
EVENING = {"time.start": "2024-10-15T19:00:00", "time.hours": 3}
EXAMPLE = ROOT / "scenarios" / "own_rule.py"
RISING = {"rules.mine": {"file": EXAMPLE, "name": "RisingPrice"}, "day_ahead.method": "mine"}


class NightLevy(Rule):
    """Dear from 01:00 to 04:00, and a bonus that grows."""

    days = 0

    def __init__(self, per_kwh):
        self.per_kwh = per_kwh

    def announce(self, day):
        self.days += 1
        return self.per_kwh * day.times.hour.isin([1, 2, 3])

    def charges(self, step):
        return {"bonus": -0.01 * self.days / len(step.connections), "meter": 0.1 * step.power_kw}

    def assumptions(self):
        return ["Nights carry a levy."]

    def save(self):
        return self.days

    def restore(self, days):
        self.days = days


def rule(**hooks):
    """A class from functions that need no `self`."""
    return type("Own", (Rule,), {name: staticmethod(hook) for name, hook in hooks.items()})


def stepped(scenario, out=None):
    simulation = Simulation(scenario, out)
    while not simulation.done:
        simulation.step()
    return simulation.results()


def same(one, other):
    for table in ("ledger", "dispatch", "feeder", "rounds", "caps"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)


def per_connection_kw(results):
    drawn = results.dispatch.merge(results.devices[["device", "connection_name"]])
    return drawn.groupby(["time", "connection_name"]).p_kw.sum()


@pytest.fixture
def source(tmp_path):
    def write(body):
        (path := tmp_path / "own.py").write_text(
            f"import mosaik_nctc\nclass Own(mosaik_nctc.Rule):\n    {body}\n"
        )
        return {"file": path, "name": "Own"}

    return write


def test_its_payments_are_booked_and_the_gains_still_add_up(street):
    before = stepped(load_scenario(street, BLIND))
    after = stepped(load_scenario(street, BLIND | {"rules.levy": NightLevy(0.005)}))
    paid, market = after.ledger.groupby("item").amount.sum(), after.market
    night_kwh = market.consumed_kwh[market.time.dt.hour.between(1, 3)].sum()
    assert paid.levy == pytest.approx(0.005 * night_kwh) and night_kwh > 0
    assert paid.bonus == pytest.approx(-24 * 0.01)
    meter = after.ledger.query("item == 'meter'").groupby("payer").amount.sum()
    assert list(meter) == pytest.approx(list(0.1 * market.groupby("aggregator").consumed_kwh.sum()))
    dso = after.statements.set_index("party").total[DSO]
    assert after.summary["dso_income"] == pytest.approx(dso)

    def real_cost(results):  # all else is a transfer
        wholesale = results.ledger.query("item in ('day_ahead', 'imbalance')").amount.sum()
        return wholesale + results.summary["loss_cost"] + results.summary["waiting_cost"]

    total = gains(after.summary, before.summary)["total"]
    assert total == pytest.approx(real_cost(before) - real_cost(after), abs=1e-9)
    said = {"Nights carry a levy.", "The rule levy is the user's own: the class NightLevy."}
    assert said <= set(after.summary["assumptions"])


def test_a_tariff_of_ones_own_does_exactly_what_ours_does(street):
    windows = [
        {"start": "01:00:00", "end": "04:00:00", "per_kwh": 1.0},
        {"start": "04:00:00", "end": "01:00:00", "per_kwh": 0.0},
    ]
    ours = stepped(load_scenario(street, BLIND | {"rules.time_of_use.windows": windows}))
    tariff = rule(announce=lambda day: {"import_price": 1.0 * day.times.hour.isin([1, 2, 3])})
    own = stepped(load_scenario(street, BLIND | {"rules.mine": tariff}))
    pd.testing.assert_frame_equal(own.dispatch, ours.dispatch)
    assert own.summary["network_charges"] == pytest.approx(ours.summary["network_charges"])
    assert own.market.bought_kwh[own.market.time.dt.hour.between(1, 3)].sum() == 0


@pytest.mark.parametrize("seed", range(3))
def test_any_announced_terms_are_charged_and_kept(street, seed):
    def announce(day):
        rng, shape = np.random.default_rng(seed), day.network_price.shape
        return {"price": rng.normal(0, 0.3, shape), "import_kw": rng.uniform(0, 9, shape)}

    strategy = ["uncontrolled", "price_only", "transactive"][seed]
    ruled = {"strategy": strategy, "rules.mine": rule(announce=announce)}
    results = stepped(load_scenario(street, EVENING | ruled))
    drawn = per_connection_kw(results).unstack(fill_value=0.0)
    names = sorted(set(results.devices.connection_name))
    drawn_kw = drawn.reindex(columns=names, fill_value=0.0).to_numpy().T
    rng, shape = np.random.default_rng(seed), (len(names), 15)
    price, limit_kw = rng.normal(0, 0.3, shape)[:, :3], rng.uniform(0, 9, shape)[:, :3]
    assert drawn_kw.sum() > 0 and (drawn_kw <= limit_kw + 1e-6).all()
    paid = results.ledger.query("item == 'mine'").amount.sum()
    assert paid == pytest.approx((price * drawn_kw).sum())


@pytest.mark.parametrize("hook", ["announce", "curtail"])
def test_its_limits_are_kept_by_devices_that_heed_nothing(street, hook):
    noon = {"time.start": "2024-06-15T12:00:00", "time.hours": 9, "aggregator.*.pv.count": 4}
    limits = rule(**{hook: lambda view: {"import_kw": 3, "export_kw": 0.5}})
    scenario = load_scenario(street, noon | {"strategy": "uncontrolled", "rules.mine": limits})
    results = stepped(scenario)
    power_kw = per_connection_kw(results)
    assert (power_kw.min(), power_kw.max()) == pytest.approx((-0.5, 3))
    assert results.caps.asked_kw.max() > 7


def test_the_network_that_it_sees_is_the_feeders_unless_the_dso_is_wrong(street):
    def charges(step):
        flow, limits = step.network.check(step.power_kw), step.network.limits(step.power_kw)
        floors = np.array([kind == "under_voltage" for kind, _ in limits.names])
        more_kw = np.linspace(0, 0.2, len(step.connections))
        seen = {
            "v_min_pu": flow.v_min_pu,
            "loss_kw": flow.loss_kw,
            "violation": 2 - flow.holds,
            "foreseen": (limits.headroom[floors] - limits.rows(floors) @ more_kw).min(),
            "found": step.network.limits(step.power_kw + more_kw).headroom[floors].min(),
        }
        return {key: value / len(step.connections) for key, value in seen.items()}

    def seen_and_real(more):
        ruled = {"strategy": "uncontrolled", "rules.mine": rule(charges=charges)}
        results = stepped(load_scenario(street, EVENING | ruled | more))
        return results.ledger.groupby(["time", "item"]).amount.sum().unstack(), results.feeder

    seen, real = seen_and_real({})
    assert list(seen.v_min_pu) == pytest.approx(list(real.v_min_pu), abs=1e-5)
    assert list(seen.loss_kw) == pytest.approx(list(real.loss_kw), rel=1e-3)
    assert list(seen.violation > 1.5) == list(real.violation) and real.violation.any()
    assert list(seen.foreseen) == pytest.approx(list(seen.found), abs=2e-5)
    seen, real = seen_and_real({"dso": {"impedance_bias_pct": -30, "fit_model": False}})
    assert seen.v_min_pu.iloc[0] > real.v_min_pu[0] + 0.003


def test_envelopes_from_its_own_power_flows_hold_in_bare_opendss(street, audit):
    def announce(day):
        shares = np.linspace(1, 0, 11)
        held = [next(s for s in shares if n.check(s * day.draw_kw).holds) for n in day.network]
        return {"import_kw": 0.5 * np.outer(day.draw_kw, held)}

    scenario = load_scenario(street, EVENING | {"strategy": "uncontrolled"})
    assert stepped(scenario).summary["violation_steps"]
    results = stepped(load_scenario(scenario, {"rules.mine": rule(announce=announce)}))
    assert results.summary["energy_cost"] > 0 and audit(results.folder, "--limits") == []


def test_the_examples_negotiation_holds_and_is_the_same_in_another_process(street, audit):
    scenario = load_scenario(street, RISING | {"strategy": "day_ahead"})
    results = stepped(scenario)
    assert audit(results.folder, "--limits", "--served") == []
    assert results.summary["rounds"] > 1 and results.rounds.ac_ok.iloc[-1]
    assert results.summary["capped_kwh"] == 0 < results.summary["network_charges"]
    same(run(load_scenario(scenario, {"parties.dso": "process"})), results)
    assert len(EXAMPLE.read_text().splitlines()) < 60


def test_a_negotiation_goes_on_over_bad_links(street):
    lossy = {"strategy": "day_ahead", "links.loss_pct": 30, "links.wait_rounds": 2}
    summary = stepped(load_scenario(street, RISING | lossy)).summary
    assert summary["lost_messages"] and not summary["violation_steps"] + summary["fallback_days"]


def test_an_accepted_plan_that_breaks_a_limit_is_said_to(street, tmp_path):
    lax = load_scenario(street, {"strategies.lax": rule(negotiate=lambda day, offered_kw: None)})
    unchecked = {"strategy": "lax", "real_time.dso_check": False, "forecast.perfect": True}
    results = run(load_scenario(lax, unchecked), tmp_path)
    assert list(results.rounds.ac_ok) == [False]
    assert results.rounds.miss_pu[0] == pytest.approx(0.95 - results.summary["v_min_pu"], abs=1e-4)
    told = " ".join(verdict(results.summary))
    assert "the agreed plan passes a voltage limit" in told and "apart" not in told
    assert "lax a day ahead" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_rule_that_never_accepts_stops_the_run_or_falls_back(street):
    stubborn = {"rules.mine": rule(negotiate=lambda day, offered_kw: 0.1)}
    scenario = load_scenario(street, RISING | stubborn | {"day_ahead.max_rounds": 3})
    with pytest.raises(ConvergenceError, match=r"3 rounds: the rule has not accepted.*rules\.mine"):
        stepped(scenario)
    fallen = {"day_ahead.on_no_agreement": "fall_back", "strategy": "day_ahead"}
    summary = stepped(load_scenario(scenario, fallen)).summary
    assert (summary["fallback_days"], summary["network_charges"]) == (1, 0)


def test_a_plan_without_a_power_flow_is_no_agreement(street):
    lax = {
        "rules.mine": rule(negotiate=lambda day, offered_kw: None),
        "aggregator.*.evs.count": 150,
    }
    with pytest.raises(ConvergenceError, match=r"rules\.mine accepted a plan that is more than"):
        stepped(load_scenario(street, RISING | lax | {"strategy": "day_ahead"}))


def test_other_strategies_leave_a_negotiation_out(street):
    scenario = load_scenario(street, RISING | {"strategies.ours": {"day_ahead.method": "admm"}})
    for name, method in {"price_only": "price_only", "ours": "admm", "day_ahead": "mine"}.items():
        under = load_scenario(scenario, {"strategy": name})
        assert (under.day_ahead.method, bool(under.rules)) == (method, method == "mine")
        assert load_scenario(under, {"strategy": "transactive"}).rules == scenario.rules


def test_an_object_resumes_from_its_folder_wherever_that_lies(street, tmp_path):
    own = {"strategies.levy": NightLevy(0.005), "strategy": "levy", "time.days": 2}
    scenario = load_scenario(street, own)

    def stop(done, total):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(scenario, tmp_path / "first", progress=stop)
    moved = shutil.move(tmp_path / "first", tmp_path / "moved")
    stored = load_scenario(moved / "scenario.toml")
    assert stored.strategies["levy"]["rules"]["levy"]["file"].startswith(str(moved))
    resumed = run(stored, moved, resume=True)
    assert resumed.ledger.query("item == 'bonus'").amount.sum() == pytest.approx(-24 * 0.03)
    same(resumed, stepped(scenario))


@pytest.mark.parametrize("kind", ["rule", "policy"])
def test_a_class_that_raises_shows_its_traceback_and_keeps_the_finished_day(
    street, source, command, tmp_path, kind
):
    key, hook, answer = {
        "rule": ("rules.mine", "announce", "0"),
        "policy": ("aggregator.north.policy", "plan", "view.default_kw"),
    }[kind]
    own = source(
        f"def {hook}(self, view):\n"
        f"        return {answer} * self.factor(view.step)\n"
        "    def factor(self, step):\n"
        "        return 24 / (24 - step)"
    )
    sets = ["strategy=price_only", "time.days=2", *(f"{key}.{k}={v}" for k, v in own.items())]
    out = tmp_path / "out"
    status, _, errors = command("run", street, "--out", out, *(f"--set={one}" for one in sets))
    assert status == 2
    assert f"{key}: Own.{hook} failed (own.py, line 6) in step 24: ZeroDivisionError" in errors
    assert re.findall(r'File ".*?(\w+\.py)", line (\d)', errors) == [("own.py", n) for n in "46"]
    assert "return 24 / (24 - step)" in errors and "The finished days are in" in errors
    assert len(nctc.open_results(out).feeder) == 24


@pytest.mark.parametrize(
    ("hooks", "said"),
    [
        ({"announce": lambda day: np.zeros(4)}, r"`price` in the shape \(4,\).*per slot, \(15,\)"),
        ({"announce": lambda day: {"prices": 1}}, "Did you mean 'price'"),
        ({"announce": lambda day: "dear"}, "'dear' as `price`. Return numbers"),
        ({"announce": lambda day: {"import_kw": np.inf}}, "inf as `import_kw` for .* in slot 0"),
        ({"announce": lambda day: day.energy_price.fill(0)}, "(?s)failed.*read-only"),
        ({"announce": lambda day: day.network[0].check([1, 2])}, "failed.*per connection"),
        ({"curtail": lambda step: -1}, "curtail returned, in step 0, -1 as `import_kw`"),
        ({"charges": lambda step: step.power_kw}, "a ndarray. Return a dict"),
        ({"charges": lambda step: {"fee": np.nan}}, "nan as `fee`"),
        ({"charges": lambda step: {"total": 1}}, "'total', which means something else"),
        ({"negotiate": lambda day, kw: {"stiffness": 1}}, "in round 1 of step 0, no `price`"),
        ({"negotiate": lambda day, kw: {"price": 0, "stiffness": [1, 2]}}, "Return one number"),
        ({"anounce": lambda day: 1}, "does nothing"),
        ({"charges": lambda step: None, "save": lambda: 1}, "both of `save` and `restore`"),
        ({"charges": lambda step: None, "save": set, "restore": set}, "in step 2, what JSON"),
        ({"charges": lambda step: None, "assumptions": lambda: "One."}, "a list of sentences"),
    ],
)
def test_a_wrong_answer_is_named(street, hooks, said):
    method = {"day_ahead.method": "mine"} if "negotiate" in hooks else {"strategy": "uncontrolled"}
    with pytest.raises(InputError, match=r"rules\.mine: Own") as refusal:
        stepped(load_scenario(street, EVENING | method | {"rules.mine": rule(**hooks)}))
    refusal.match(said)


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"rules.dimmin": {}}, "no rule has a table 'dimmin'. Did you mean 'dimming'"),
        ({"rules.admm": {}}, "day_ahead.method"),
        ({"rules.dimming": NightLevy}, "one of our rules"),
        ({"rules.profit": NightLevy}, "means something else in the ledger"),
        ({"rules.mine.file": EXAMPLE}, "rules.mine: add `name`"),
        ({"rules.mine": {"file": "gone.py", "name": "X"}}, "rules.mine.file: there is no file"),
        ({"rules.mine.name": "gone"}, "no installed package has the entry point 'gone'"),
        ({"rules.mine": NightLevy}, r"NightLevy\(\) failed.*per_kwh"),
        ({"rules.mine": threading.Event}, "a subclass of mosaik_nctc.Rule"),
        ({"rules.mine": NightLevy(1), "day_ahead.method": "mine"}, "no method `negotiate`"),
        (RISING | {"rules.mine.option": 1}, "mine.option: unknown key. Did you mean 'options'"),
        (RISING | {"rules.mine.name": "RisingPrize"}, "Did you mean 'RisingPrice'"),
        (RISING | {"day_ahead.method": "admm"}, 'negotiates, but .* Set that to "mine"'),
        (RISING | {"day_ahead.method": "min"}, "day_ahead.method: 'min' is not a choice.*'mine'"),
    ],
)
def test_a_rule_that_cannot_run_is_refused(street, overrides, said):
    with pytest.raises(InputError, match=said):
        Simulation(load_scenario(street, overrides))


def test_reading_a_scenario_runs_none_of_its_code(street, source):
    scenario = load_scenario(street, {"rules.mine": source("1 / 0"), "day_ahead.method": "mine"})
    with pytest.raises(InputError, match=r"Own failed \(own.py, line 3\)"):
        Simulation(scenario)
    (fault,) = nctc.check(scenario)["faults"]
    assert "ZeroDivisionError" in fault


def test_an_installed_rule_is_found_by_its_entry_point(street, source, tmp_path, monkeypatch):
    source("def __init__(self, kw): self.kw = kw\n    def curtail(self, step): return self.kw")
    (package := tmp_path / "own-1.2.dist-info").mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1.2\n")
    (package / "entry_points.txt").write_text("[mosaik_nctc.rules]\nfuse = own:Own\n")
    monkeypatch.syspath_prepend(tmp_path)
    fused = {"strategy": "uncontrolled", "rules.fuse.options.kw": 2}
    results = stepped(load_scenario(street, EVENING | fused))
    assert per_connection_kw(results).max() == pytest.approx(2)
    said = "The rule fuse is the user's own: own:Own, of own 1.2, with kw = 2."
    assert said in results.summary["assumptions"]
    assert load_scenario(street, {"rules.fuse": {}}).rules == {"fuse": {"options": {}}}


def test_workers_get_a_strategys_file_and_an_object(street, source, tmp_path):
    source("def curtail(self, step): return 1")
    text = street.read_text().replace("../..", ROOT.as_posix())
    (tmp_path / "study.toml").write_text(
        f'{text}\n[strategies.fused]\nstrategy = "uncontrolled"\n'
        'rules.fuse = { file = "own.py", name = "Own" }\n'
    )
    scenario = load_scenario(tmp_path / "study.toml", EVENING)
    vary = {"strategy": ["fused", NightLevy(0.1)]}
    table = nctc.sweep(scenario, vary, out=tmp_path / "out", workers=1).table
    assert list(table.strategy) == ["fused", "night_levy"] and set(table.status) == {"done"}
    fused, levied = (tmp_path / "out" / folder / "scenario.toml" for folder in table.folder)
    assert per_connection_kw(nctc.open_results(fused.parent)).max() == pytest.approx(1)
    same(stepped(levied), nctc.open_results(levied.parent))


def test_a_rule_among_the_strategies_is_on_the_footing_of_its_like(street):
    rising = runpy.run_path(str(EXAMPLE))["RisingPrice"]
    scenario = load_scenario(street, EVENING)
    compared = nctc.compare(scenario, [rising, NightLevy(0.1), "day_ahead"])
    assert list(compared.table.strategy) == ["rising_price", "night_levy", "day_ahead"]
    own, levy, ours = (load_scenario(r.folder / "scenario.toml") for r in compared.runs.values())
    assert own.real_time == ours.real_time and own.day_ahead.method == "rising_price"
    assert levy.real_time == load_scenario(scenario, {"strategy": "time_of_use"}).real_time
    with pytest.raises(InputError, match="two strategies would be named 'night_levy'"):
        nctc.compare(scenario, [NightLevy(1), NightLevy(2)])


def test_the_examples_run(monkeypatch, capsys):
    page = (ROOT / "docs/own-rules.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.S)), {"__name__": "__main__"})
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), "1"])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"^rising_price +\d+\.0 +0\.0 +0\.0 ", printed, re.M)  # rounds, no faults
