"""The screen against feeders that were compiled anew, and its choice against every other."""

from contextlib import closing

import numpy as np
import pytest

from mosaik_nctc import load_scenario
from mosaik_nctc.grid.connections import survey
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.scenario.plan_settings import PlanSettings
from mosaik_nctc.studies.plan.catalogue import catalogue_of
from mosaik_nctc.studies.plan.cheapest import cheapest
from mosaik_nctc.studies.plan.screen import Screen, Snapshot
from mosaik_nctc.studies.plan.upgrades import Offers, changed, cost_of
from tests.small_plans import combinations, small_street


def screened(grid, settings):
    """A screen with a device at each load."""
    with Circuit(grid) as circuit:
        offers = Offers(circuit, settings, catalogue_of(settings, "EUR"))
        sites, offered = survey(circuit)
        own_kw = np.array([load.p_kw for load in circuit.loads])
    demand = Demand(clock_hour=0, p_kw=own_kw, q_kvar=0.2 * own_kw, generation=np.zeros(0))
    return Screen(grid, [offered[site.connection] for site in sites]), offers.upgrades, demand


def screen_and_best(folder, seed):
    """The cost of what it finds for an evening and a sunny noon, and the least that holds."""
    scenario, rng = load_scenario(small_street(folder, seed)), np.random.default_rng(seed)
    screen, upgrades, demand = screened(scenario.grid, scenario.plan)
    evening, noon = rng.uniform(0, [20, 20, 20, 5]), -rng.uniform(0, [25, 25, 25, 4])
    snapshots = [Snapshot(demand, kw, 0 * kw) for kw in (evening, noon)]
    with closing(screen.circuit):
        works, holds = cheapest(screen, upgrades, snapshots, ())
        assert holds == (screen.worst(works, snapshots).max() <= 0)
        found = cost_of(works) if holds else np.inf
        cheaper = combinations(upgrades, found)
        held = (cost_of(own) for own in cheaper if screen.worst(own, snapshots).max() <= 0)
        return found, next(held, found)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_choice_costs_little_more_than_the_best_of_all(tmp_path, seed):
    found, best = screen_and_best(tmp_path, seed)
    assert 0 < found <= 1.1 * best


@pytest.mark.slow
def test_an_engine_that_was_edited_in_place_agrees_with_a_new_one(street):
    grid, rng = load_scenario(street).grid, np.random.default_rng(0)
    screen, upgrades, demand = screened(grid, PlanSettings())
    assert {upgrade.kind for upgrade in upgrades} == {"tap", "phase", "transformer", "cable"}
    works, device_kw = (), rng.uniform(0, 7, len(demand.p_kw))
    for _ in range(6):
        works = works[::2]
        for kind in ["tap", "transformer", *["phase", "cable"] * 5]:
            own = [upgrade for upgrade in upgrades if upgrade.kind == kind]
            works = changed(works, (new := own[rng.integers(len(own))]).slot, new)
        (rows,) = screen.excess(works, [Snapshot(demand, device_kw, 0 * device_kw)])
        edits = [edit for upgrade in works for edit in upgrade.edits]
        with Circuit(grid.model_copy(update={"edit": edits})) as circuit:
            sites, offered = survey(circuit)
            flow = PowerFlow(circuit, [offered[site.connection] for site in sites])
            state = flow.solve(demand, device_kw, (), act=False)
            overloaded = circuit.ratings.conductors_pct() > 100
        floors = len(state.v_pu)
        assert sorted(0.95 - 0.1 * rows[:floors]) == pytest.approx(sorted(state.v_pu), abs=1e-6)
        assert ((rows[2 * floors :] > 0) == overloaded).all()
    screen.circuit.close()
