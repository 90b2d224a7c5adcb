import pytest

from mosaik_nctc import Simulation, load_scenario, run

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

    def finished(strategy, changes=None, mixed=False):
        overrides = {"strategy": strategy} | (MIXED if mixed else {}) | (changes or {})
        simulation = Simulation(load_scenario(street, overrides))
        while not simulation.done:
            simulation.step()
        return simulation.results()

    return finished


@pytest.fixture
def resumed(street, tmp_path):
    """Runs the street on mosaik, with a stop on the second day."""

    def stop(done, total):
        if done == 30:
            raise KeyboardInterrupt

    def of(overrides):
        scenario = load_scenario(street, overrides)
        with pytest.raises(KeyboardInterrupt):
            run(scenario, tmp_path, progress=stop)
        return run(scenario, tmp_path, resume=True)

    return of


@pytest.fixture(scope="session")
def household_kw():
    """Steps by households: the own load, and that with the devices."""

    def of(results):
        own_kw = results.base_load.pivot(index="time", columns="load", values="p_kw")
        rows = results.dispatch.join(results.devices.set_index("device").household, on="device")
        device_kw = rows.pivot_table("p_kw", "time", "household", "sum")
        return own_kw, own_kw + device_kw.reindex_like(own_kw).fillna(0)

    return of
