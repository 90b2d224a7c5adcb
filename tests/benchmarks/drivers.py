"""The cost of a run's steps alone: no imports, inputs, compiling or report.

A `warm_up` is a scenario that runs first, a day in hourly steps, so that kernels are loaded.
"""

from shutil import copytree

from measuring import measured, peak_mb

HOURLY = {"time.step_minutes": 60}


def _loaded(scenario, overrides, warm_up):
    import mosaik_nctc

    brief = mosaik_nctc.load_scenario(warm_up or scenario, overrides | HOURLY | {"time.days": 1})
    mosaik_nctc.run(brief)
    return mosaik_nctc.load_scenario(scenario, overrides)


def _require_sound(summary, scenario):
    assert summary["complete"]
    assert not summary["violation_steps"] or scenario.real_time.method == "uncontrolled"


def through_mosaik(scenario, overrides, folder, warm_up=None):
    """The memory is the peak of the whole, the report included."""
    import mosaik

    import mosaik_nctc

    loaded, run_world, costs = _loaded(scenario, overrides, warm_up), mosaik.World.run, []

    def timed(*arguments, **keywords):
        with measured() as cost:
            run_world(*arguments, **keywords)
        costs.append(cost)

    mosaik.World.run = timed
    _require_sound(mosaik_nctc.run(loaded, folder, force=True).summary, loaded)
    costs[0].peak_mb = peak_mb()
    return costs[0]


def in_simulation(scenario, overrides, folder, warm_up=None):
    import mosaik_nctc

    simulation = mosaik_nctc.Simulation(loaded := _loaded(scenario, overrides, warm_up))
    with measured() as cost:
        while not simulation.done:
            simulation.step()
    _require_sound(simulation.results().summary, loaded)
    copytree(simulation.results().folder, folder, dirs_exist_ok=True)
    return cost


NAMES = {through_mosaik: "through mosaik", in_simulation: "in Simulation"}
