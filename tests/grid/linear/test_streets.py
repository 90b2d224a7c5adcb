"""A town's rows, kept street by street, against the dense ones."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mosaik_nctc
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.connections import survey
from mosaik_nctc.grid.linear import rows, street_rows, streets
from mosaik_nctc.grid.linear.electrical_distance import self_sensitivity
from mosaik_nctc.grid.linear.linearised import GridModel
from mosaik_nctc.grid.linear.projection import Projection
from mosaik_nctc.grid.linear.street_rows import StreetProjection
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings
from tests.benchmarks.towns import write_town

# The small town's trunk is weak, so streets feel each other. These make it irregular too.
ODDITIES = """
new load.works bus1=m2 phases=3 kv=20 kw=60 conn=delta model=5
new transformer.second buses=[t1 s0p19] conns=[delta wye] kvs=[20 0.4] kvas=[50 50] xhl=4
new transformer.tapped buses=[m1 shop] conns=[delta wye] kvs=[20 0.4] kvas=[50 50] xhl=4
new regcontrol.tapped transformer=tapped winding=2 vreg=120 ptratio=1.93 band=2
new load.shop bus1=shop phases=3 kv=0.4 kw=12
new transformer.idle buses=[m3 pump] conns=[delta wye] kvs=[20 0.4] kvas=[50 50] xhl=4
new load.pump bus1=pump phases=3 kv=0.4 kw=9
new capacitor.bank bus1=s1p9 kv=0.4 kvar=10
calcvoltagebases
"""


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Its model, and two operating points."""
    master = write_town(tmp_path_factory.mktemp("town") / "own", 200).with_name("Master.dss")
    master.write_text(master.read_text() + ODDITIES)
    axis = TimeAxis(TimeSettings(start=datetime(2023, 1, 1), zone="UTC", hours=1))
    with Circuit(GridSettings(feeder=str(master), flexible_cap_kw=500.0)) as circuit:
        demand = Profiles(circuit, axis, 1).real(0, 1)[0]
        model = GridModel(
            PowerFlow(circuit, [c for c in survey(circuit)[1].values() if c.bus != "pump"])
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(streets, "TOWN_CONNECTIONS", 0)
            assert len(set(model.street)) == 7  # five streets, the shop and the backbone
        idle_kw = np.zeros(len(model.connections))
        yield model, [model.point(demand, idle_kw + kw, circuit.controls.initial) for kw in (0, 1)]


def test_every_limits_row_is_the_dense_one(town):
    model, (_, point) = town
    limits = np.random.default_rng(1).permutation(len(model.street))
    ours, dense = point.compact_rows(limits), point.rows(limits)
    np.testing.assert_allclose(ours.dense(), dense, rtol=1e-6, atol=1e-8)
    assert ours.near.nnz < dense.size / 4


def test_rows_of_two_operating_points_keep_their_own_slopes(town):
    model, points = town
    rng = np.random.default_rng(2)
    limits, which = rng.choice(len(model.street), 90), rng.uniform(size=180) < 0.5
    ours = (
        model.no_rows().stack(points[0].compact_rows(limits)).stack(points[1].compact_rows(limits))
    )
    dense = np.vstack([point.rows(limits) for point in points])[which]
    power_kw, weights = rng.uniform(size=dense.shape[1]), rng.uniform(size=len(dense))
    assert ours[which].use(power_kw) == pytest.approx(dense @ power_kw, rel=1e-7, abs=1e-8)
    assert ours[which].price(weights) == pytest.approx(weights @ dense, rel=1e-7, abs=1e-8)


def test_a_connections_own_sag_is_the_dense_one(town):
    model, (point, _) = town
    dense = GridModel.__new__(GridModel)
    vars(dense).update(vars(model), street=None)
    ours, theirs = (
        self_sensitivity(m, point.assessment.demand, point.positions) for m in (model, dense)
    )
    assert ours == pytest.approx(theirs, rel=1e-6)


def nearest_both_ways(town, seed, wish_kw, tightness):
    model, points = town
    rng, count = np.random.default_rng(seed), len(model.connections)
    parts = [np.r_[rng.choice(len(model.street), 150), len(model.street) - 1] for _ in points]
    ours = points[0].compact_rows(parts[0]).stack(points[1].compact_rows(parts[1]))
    bounds = tightness * np.concatenate([p.span[k] for p, k in zip(points, parts, strict=True)])
    give, point = rng.uniform(0.1, 10, count), rng.uniform(0, wish_kw, count)
    guess = (rng.uniform(size=len(bounds)) < 0.05 * (seed % 2)).astype(float)
    nearest, multipliers = StreetProjection(ours, give)(point, bounds, guess)
    dense = ours.dense()
    expected, theirs = Projection(dense, give)(point, bounds, 0 * guess)
    assert multipliers.min() >= 0
    assert nearest == pytest.approx(expected, abs=1e-4)
    assert multipliers @ dense == pytest.approx(theirs @ dense, abs=1e-3)
    return multipliers


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([1, 4, 30]), st.sampled_from([0.2, 1]))
def test_the_projection_is_the_dense_one(town, seed, wish_kw, tightness):
    nearest_both_ways(town, seed, wish_kw, tightness)


def test_the_projection_needs_no_dense_matrix_and_has_one_in_reserve(town, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(street_rows, "Projection")
        assert np.count_nonzero(nearest_both_ways(town, 0, 8, 1)) > 3
    monkeypatch.setattr(street_rows, "ACTIVE_SETS", 1)
    assert np.count_nonzero(nearest_both_ways(town, 0, 8, 1)) > 3


@pytest.mark.slow
def test_a_town_agrees_on_the_same_plan_and_prices_either_way(tmp_path, monkeypatch, audit):
    quick = {"time.step_minutes": 60, "real_time.method": "schedule"}
    scenario = mosaik_nctc.load_scenario(write_town(tmp_path / "town", 200), quick)
    dense = mosaik_nctc.run(scenario)
    monkeypatch.setattr(streets, "TOWN_CONNECTIONS", 0)
    monkeypatch.setattr(street_rows, "FEW_ROWS", 0)
    monkeypatch.delattr(rows, "Projection")
    ours = mosaik_nctc.run(scenario)
    assert ours.summary["objective"] == pytest.approx(dense.summary["objective"], rel=1e-4)
    prices = dense.schedule.congestion_price.to_numpy()
    assert prices.max() > 0.01
    assert ours.schedule.congestion_price.to_numpy() == pytest.approx(prices, abs=prices.max() / 50)
    assert audit(ours.folder, "--limits", "--served") == []
