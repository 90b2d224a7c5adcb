"""A user's own aggregator, as a class and as a separate simulator."""

import json
from pathlib import Path

import jsonschema
import pytest

from mosaik_nctc import InputError, open_results, run

GUEST = Path(__file__).with_name("faulty_guest.py")
SCHEMA = Path(__file__).parents[2] / "docs" / "messages.schema.json"
EVENING = {"time.days": None, "time.hours": 2, "time.start": "2024-10-15T20:00:00"}
TWO_DAYS = {"time.days": None, "time.hours": 32}


@pytest.fixture
def policy(tmp_path):
    def write(body):
        (tmp_path / "own.py").write_text(f"class Own:\n    {body}\n")
        return {"aggregator.north.policy": {"file": str(tmp_path / "own.py"), "name": "Own"}}

    return write


def guest(*arguments):
    start = " ".join(["%(python)s %(file)s %(addr)s", *(f"'{a}'" for a in arguments)])
    return {"aggregator.north.simulator": {"start": start, "file": str(GUEST)}}


@pytest.mark.slow
def test_a_class_that_keeps_the_defaults_changes_nothing(small, policy, tmp_path, same_tables):
    own = policy("plan = dispatch = lambda self, view: view.default_kw")
    run(small(), tmp_path / "built_in")
    run(small(own), tmp_path / "own")
    same_tables(tmp_path / "built_in", tmp_path / "own")


@pytest.mark.slow
def test_a_class_plans_and_dispatches_and_is_still_capped(small, policy, tmp_path, audit):
    own = policy(
        "plan = lambda self, view: 0 * view.default_kw + 0.25\n"
        "    dispatch = lambda self, view: view.target_kw"
    )
    results = run(
        small(
            own
            | {
                "grid.flexible_cap_kw": 8.0,
                "day_ahead.method": "price_only",
                "real_time.dso_check": True,
            }
        ),
        tmp_path / "out",
    )
    north = results.market.query("aggregator == 'north'")
    assert list(north.bought_kwh) == pytest.approx([0.75] * 24)
    assert results.summary["capped_kwh"] > 1
    assert results.feeder.flexible_kw.max() <= 8
    assert audit(tmp_path / "out", "--limits") == []


@pytest.mark.slow
def test_a_class_goes_on_from_its_saved_state(small, policy, tmp_path, same_tables):
    (stop := tmp_path / "stop").touch()
    own = policy(
        "steps = 0\n"
        "    def save(self): return self.steps\n"
        "    def restore(self, steps): self.steps = steps\n"
        "    def dispatch(self, view):\n"
        f"        assert view.step < 26 or not __import__('os').path.exists({str(stop)!r})\n"
        "        self.steps += 1\n"
        "        return view.target_kw * self.steps / 100"
    )
    scenario = small(own | TWO_DAYS)
    with pytest.raises(InputError, match=r"Own.dispatch failed \(own.py, line 6\)"):
        run(scenario, tmp_path / "broken")
    stop.unlink()
    run(scenario, tmp_path / "broken", resume=True)
    run(scenario, tmp_path / "whole")
    same_tables(tmp_path / "broken", tmp_path / "whole")


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("def dispatch(self, view) oops", r"Own failed \(own.py\): SyntaxError"),
        ("pass", "needs a method `plan`, a method `dispatch`, or both"),
        ("def plan(self, view): pass", r"Own.plan returned, in step 0, a NoneType"),
        ("def plan(self, view): return view.max_kw", r"the shape \(3,\).*\(3, 14\)"),
        ("def plan(self, view): return view.default_kw - 1", "-1 kW for north"),
        ("def dispatch(self, view): return view.target_kw * float('nan')", "nan kW for north"),
        ("def dispatch(self, view): return 0 * view.target_kw + 7.4", "whose bid allows only"),
    ],
)
def test_a_faulty_class_is_named(small, policy, body, said):
    with pytest.raises(InputError, match=said):
        run(small(policy(body) | EVENING | {"time.hours": 2 + 4 * ("bid" in said)}))


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"aggregator.north.policy": {"file": "gone.py", "name": "X"}}, "policy.file: there is no"),
        (guest() | {"day_ahead.method": "central"}, "north cannot be one's own"),
        (guest() | {"aggregator.north.runs": "process"}, "remove `policy` and `runs`"),
        ({"aggregator.north.simulator": {"start": "./agg"}}, r"a command with %\(addr\)s"),
        ({"parties.dso": "proces"}, "parties.dso: 'proces' is no place.*Did you mean 'process'"),
    ],
)
def test_a_scenario_that_cannot_run_is_refused(small, overrides, said):
    with pytest.raises(InputError, match=said):
        small(overrides)


@pytest.mark.slow
def test_a_simulator_is_told_what_the_schema_says_and_resumes(small, tmp_path, same_tables, audit):
    log, stop = tmp_path / "heard.jsonl", tmp_path / "stop"
    stop.touch()
    scenario = small(
        guest(f"diary(self, {json.dumps(str(log))}, {json.dumps(str(stop))})") | TWO_DAYS
    )
    with pytest.raises(InputError, match=r"Aggregator-north died \(exit status 7\)"):
        run(scenario, tmp_path / "out")
    stop.unlink()
    run(scenario, tmp_path / "out", resume=True)
    assert audit(tmp_path / "out", "--limits") == []
    heard = [json.loads(line) for line in log.read_text().splitlines()]
    validator = jsonschema.Draft202012Validator(json.loads(SCHEMA.read_text()))
    for messages in heard[:8]:
        validator.validate(messages)
    assert (heard[-1]["setup"]["step"], heard[-1]["setup"]["state"]) == (24, {"last_step": 23})
    assert "south" not in log.read_text()


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (
            'proposal["power_kw"][0][3] = float("nan")',
            r"`offer`: proposal.power_kw: entry \[0\]\[3\]",
        ),
        ('proposal["power_kw"] = [r[1:] for r in proposal["power_kw"]]', "needs 14 slots, not 13"),
        ('proposal["connections"] = proposal["connections"][::-1]', "proposal.connections"),
        ('offer["aggregator"] = "south"', "aggregator: it must be 'north'"),
        ('offer["step"] = 0', "step: it is late"),
        ('request["firm_kW"] = request.pop("firm_kw")', "request.firm_kw: Field required"),
        ('award["power_kw"]["ev"][0] += 1', "differs from the request that the DSO checked"),
        ("self.said = {}", "sent no `offer` in step 0"),
        ("1 / 0", "failed during `step`: ZeroDivisionError"),
    ],
)
def test_a_faulty_simulator_is_named_with_the_field(small, tmp_path, fault, said):
    with pytest.raises(InputError, match=f"^Aggregator-north .*{said}") as caught:
        run(small(guest(fault) | EVENING), tmp_path)
    assert open_results(tmp_path).summary["failure"] == str(caught.value)
