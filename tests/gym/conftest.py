import pytest

from mosaik_nctc import load_scenario

EVERY_KIND = {
    "evs": {"count": 6, "v2g_share_pct": 50, "min_current_a": 6},
    "heat_pumps": {"count": 3},
    "batteries": {"count": 2},
    "pv": {"count": 2},
}


@pytest.fixture
def evening(street):
    """Gives the street from a January evening on, where `north` has these devices."""

    def load(overrides=None, devices=EVERY_KIND):
        rival = {"name": "south", "evs": {"count": 14}}
        base = {
            "time.start": "2024-01-15T16:00:00",
            "time.hours": 5,
            "aggregator": [{"name": "north", **devices}, rival],
            "strategy": "uncontrolled",
        }
        return load_scenario(load_scenario(street, base), overrides)

    return load


@pytest.fixture(scope="session")
def play():
    """Gives an episode's observations, rewards and infos. The default agent is the baseline."""

    def episode(env, agent=lambda seen, info: info["baseline_action"], **reset):
        (seen, info), done = env.reset(**reset), False
        observations, rewards, infos = [seen], [], [info]
        while not done:
            seen, reward, done, truncated, info = env.step(agent(seen, info))
            assert not truncated and seen in env.observation_space
            observations.append(seen)
            rewards.append(reward)
            infos.append(info)
        return observations, rewards, infos

    return episode
