"""One of our parties alone, among a stranger's."""

import json
import runpy
import sys

import jsonschema
import mosaik_api_v3
import numpy as np
import pytest
from mosaik.starters import PythonStarter

from mosaik_nctc import ConvergenceError, InputError, add_party, load_scenario, run
from mosaik_nctc.simulators.schema import message_schema
from tests.replay.folder import Folder
from tests.replay.power_flow import Flows

WORLD = {"time_resolution": 3600, "max_loop_iterations": 1000}
SLOTS = 14
UNSURE = {"impedance_bias_pct": -10, "metered_share_pct": 50, "risk_pct": 1}
ONE_CAR = {
    "time.days": None,
    "time.hours": 2,
    "aggregator": [{"name": "north", "evs": {"at": ["house1"], "charger_kw": 40}}],
}


@pytest.mark.slow
def test_a_strangers_parties_around_our_dso_reach_a_schedule_that_holds_in_bare_opendss(
    scripts, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "argv", [str(scripts / "dso_alone.py"), str(tmp_path)])
    script = runpy.run_path(sys.argv[0], run_name="__main__")
    power = json.loads((tmp_path / "power.json").read_text())
    # This run only supplies the base load and the cars' places.
    run(load_scenario(script["scenario"], {"strategy": "uncontrolled"}), tmp_path / "places")
    folder = Folder(tmp_path / "places")
    places = folder.devices[["aggregator", "connection_name"]]

    def per_car(key):
        kw = 0 * folder.device_kw
        for car, at in places.iterrows():
            sharing = (places == at).all(axis=1).sum()
            kw[car] = np.array(power[at.aggregator][at.connection_name][key][:24]) / sharing
        return kw

    for kw in map(per_car, ("plan_kw", "p_kw")):
        flows = Flows(folder, kw)
        assert not flows.violation(1).any()
        assert flows.v_pu[6:19][kw.sum(axis=1)[6:19] > 1].min() < 0.955  # the floor binds
        assert list(kw.sum()) == pytest.approx([20] * 38, abs=1e-3)


def all_three(b, scenario):
    with b.world.group():
        dso, coordinator = (add_party(b.world, scenario, role) for role in ("DSO", "Coordinator"))
        own = {n: add_party(b.world, scenario, "Aggregator", n).entity for n in dso.setups}
    for name, aggregator in own.items():
        b.world.connect(aggregator, dso.entity, "offer")
        b.world.connect(aggregator, coordinator.entity, "offer")
        b.world.connect(coordinator.desks[name], aggregator, "signal", weak=True)
    b.world.connect(dso.entity, coordinator.entity, "answer")
    b.world.connect(coordinator.entity, dso.entity, "signal", weak=True)
    return dso, own


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"dso": UNSURE, "day_ahead.tolerance": 0.01}])
def test_three_single_parties_dispatch_as_a_whole_run_does(bench, street, keys):
    b = bench(**WORLD)
    scenario = load_scenario(street, {"time.days": None, "time.hours": 26} | keys)
    dso, aggregators = all_three(b, scenario)
    offers = b.read(aggregators["north"], "offer")
    b.run(dso.until)
    whole = run(scenario)
    market = whole.market.query("aggregator == 'north'")
    assert len(whole.caps) and whole.summary["rounds"] > 1
    drawn_kw = [sum(offer["request"]["power_kw"]) for offer in offers.values()]
    assert drawn_kw == pytest.approx(list(market.consumed_kwh), abs=1e-4)
    assert list(dso.planning_prices) == [0, 24]
    assert dso.planning_prices[24][:2] == list(market.day_ahead_price[24:])


def test_a_single_coordinator_without_agreement_raises(bench, street):
    b = bench(**WORLD)
    all_three(b, load_scenario(street, {"day_ahead.max_rounds": 1}))
    with pytest.raises(ConvergenceError, match="no agreement in 1 rounds"):
        b.run(1)


class Script(mosaik_api_v3.Simulator):
    """It says its first lines as the run starts, and the next whenever it hears something."""

    def __init__(self, lines, heard):
        model = {"public": True, "params": [], "attrs": ["heard", "offer", "answer", "signal"]}
        super().__init__({"type": "event-based", "models": {"Script": model}})
        self.lines, self.heard = iter(lines), heard

    def create(self, num, model):
        return [{"eid": "script", "type": model}]

    def step(self, time, inputs, max_advance):
        self.heard += inputs.get("script", {}).get("heard", {}).values()
        self.said = {attr: {"step": time} | own for attr, own in next(self.lines, {}).items()}

    def get_data(self, outputs):
        return {"script": self.said}


@pytest.fixture
def converse(bench, street):
    def talk(role, *lines):
        b, heard, scenario = bench(**WORLD), [], load_scenario(street, ONE_CAR)
        with b.world.group():
            ours = add_party(b.world, scenario, role, "north" if role == "Aggregator" else None)
            starter = PythonStarter(Script, args=(lines, heard))
            script = b.world.start(starter, sim_id="Stranger").Script()
        takes, gives = {
            "DSO": (["offer", "signal"], "answer"),
            "Coordinator": (["offer", "answer"], "signal"),
            "Aggregator": (["signal"], "offer"),
        }[role]
        b.world.connect(script, ours.entity, *takes, weak=True)
        b.world.connect(ours.desks.get("north", ours.entity), script, (gives, "heard"))
        b.world.set_initial_event("Stranger")
        b.run(ours.until)
        return heard

    return talk


def row(value, slots=SLOTS):
    return [[value] * slots]


def offer(phase, kw=40.0, **changes):
    own = {"proposal": {"connections": ["house1.1.4"], "size_kw": [40], "power_kw": row(kw)}}
    if phase == "dispatch":
        own = {"request": {"power_kw": [kw], "firm_kw": [kw]}}
    return {"offer": {"aggregator": "north", "phase": phase, **own, **changes}}


def signal(phase, slots=SLOTS, stiffness=0.1):
    return {"signal": {"phase": phase, "quote": {"price": row(0.0, slots), "stiffness": stiffness}}}


def answer(phase, **content):
    return {"answer": {"phase": phase, **content}}


def reply(connection="house1.1.4", slots=SLOTS):
    return {"connections": [connection], "accepted_kw": row(1.0, slots), "ac_ok": False}


PLAN, COMMIT, DISPATCH = offer("plan"), offer("commit"), offer("dispatch")


def test_our_dso_cuts_a_plan_and_a_request_that_do_not_hold_in_published_words(converse):
    heard = replied, granted, capped = converse("DSO", PLAN, COMMIT, DISPATCH)
    assert not replied["reply"]["ac_ok"]
    assert 0 < np.max(granted["grants"]["north"]["plan_kw"]) < 39
    assert 0 < capped["caps_kw"]["north"][0] < 39
    schema = message_schema()["properties"]["answer"]
    for message in heard:
        jsonschema.validate(message, schema)
        assert message.keys() <= schema["properties"].keys()


@pytest.mark.parametrize(
    ("role", "lines", "message"),
    [
        ("DSO", [DISPATCH], "Stranger sent a bad `offer`: phase: it must be 'plan' now"),
        ("DSO", [offer("plan", aggregator="west")], r"one of \['north'\], not 'west'"),
        ("DSO", [offer("plan", 50.0)], "exceeds the devices' ratings by 10 kW"),
        ("DSO", [PLAN], "no offers in the phase 'commit' by the end of step 0"),
        ("DSO", [PLAN, PLAN], "none reached the DSO with this round's offers"),
        ("DSO", [PLAN, PLAN | {"signal": {"phase": "round"}}], "quote.price: it is required"),
        ("DSO", [offer("plan", -7.0)], "can feed in by 7 kW. Drawing is positive"),
        ("DSO", [PLAN, COMMIT, offer("dispatch", -7.0)], "request.power_kw: .* can feed in by 7"),
        ("DSO", [PLAN, PLAN | signal("round", 3)], r"quote.price: its shape must be \(1, 14\)"),
        ("DSO", [PLAN, COMMIT | signal("commit")], "did not have `ac_ok`"),
        ("DSO", [PLAN, offer("commit", 1.0)], "differs from the plan agreed"),
        ("DSO", [PLAN, COMMIT, DISPATCH, DISPATCH], "breaks the DSO's cap"),
        ("Coordinator", [answer("plan")], "no offer from north when the DSO answered"),
        ("Coordinator", [PLAN | answer("plan")], "reply.accepted_kw: it is required"),
        ("Coordinator", [PLAN | answer("commit")], "`answer`: phase: it must be 'plan' now"),
        ("Coordinator", [PLAN | answer("plan", reply=reply("x"))], "reply.connections: it must"),
        ("Aggregator", [], "heard no signal in answer to its offer in the phase 'plan' of step 0"),
        ("Aggregator", [signal("go")], "it must be 'round' or 'commit' now, not 'go'"),
        ("Aggregator", [signal("round", stiffness=0)], "quote.stiffness: it must be positive"),
    ],
)
def test_a_message_out_of_turn_or_shape_is_named(converse, role, lines, message):
    with pytest.raises(InputError, match=message):
        converse(role, *lines)


@pytest.mark.parametrize(
    ("arguments", "overrides", "message"),
    [
        (["Feeder"], {}, "must be one of DSO, Coordinator, Aggregator"),
        (["Aggregator", "nort"], {}, r"\(north, south\), not 'nort'"),
        (["DSO", "north"], {}, "only an Aggregator has a name"),
        (["DSO"], {"strategy": "envelopes"}, r"cannot follow \[rules.envelopes\]"),
        (["DSO"], {"day_ahead.method": "central"}, "cannot follow day_ahead.method"),
        (["DSO"], {"links.loss_pct": 5}, r"cannot follow \[links\]"),
        (["DSO"], {"day_ahead.max_rounds": 2000}, "max_loop_iterations=2030"),
    ],
)
def test_what_a_single_party_cannot_be_is_refused(bench, street, arguments, overrides, message):
    with pytest.raises(InputError, match=message):
        add_party(bench(**WORLD).world, load_scenario(street, overrides), *arguments)


def test_a_party_without_a_scenario_says_how_to_build_it(bench):
    world = bench(config={"DSO": {"python": "mosaik_nctc.simulators:DSO"}}).world
    with pytest.raises(InputError, match=r"DSO\(\) is built from a scenario.*add_party"):
        world.start("DSO").DSO()
