"""Lost and late messages between aggregators and the coordinator."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc import ConvergenceError, InputError, Simulation, load_scenario, run
from mosaik_nctc.parties.channel import Channel, LinkSettings, size_bytes
from mosaik_nctc.parties.messages import Signal
from mosaik_nctc.results.verdict import verdict
from tests.simulation.test_loop import assert_identical, finished

CAP = Signal(step=0, phase="cap", cap_kw=np.zeros(10))
LOSSY = {"links.loss_pct": 10, "links.delay_rounds": 1}
NEVER_TWICE = {"links.loss_pct": 15, "links.wait_rounds": 0}
CUT = {"links.loss_pct": 100}
NIGHT = {"time.start": "2024-10-15T17:00:00", "time.days": None, "time.hours": 5}


@pytest.fixture(scope="module")
def study(street):
    return lambda *keys: finished(
        Simulation(load_scenario(street, {k: v for own in keys for k, v in own.items()}))
    )


@pytest.fixture(scope="module")
def perfect(study):
    return study()


def test_a_message_fails_only_if_every_copy_is_lost():
    settings = LinkSettings(loss_pct=50, delay_rounds=1, wait_rounds=7)
    channel = Channel(settings, np.random.default_rng(0))
    late = [channel.carry(CAP) for _ in range(4000)]
    shares = [late.count(rounds) / 4000 for rounds in (1, 4, 7, None)]
    assert shares == pytest.approx([1 / 2, 1 / 4, 1 / 8, 1 / 8], abs=0.02)
    counts = channel.take_counts()
    # A copy and its acknowledgement both get through one time in four.
    assert counts["messages"] / 4000 == pytest.approx(1 + 0.75 + 0.75**2, rel=0.02)
    assert counts["lost"] / counts["messages"] == pytest.approx(0.5, abs=0.02)
    assert counts["bytes"] / counts["messages"] == size_bytes(CAP) == 8 * (10 + 2) + len("cap")


@given(st.floats(0, 100), st.integers(0, 9), st.integers(0, 30), st.integers(0, 99))
def test_sending_is_bounded_and_nothing_comes_early_or_after_the_wait(loss, delay, wait, seed):
    settings = LinkSettings(loss_pct=loss, delay_rounds=delay, wait_rounds=wait)
    channel = Channel(settings, np.random.default_rng(seed))
    late, counts = channel.carry(CAP), channel.take_counts()
    assert 1 <= counts["messages"] <= 1 + wait // (2 * delay + 1)
    assert (late is None) == (counts["lost"] == counts["messages"])
    assert late is None or delay <= late <= wait


def test_an_ordinary_run_counts_its_messages(perfect, study):
    # Each aggregator: an offer and a signal per round, for the commit, per step and per cap.
    exchanges = len(perfect.rounds) + 1 + 24 + perfect.caps.time.nunique()
    assert perfect.summary["messages"] == 2 * 2 * exchanges
    plans = 8 * 36 * perfect.schedule.groupby("aggregator").connection.nunique().sum()
    assert 2 < perfect.summary["message_bytes"] / (plans * len(perfect.rounds)) < 3
    assert perfect.summary["lost_messages"] == 0
    assert study(NIGHT, CUT, {"strategy": "price_only"}).summary["messages"] == 0


def test_a_delay_costs_rounds_and_nothing_else(perfect, study):
    late = study({"links.delay_rounds": 2})
    assert late.summary["rounds"] == 5 * perfect.summary["rounds"] - 2
    assert late.summary["messages"] == perfect.summary["messages"]
    assert late.dispatch.equals(perfect.dispatch)


def test_a_negotiation_that_waiting_cuts_short_is_not_agreed(perfect, study):
    tight = {"links.delay_rounds": 1, "day_ahead.max_rounds": perfect.summary["rounds"]}
    with pytest.raises(ConvergenceError, match=r"waiting.*Raise day_ahead.max_rounds"):
        study(tight)
    results = study(tight, {"day_ahead.on_no_agreement": "fall_back"})
    assert (results.summary["fallback_days"], results.summary["violation_steps"]) == (1, 0)
    assert results.summary["rounds"] == perfect.summary["rounds"]
    assert not results.schedule.congestion_price.any()


@pytest.mark.slow
def test_rounds_with_old_offers_still_reach_the_same_agreement(perfect, study, audit):
    results = study(NEVER_TWICE)
    assert results.summary["fallback_days"] == results.summary["unheard_days"] == 0
    assert len(results.rounds) > len(perfect.rounds)
    assert results.summary["objective"] == pytest.approx(perfect.summary["objective"], rel=0.005)
    drawn = results.market.merge(results.links)
    assert drawn.missed_go.any()
    assert not drawn.consumed_kwh[drawn.missed_go].any()
    assert audit(results.folder, "--limits") == []


@pytest.mark.parametrize("links", [CUT, {"links.delay_rounds": 600}], ids=["lost", "too late"])
def test_where_nothing_arrives_nothing_is_agreed_or_drawn(study, links):
    results = study(NIGHT, links)
    summary = results.summary
    assert summary["lost_messages"] == summary["messages"] > 0
    assert (summary["fallback_days"], summary["unheard_days"], summary["unheard_steps"]) == (
        1,
        1,
        5,
    )
    assert results.dispatch.empty
    assert results.schedule.envelope_kw.equals(results.schedule.own_kw)
    assert results.schedule.agreed_kw.equals(results.schedule.own_kw)
    assert "In 5 steps, an aggregator heard no go" in " ".join(verdict(summary))


@pytest.mark.slow
def test_a_lost_grant_leaves_the_plan_as_the_envelope_and_no_price(study, audit, monkeypatch):
    carry = Channel.carry

    def all_but_grants(channel, message, *wait):
        return None if getattr(message, "grant", None) else carry(channel, message, *wait)

    monkeypatch.setattr(Channel, "carry", all_but_grants)
    results = study()
    summary, schedule = results.summary, results.schedule
    assert (summary["unheard_days"], summary["fallback_days"]) == (1, 0)
    assert summary["compensation"] == summary["network_charges"] == 0
    assert schedule.envelope_kw.equals(schedule.agreed_kw)
    assert audit(results.folder, "--limits") == []


def test_dimmed_devices_that_hear_nothing_keep_their_floor(study):
    results = study(NIGHT, CUT, {"strategy": "dimming", "real_time.method": "uncontrolled"})
    assert results.dispatch.p_kw.max() == pytest.approx(4.2)
    assert results.links.missed_terms.sum() == 2


@pytest.mark.parametrize("links", [CUT, {"links.loss_pct": 50, "links.wait_rounds": 0}])
def test_dimmed_devices_that_hear_nothing_stay_within_their_envelope(study, links):
    rules = {"rules.dimming": {}, "rules.envelopes.import_kw": 4.5, "placement": "households"}
    results = study(NIGHT, links, {"strategy": "uncontrolled"}, rules)
    drawn = results.dispatch.merge(results.devices[["device", "household"]])
    drawn = drawn.merge(results.base_load, left_on=["time", "household"], right_on=["time", "load"])
    assert results.summary["unheard_steps"] > 2
    assert (drawn.p_kw_x + drawn.p_kw_y.clip(upper=4.5)).max() == pytest.approx(4.5)


def test_terms_that_were_lost_steer_nobody(study):
    deaf = study(CUT, {"strategy": "time_of_use", "rules.time_of_use.preset": "denmark"})
    assert deaf.dispatch.equals(study({"strategy": "price_only"}).dispatch)
    assert deaf.summary["network_charges"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["transactive", "capped", "dimming", "envelopes"])
def test_both_drivers_lose_the_same_messages(street, strategy):
    scenario = load_scenario(street, NIGHT | NEVER_TWICE | {"strategy": strategy, "seed": 3})
    results = run(scenario)
    assert_identical(finished(Simulation(scenario)), results)
    assert results.summary["messages"] > 0


@pytest.mark.slow
def test_a_resumed_run_loses_the_same_messages(street, tmp_path):
    def stop(done, total):
        if done == 26:
            raise KeyboardInterrupt

    hours = {"strategy": "capped", "time.days": None, "time.hours": 34}
    scenario = load_scenario(street, NEVER_TWICE | hours)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, tmp_path, progress=stop)
    assert_identical(run(scenario, tmp_path, resume=True), finished(Simulation(scenario)))


@pytest.mark.slow
def test_a_users_simulator_is_never_told_what_was_lost(street, tmp_path):
    log, guest = tmp_path / "heard.jsonl", Path(__file__).parents[1] / "simulators/faulty_guest.py"
    diary = f"diary(self, {json.dumps(str(log))}, {json.dumps(str(tmp_path / 'none'))})"
    own = {"start": f"%(python)s %(file)s %(addr)s '{diary}'", "file": str(guest)}
    results = run(load_scenario(street, NIGHT | CUT | {"aggregator.north.simulator": own}))
    heard = [json.loads(line) for line in log.read_text().splitlines()]
    signals = [messages["signal"] for messages in heard if "signal" in messages]
    assert [signal["phase"] for signal in signals[:4]] == ["commit", "agreed", "cap", "go"]
    assert not any("quote" in signal or any(signal.get("cap_kw", [])) for signal in signals)
    assert not np.any(signals[1]["grant"]["loss_price"])
    assert results.dispatch.empty


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"links.loss_pct": 101}, "links.loss_pct"),
        ({"links.delay_rounds": 0.5}, "links.delay_rounds"),
        (LOSSY | {"day_ahead.method": "central"}, r"Remove \[links\]"),
    ],
)
def test_links_that_cannot_be_are_refused(street, keys, said):
    with pytest.raises(InputError, match=said):
        load_scenario(street, keys)
