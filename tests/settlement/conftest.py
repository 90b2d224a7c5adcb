import pytest

from mosaik_nctc import Simulation, load_scenario


@pytest.fixture(scope="session")
def simulate():
    """Runs a scenario in the plain loop. `act` gives a step's actions from its observation."""

    def results(scenario, overrides, act=lambda seen: None):
        simulation = Simulation(load_scenario(scenario, overrides))
        while not simulation.done:
            simulation.step(act(simulation.observe()))
        return simulation.results()

    return results
