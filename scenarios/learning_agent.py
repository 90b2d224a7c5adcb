"""A learner in plain NumPy: it finds by trial when cars should wait. It needs the extra `gym`.

python learning_agent.py
"""

import numpy as np

import mosaik_nctc
from mosaik_nctc.gym import AggregatorEnv

TRAINING_SEEDS, TEST_SEEDS, TRIALS = (1, 2), range(101, 107), 10
ON_ARRIVAL = np.zeros(3)


def act(seen, weights):
    """Full power, less a weighted sum of three reasons to wait. Steps are hours."""
    price, hours = seen["energy_price"], seen["departure_hours"]
    staying = np.arange(len(price)) < np.maximum(hours, 1)[:, None]
    usual = staying @ price / staying.sum(1)
    reasons = [np.ones_like(usual), price[0] / usual - 1, seen["regulating_gap"] / usual]
    has_time = hours - seen["need_kwh"] / seen["rating_kw"] > 2
    return np.clip(1 - has_time * (weights @ reasons), 0, 1)


def mean_reward(env, policy, seeds):
    total = 0.0
    for seed in seeds:
        (seen, info), done = env.reset(seed=seed), False
        while not done:
            seen, reward, done, _, info = env.step(policy(seen, info))
            total += reward
    return total / len(seeds)


def train(env):
    """Hill climbing from charging on arrival: try a random step, and keep it if it earns more."""

    def score(weights):
        return mean_reward(env, lambda seen, _: act(seen, weights), TRAINING_SEEDS)

    rng, weights, best = np.random.default_rng(0), ON_ARRIVAL, score(ON_ARRIVAL)
    for _ in range(TRIALS):
        tried = weights + rng.normal(0, 1.5, 3)
        if (reward := score(tried)) > best:
            weights, best = tried, reward
    return weights


def street(strategy):
    overrides = {"time.step_minutes": 60, "seeds.placement": 1, "strategy": strategy}
    return AggregatorEnv(mosaik_nctc.load_scenario("four-wire", overrides), "north")


if __name__ == "__main__":
    env = street("capped")
    weights = train(env)
    rewards = {
        "learner": mean_reward(env, lambda seen, _: act(seen, weights), TEST_SEEDS),
        **{
            name: mean_reward(street(name), lambda _, info: info["baseline_action"], TEST_SEEDS)
            for name in ("capped", "price_capped")
        },
    }
    for name, reward in rewards.items():
        print(f"{name}: {reward:.2f} EUR a day")
