"""An episode of the Gymnasium environment, with its `reset`, against a bare day."""

from shutil import copytree

import bare
from drivers import HOURLY
from measuring import apart, compared, measured, median, scenario_file


def _episode(env, seed):
    """The agent departs from the baseline in every step, as a learner would."""
    with measured() as cost:
        (_, info), done = env.reset(seed=seed), False
        while not done:
            _, _, done, _, info = env.step(0.99 * info["baseline_action"])
    return cost


def _beside_bare_days(overrides, folder, repeats):
    """In turns, so that both meet the same machine. The first episode loads the kernels."""
    from mosaik_nctc import load_scenario
    from mosaik_nctc.gym import AggregatorEnv

    env, pairs = AggregatorEnv(load_scenario(scenario_file("european_lv"), overrides), "north"), []
    _episode(env, 0)
    for seed in range(1, 1 + repeats):
        cost, results = _episode(env, seed), env.results()
        assert results.summary["complete"] and results.summary["delivered_kwh"] > 100
        pairs.append((cost, bare.replay(copytree(results.folder, folder / str(seed)))))
    return [median(costs) for costs in zip(*pairs, strict=True)]


def street(small, folder):
    for strategy in ("uncontrolled", "price_only"):
        overrides = {"strategy": strategy} | (HOURLY if small else {})
        costs = apart(_beside_bare_days, overrides, folder / strategy, 1 if small else 5)
        yield compared(f"an episode under {strategy} / a bare day", *costs, most=12)
