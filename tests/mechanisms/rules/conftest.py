import pytest

from mosaik_nctc import Simulation, load_scenario

MIXED = {
    "aggregator.north.heat_pumps": {"count": 6, "max_kw": 5.0},
    "aggregator.south.batteries.count": 3,
    "aggregator.south.pv": {"count": 30, "peak_kw": 10},
    "weather.cloudiness": 0.0,
    "grid.v_max_pu": 1.06,
}


@pytest.fixture(scope="session")
def ruled(street):
    """Runs the street under a strategy, with all kinds of device if `mixed`."""

    def run(strategy, changes=None, mixed=False):
        overrides = {"strategy": strategy} | (MIXED if mixed else {}) | (changes or {})
        simulation = Simulation(load_scenario(street, overrides))
        while not simulation.done:
            simulation.step()
        return simulation.results()

    return run


@pytest.fixture(scope="session")
def household_kw():
    """Steps by households: the own load, and that with the devices."""

    def of(results):
        own_kw = results.base_load.pivot(index="time", columns="load", values="p_kw")
        rows = results.dispatch.join(results.devices.set_index("device").household, on="device")
        device_kw = rows.pivot_table("p_kw", "time", "household", "sum")
        return own_kw, own_kw + device_kw.reindex_like(own_kw).fillna(0)

    return of
