from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_nctc import load_scenario
from mosaik_nctc.devices.placement import AT_BUS, PlacementSettings, Site, place
from mosaik_nctc.simulation.prepare import prepare


def house(name, load_kw=1.0):
    """With three phases, so that a connection tells the phase too."""
    return Site(name, name, load_kw, 3, f"{name}.123", tuple(f"{name}.{n}" for n in "123"))


def lane(houses):
    return [house(f"h{k}", k % 4) for k in range(houses)]


def spread(sites, seed, *fleets):
    tables = [own if isinstance(own, dict) else {"count": own} for own in fleets]
    asked = {str(k): (PlacementSettings(**own), own["count"]) for k, own in enumerate(tables)}
    placed = place(asked, sites, np.random.default_rng(seed), rule="households")
    return [[connection for _, connection in own] for own in placed.values()]


def per_load(fleets):
    return Counter(name.partition(".")[0] for own in fleets for name in own)


@settings(max_examples=60, derandomize=True)
@given(st.integers(1, 12), st.lists(st.integers(0, 20), min_size=1, max_size=5), st.data())
def test_households_fill_evenly_and_one_more_device_only_adds_a_place(houses, counts, data):
    seed, grows = data.draw(st.integers(0, 99)), data.draw(st.integers(0, len(counts) - 1))
    sites, more = lane(houses), [n + (k == grows) for k, n in enumerate(counts)]
    before, after = spread(sites, seed, *counts), spread(sites, seed, *more)
    held = [per_load(before)[site.load] for site in sites]
    assert max(held) - min(held) <= 1
    assert per_load(before) <= per_load(after)
    kept = len(counts) if len(counts) <= 2 or grows == len(counts) - 1 else 2
    assert [own[:n] for own, n in zip(after, counts, strict=True)][:kept] == before[:kept]


def test_a_newcomer_moves_few_devices_of_a_third_aggregator():
    sites, moved = lane(55), []
    for seed in range(20):
        before, after = (spread(sites, seed, first, 15, 15)[2] for first in (15, 16))
        moved.append(np.sum(np.array(before) != after))
    assert np.mean(moved) < 1.5


def test_every_household_and_phase_is_as_likely_to_come_first():
    first = Counter(spread(lane(4), seed, 1)[0][0] for seed in range(600))
    assert len(first) == 12
    assert max(abs(times - 50) for times in first.values()) < 4 * 50**0.5


def test_a_large_load_stands_for_many_households_and_a_generator_or_bare_bus_for_none():
    sites = [house("empty", 0), house("flats", 60), house("sun", -3), house(f"{AT_BUS}7", 0)]
    (placed,) = spread(sites, 0, 13)
    assert per_load([placed]) == {"empty": 1, "flats": 12}
    assert [placed.count(f"flats.{phase}") for phase in "123"] == [4, 4, 4]


@pytest.mark.parametrize("other", [{"at": ["h1", "h2"]}, {"loads": ["h1", "h2"]}])
def test_counted_devices_leave_room_for_those_with_less_choice(other):
    for seed in range(5):
        assert set(per_load(spread(lane(6), seed, 4, other | {"count": 2})).values()) == {1}


def test_more_devices_leave_the_others_their_places_habits_and_buildings(street):
    def prepared(count):
        evs = {"count": count, "v2g_share_pct": 50, "surprise_share_pct": 30, "km_surprise_pct": 9}
        north = {"evs": evs, "heat_pumps": {"count": count}, "pv": {"count": count}}
        changes = {f"aggregator.north.{key}": table for key, table in north.items()}
        return prepare(load_scenario(street, changes | {"placement": "households"}))

    def starts(few, many):
        if isinstance(few, dict):
            return all(starts(few[key], many[key]) for key in few if key != "count")
        return few == (many[: len(few)] if isinstance(few, list) else many)

    few, many = prepared(7), prepared(40)
    tables = [run.devices_table()["devices"] for run in (few, many)]
    places = [set(zip(table["device"], table["bus"], strict=True)) for table in tables]
    assert places[0] < places[1]
    assert all(
        starts(few.devices[name].private, many.devices[name].private) for name in few.devices
    )
    allowed = np.array(many.devices["north"].private["ev"]["discharge"]["depth_kwh"]) > 0
    assert abs(allowed.sum() - 20) <= 2
