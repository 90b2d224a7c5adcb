import numpy as np
import pandas as pd
import pytest

from mosaik_nctc import InputError, Simulation, load_scenario, run
from mosaik_nctc.mechanisms.customers import Customers
from mosaik_nctc.mechanisms.dimming import floors

CROWDED = {"aggregator.*.evs.count": 35}


def household(*devices):
    kinds, ratings_kw = zip(*devices, strict=True)
    zeros = np.zeros(len(kinds), int)
    return Customers(
        ["c"],
        ["h"],
        zeros[:1],
        list(kinds),
        list(kinds),
        {},
        zeros,
        zeros,
        np.array(ratings_kw),
        zeros,
    )


@pytest.mark.parametrize(
    ("devices", "shared_kw"),
    [
        ([("ev", 11), ("heat_pump", 9), ("battery", 10)], 10.5),
        ([("ev", 11), ("heat_pump", 20), ("battery", 10)], 14.3),
        ([("ev", 11), ("heat_pump", 3), ("pv", 0)], 4.2),
        ([("ev", 11), ("heat_pump", 3), ("heat_pump", 3)], 4.2 * 1.8),
        ([("ev", 11)] * 12, 4.2 + 11 * 0.45 * 4.2),
    ],
)
def test_devices_behind_an_energy_manager_share_the_law_s_floor(devices, shared_kw):
    assert floors(household(*devices), 4.2, True).floor_kw == pytest.approx([shared_kw])


def test_alone_each_device_has_its_own_floor():
    found = floors(household(("ev", 11), ("ev", 4.2), ("heat_pump", 20)), 4.2, False)
    assert found.covered.tolist() == [True, False, True]
    assert found.floor_kw[found.group] == pytest.approx([4.2, 8])


def asked_and_drawn(street, changes):
    """By step and device, in kW."""
    simulation, asked = Simulation(load_scenario(street, {"strategy": "dimming"} | changes)), []
    while not simulation.done:
        seen = simulation.observe()
        for view in seen.aggregators.values():
            asked += [(seen.time, *bid) for bid in zip(view.devices, view.default_kw, strict=True)]
        simulation.step()
    results = simulation.results()
    table = pd.DataFrame(asked, columns=["time", "device", "asked_kw"])
    table["time"] = table.time.astype(results.dispatch.time.dtype)
    table = table.merge(results.dispatch, how="left").fillna(0)
    return results, table.join(results.devices.set_index("device"), on="device")


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"aggregator.*.evs.min_current_a": 6}])
def test_no_device_goes_under_its_floor_even_if_a_limit_breaks(street, more):
    pumps = {"aggregator.north.heat_pumps.count": 10, "aggregator.south.batteries.count": 5}
    results, table = asked_and_drawn(street, CROWDED | pumps | more)
    assert (table.p_kw >= np.minimum(table.asked_kw, 4.2) - 1e-6).all()
    assert ((table.asked_kw > 7) & np.isclose(table.p_kw, 4.2)).any()
    assert results.summary["violation_steps"] > 0
    assert results.summary["unmet_kwh"] < 0.01  # since cars wait only as long as the floor serves


@pytest.mark.slow
def test_an_energy_manager_keeps_the_household_s_floor(street):
    changes = {"rules.dimming.energy_manager": True, "aggregator.*.evs.loads": ["house1?"]}
    _, table = asked_and_drawn(street, changes)
    homes = table.groupby(["time", "household"])[["asked_kw", "p_kw"]].sum()
    count = table.groupby("household").device.nunique()[homes.index.get_level_values(1)].to_numpy()
    floor_kw = 4.2 + (count - 1) * np.maximum(0.9 - 0.05 * count, 0.45) * 4.2
    assert (homes.p_kw >= np.minimum(homes.asked_kw, floor_kw) - 1e-6).all()
    assert (np.isclose(homes.p_kw, floor_kw) & (count > 1)).any()


@pytest.mark.slow
def test_it_dims_no_more_than_the_limits_need(street, ruled, audit):
    changes = {"rules.dimming.floor_kw": 3.0}
    results = run(load_scenario(street, {"strategy": "dimming"} | changes))
    assert audit(results.folder, "--limits", "--served") == []
    dimmed = results.feeder[results.feeder.time.isin(results.caps.time)]
    assert len(dimmed) and dimmed.v_min_pu.max() < 0.951
    pd.testing.assert_frame_equal(results.dispatch, ruled("dimming", changes).dispatch)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"real_time.dso_check": True}, "rules.dimming .* real_time.dso_check"),
        ({"rules.envelopes.import_kw": 3.0}, "rules.envelopes.import_kw = 3 contradicts rules.dim"),
    ],
)
def test_what_would_void_the_floor_is_refused(street, changes, words):
    with pytest.raises(InputError, match=words):
        load_scenario(street, {"rules.dimming": {}} | changes)
