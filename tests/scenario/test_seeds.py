import json
from pathlib import Path

import pytest

from mosaik_nctc import Simulation, load_scenario
from mosaik_nctc.parties.base_load import BaseLoad
from mosaik_nctc.parties.dso import DSO
from mosaik_nctc.parties.fleet import Fleet
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.simulation.setups import Start, setups

PURPOSES = ["placement", "behaviour", "prices", "weather", "dso"]


def draws(document, overrides):
    """What the parties hold of each purpose's random numbers."""
    fleets = [{"name": "cars", "evs": {"count": 4}}, {"name": "roofs", "pv": {"count": 4}}]
    fixed = {"time.start": "2024-06-15T10:00:00", "prices.level_per_kwh": 0.1}
    study = prepare(load_scenario(document, {"aggregator": fleets} | fixed | overrides))
    told = setups(study, Path(), Start())
    base_load = BaseLoad(told["BaseLoad"])
    base_load.begin_step(0)
    shaped = told["DSO"].grid.model_copy(update={"base_load": "feeder"})
    dso = DSO(told["DSO"].model_copy(update={"grid": shaped}))
    forecast = dso.grid.forecast(0, 1)[0].p_kw.tolist()
    dso.close()
    cars, roofs = (Fleet(told[f"Fleet-{own['name']}"]).bid().encode() for own in fleets)
    return {
        "placement": study.devices_table()["devices"]["bus"],
        "behaviour": (json.dumps(cars), base_load.meter().demand.p_kw.tolist()),
        "prices": tuple(getattr(study.prices, k).tolist() for k in ("day_ahead", "noise")),
        "weather": (json.dumps(roofs["bids"]), json.dumps(roofs["outlook"])),
        "dso": forecast,
    }


def test_a_seed_changes_its_own_draws_as_the_common_one_does_and_no_others(document):
    first, second = draws(document, {}), draws(document, {"seed": 0})
    for purpose in PURPOSES:
        assert first[purpose] != second[purpose]
        assert draws(document, {f"seeds.{purpose}": 0}) == first | {purpose: second[purpose]}


def test_a_reset_leaves_a_pinned_seed_pinned(document):
    simulation = Simulation(document | {"strategy": "uncontrolled", "seeds": {"placement": 3}})
    results = []
    for seed in (1, 2):
        simulation.reset(seed)
        while not simulation.done:
            simulation.step()
        results.append(simulation.results())
    first, second = results
    assert first.devices.bus.tolist() == second.devices.bus.tolist()
    assert first.market.day_ahead_price.tolist() != pytest.approx(second.market.day_ahead_price)
