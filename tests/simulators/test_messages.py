"""Every call that mosaik makes in a run of two days, overheard on its way."""

import json
from copy import deepcopy
from pathlib import Path

import jsonschema
import pytest
from mosaik.proxies import LocalProxy

import mosaik_nctc
from mosaik_nctc.simulation import mosaik_world
from mosaik_nctc.simulation.mosaik_world import wire
from mosaik_nctc.simulators.schema import message_schema

SCHEMA = Path(__file__).parents[2] / "docs" / "messages.schema.json"


@pytest.fixture(scope="module")
def overheard(street):
    """The results, and per call: the party, the method, what passed, and a copy made then."""
    calls, names, send = [], {}, LocalProxy.send

    async def tapped(proxy, request):
        method, args, kwargs = request
        if method == "init":
            names[proxy] = args[0]
        elif method in ("create", "step"):
            passed = (
                kwargs if method == "create" else {"time": args[0], "inputs": deepcopy(args[1])}
            )
            calls.append((names[proxy], method, passed, deepcopy(passed)))
        result = await send(proxy, request)
        if method == "get_data":
            for sent in (own for own in result.values() if isinstance(own, dict)):
                calls.append((names[proxy], method, sent, deepcopy(sent)))
        elif method == "step":
            calls.append((names[proxy], "next", result - args[0], result - args[0]))
        return result

    scenario = mosaik_nctc.load_scenario(street, {"time.days": None, "time.hours": 38})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LocalProxy, "send", tapped)
        # As in a user's world, where messages are plain JSON.
        patch.setattr(mosaik_world, "wire", lambda *arguments, own_world: wire(*arguments))
        return mosaik_nctc.run(scenario), calls


def received(calls, party):
    """The time, attribute, sender and message of all that a party was given."""
    for name, method, passed, _ in calls:
        if name == party and method == "create":
            yield -1, "setup", "", passed["setup"]
        elif name == party and method == "step":
            for attrs in passed["inputs"].values():
                for attr, senders in attrs.items():
                    yield from ((passed["time"], attr, *sent) for sent in senders.items())


def leaves(value):
    """Every key and value inside a message."""
    if isinstance(value, dict):
        return set(value).union(*map(leaves, value.values()))
    return set().union(*map(leaves, value)) if isinstance(value, list | tuple) else {value}


def heard_by(calls, party):
    return set().union(*(leaves(message) for *_, message in received(calls, party)))


@pytest.mark.parametrize("party", ["DSO", "Coordinator"])
def test_no_devices_data_reaches_the_dso_or_the_coordinator(overheard, party):
    results, calls = overheard
    private = set(results.devices.device) | {"device", "bids", "outlook", "disclosure", "private"}
    for name in ("north", "south"):
        for _, attr, _, bid in received(calls, f"Aggregator-{name}"):
            if attr == "bid":
                own = bid["bids"]["ev"]
                # A need that one step can meet may become the connection's power, which is told.
                needs = {kwh for kwh in own["need_kwh"] if kwh > results.devices.max_kw.max()}
                numbers = {*needs, *own["response"], *own["departure_hours"]}
                private |= {x for x in numbers if round(x, 6) != x}  # 7.4 hours is also a rating
    assert len(private) > 200
    assert private & heard_by(calls, party) == set()
    senders = {
        (attr, sender.split(".")[0].split("-")[0]) for _, attr, sender, _ in received(calls, party)
    }
    allowed = {
        "DSO": {("signal", "Coordinator"), ("metering", "BaseLoad"), ("taps", "Feeder")},
        "Coordinator": {("answer", "DSO")},
    }
    assert senders == allowed[party] | {("setup", ""), ("offer", "Aggregator")}


@pytest.mark.parametrize(("name", "rival"), [("north", "south"), ("south", "north")])
def test_an_aggregator_hears_nothing_of_the_network_or_a_rival(overheard, name, rival):
    results, calls = overheard
    devices = results.devices
    own = set(devices.connection_name[devices.aggregator == name])
    secret = {rival, "grid", "feeder", "demand", "positions", "accepted_kw", "proposal", "request"}
    secret |= (
        set(devices.device[devices.aggregator == rival]) | set(results.voltages.connection) - own
    )
    secret |= set(results.voltages.v_pu) | set(results.base_load.p_kw)
    secret |= set(results.base_load.load) - set(devices.household[devices.aggregator == name])
    said = {who: set() for who in (name, rival)}
    for _, attr, _, offer in received(calls, "Coordinator"):
        if attr == "offer":
            said[offer["aggregator"]] |= leaves(
                offer.get("proposal", offer.get("request"))["power_kw"]
            )
    # Both may be granted the same envelope, and the rival may then offer just that.
    original = said[rival] - said[name] - heard_by(calls, f"Aggregator-{rival}")
    offered = {kw for kw in original if round(kw, 6) != kw}
    assert len(offered) > 200
    assert (secret | offered) & heard_by(calls, f"Aggregator-{name}") == set()
    for _, attr, sender, message in received(calls, f"Aggregator-{name}"):
        assert sender in ("", f"Fleet-{name}.Fleet", f"Coordinator.desk-{name}")
        if attr == "signal" and "quote" in message:
            assert len(message["quote"]["price"]) == len(own)


def test_every_message_survives_json_and_is_never_changed_after_sending(overheard):
    _, calls = overheard

    def plain(value):
        if isinstance(value, dict):
            return {key: plain(inner) for key, inner in value.items()}
        return [plain(inner) for inner in value] if isinstance(value, list | tuple) else value

    assert sum(method == "get_data" for _, method, _, _ in calls) > 500
    for party, method, passed, copy in calls:
        assert passed == copy, (party, method)
        assert json.loads(json.dumps(passed, allow_nan=False)) == plain(passed), (party, method)


def test_no_event_arrives_twice(overheard):
    """mosaik repeats old events to an entity that also has an input that holds."""
    _, calls = overheard
    events = [(time, attr, m) for time, attr, _, m in received(calls, "DSO") if time >= 0]
    assert all(message["step"] == time for time, attr, message in events if attr != "taps")
    assert [time for time, attr, _ in events if attr == "metering"] == list(range(38))


def test_every_step_names_the_next(overheard):
    """Without one, the run time of a loop grows quadratically on mosaik 3.6."""
    assert {ahead for _, method, ahead, _ in overheard[1] if method == "next"} == {1}


def test_the_published_schema_is_current():
    again = "Run: python -m mosaik_nctc.simulators.schema > docs/messages.schema.json"
    assert json.loads(SCHEMA.read_text()) == message_schema(), again


def test_the_schema_fits_a_runs_messages_and_has_room_for_more(overheard):
    schema = json.loads(SCHEMA.read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    fits = jsonschema.Draft202012Validator(schema).is_valid
    latest = {
        (attr, message.get("phase"), *message): message
        for party in ("Aggregator-north", "Fleet-north", "Coordinator")
        for _, attr, _, message in received(overheard[1], party)
        if attr not in ("setup", "answer", "drawn")  # no simulator of a user gets these
    }
    assert {key[0] for key in latest} == {"bid", "signal", "offer", "award"}
    for (attr, *_), message in latest.items():
        assert fits({attr: message | {"a_later_field": 1}})
        assert not fits({attr: message | {"step": "one"}})
    assert not fits({"bid": {"step": 0, "bids": {"ev": {"device": [0], "target_kw": [1.0]}}}})
