import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc import InputError, load_scenario
from mosaik_nctc.mechanisms.envelopes.sharing import max_min_fair, most_in_all
from tests.replay.folder import Folder
from tests.replay.power_flow import Flows

KNOWN_LOAD = {"forecast.perfect": True, "aggregator.*.evs.count": 30}


def test_the_three_ways_of_sharing_one_limit():
    problem = np.array([[1.0, 2.0]]), np.array([12.0]), np.array([5.0, 10.0])
    assert max_min_fair(*problem, weight=np.ones(2)) == pytest.approx([4, 4])
    assert max_min_fair(*problem, weight=problem[2]) == pytest.approx([2.4, 4.8])
    assert most_in_all(*problem) == pytest.approx([5, 3.5])


@given(st.integers(0, 10_000))
def test_each_share_stops_at_its_rating_or_at_a_limit_where_none_has_more(seed):
    rng = np.random.default_rng(seed)
    rows = rng.uniform(0.1, 1, (5, 8)) * (rng.uniform(size=(5, 8)) < 0.5)
    headroom, rating_kw = rng.uniform(0, 15, 5), rng.uniform(1, 11, 8)
    power_kw = max_min_fair(rows, headroom, rating_kw, np.ones(8))
    left = headroom - rows @ power_kw
    assert left.min() > -1e-8
    highest_kw = np.where(rows > 0, power_kw, 0).max(1, keepdims=True)
    bottleneck = (rows > 0) & (left < 1e-8)[:, None] & np.isclose(power_kw, highest_kw)
    assert (bottleneck.any(0) | np.isclose(power_kw, rating_kw)).all()


def in_bare_opendss(results, column, sign, uses=lambda count: np.ones(count)):
    """Every step with these envelopes in full use, each drawn through one of its devices."""
    folder, keys = Folder(results.folder), ["aggregator", "connection_name"]
    first = results.devices.groupby(keys).device.first().rename_axis(["aggregator", "connection"])
    terms = results.terms.join(first, on=["aggregator", "connection"])
    place, names = terms.connection.factorize()
    terms["kw"] = sign * terms[column] * uses(len(names))[place]
    device_kw = terms.pivot(index="time", columns="device", values="kw")
    return Flows(folder, device_kw.reindex_like(folder.device_kw).fillna(0.0))


@pytest.mark.slow
@pytest.mark.parametrize("share", ["equal", "proportional", "most"])
def test_they_hold_in_ac_when_all_use_them_at_once_and_leave_little(ruled, share):
    results = ruled("envelopes", KNOWN_LOAD | {"rules.envelopes.share": share}, mixed=True)
    drawing, feeding = (
        in_bare_opendss(results, *way) for way in (("import_kw", 1), ("export_kw", -1))
    )
    assert not drawing.violation(1).any() and not feeding.violation(1).any()
    for flows in (drawing, feeding):
        left_pu = np.minimum(flows.v_pu - 0.95, 1.06 - flows.v_pu).min(1)
        assert ((left_pu < 0.005) | (flows.loading_pct.max(1) > 95)).all()


@pytest.mark.slow
def test_robust_ones_hold_whoever_uses_them(ruled):
    rng = np.random.default_rng(1)
    results = {
        r: ruled("envelopes", KNOWN_LOAD | {"rules.envelopes.robust": r}) for r in (False, True)
    }
    connections = results[True].terms.connection.unique()

    def breaks(robust, uses):
        return in_bare_opendss(results[robust], "import_kw", 1, lambda _: uses).violation(1).any()

    by_phase = [
        np.array([name.split(".")[1] in own for name in connections])
        for own in ("1", "2", "3", "12", "23", "13")
    ]
    assert not any(breaks(True, uses) for uses in [*by_phase, rng.uniform(size=len(connections))])
    assert any(breaks(False, uses) for uses in by_phase)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["schedule", "uncontrolled", "market"])
def test_no_connection_passes_its_dynamic_envelope(ruled, method):
    results = ruled("envelopes", {"real_time.method": method}, mixed=True)
    limits = results.terms.groupby(["time", "connection"])[["import_kw", "export_kw"]].sum()
    connection = results.dispatch.device.map(results.devices.set_index("device").connection_name)
    drawn_kw = results.dispatch.groupby(["time", connection.rename("connection")]).p_kw.sum()
    limits = limits.join(drawn_kw).dropna()
    assert (limits.p_kw - limits.import_kw).max() == pytest.approx(0, abs=1e-6)
    assert (-limits.p_kw - limits.export_kw).max() == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_on_a_street_with_room_for_all_they_change_nothing(ruled):
    roomy = {"aggregator.*.evs.count": 2, "aggregator.south.pv": {"count": 2, "peak_kw": 4}}
    roomy |= {"grid.v_min_pu": 0.8, "grid.load_scale": 0.5}
    limited, free = ruled("envelopes", roomy), ruled("price_only", roomy)
    assert limited.caps.empty
    assert limited.dispatch.p_kw.to_numpy() == pytest.approx(free.dispatch.p_kw, abs=1e-6)


@pytest.mark.slow
def test_a_fixed_limit_is_kept_at_the_meter(ruled, household_kw):
    changes = {"rules.envelopes": {"import_kw": 5.0, "export_kw": 3.0}}
    results = ruled("envelopes", changes, mixed=True)
    alone = results.devices.groupby("household").connection_name.nunique().loc[lambda n: n == 1]
    own_kw, whole_kw = (table[alone.index] for table in household_kw(results))
    assert (whole_kw - own_kw.clip(lower=5)).max(axis=None) == pytest.approx(0, abs=1e-6)
    assert np.isclose(whole_kw, 5).any()
    assert whole_kw.min(axis=None) == pytest.approx(-3)
    assert results.summary["curtailed_kwh"] > 0


def test_fixed_and_dynamic_contradict_each_other(street):
    with pytest.raises(InputError, match=r"rules.envelopes: `share` .* `import_kw`"):
        load_scenario(street, {"rules.envelopes": {"share": "equal", "import_kw": 4}})
