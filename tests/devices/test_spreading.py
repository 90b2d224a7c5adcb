from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc import InputError
from mosaik_nctc.devices.placement import PlacementSettings, Site, place


def house(name, load_kw=1.0):
    return Site(name, name, load_kw, 1, f"{name}.1", ())


def spread(sites, seed=0, **fleets):
    asked = {key: (PlacementSettings(**table), table["count"]) for key, table in fleets.items()}
    placed = place(asked, sites, np.random.default_rng(seed))
    return {key: [connection for _, connection in own] for key, own in placed.items()}


@given(
    st.lists(st.floats(0.1, 50), min_size=1, max_size=12), st.integers(1, 60), st.integers(0, 99)
)
def test_each_load_gets_its_share_rounded_up_or_down(loads_kw, count, seed):
    sites = [house(f"h{k}", kw) for k, kw in enumerate(loads_kw)]
    found = Counter(spread(sites, seed, a={"count": count})["a"])
    for site in sites:
        assert abs(found[site.connection] - count * site.load_kw / sum(loads_kw)) < 1 + 1e-9


def test_two_fleets_fill_a_street_without_sharing_a_house():
    placed = spread([house(f"h{k}") for k in range(55)], a={"count": 28}, b={"count": 27})
    assert len({*placed["a"], *placed["b"]}) == 55


def test_small_chargers_take_turns_on_the_phases_of_a_three_phase_load():
    farm = Site("farm", "f", 9.0, 3, "f.1.2.3", ("f.1", "f.2", "f.3"))
    placed = spread([farm], a={"count": 6}, b={"count": 1, "phases": 3})
    assert Counter(placed["a"]) == {"f.1": 2, "f.2": 2, "f.3": 2}
    assert placed["b"] == ["f.1.2.3"]


def test_patterns_narrow_and_exclude():
    sites = [house("house1"), house("house2"), house("shop")]
    placed = spread(sites, a={"count": 3, "loads": ["House*", "!house2"]})
    assert placed["a"] == ["house1.1"] * 3


def test_a_misspelt_load_is_named_with_the_nearest():
    with pytest.raises(InputError, match=r"a\.at: .*'huose1'.*'house1'"):
        spread([house("house1")], a={"count": 1, "at": ["huose1"]})
