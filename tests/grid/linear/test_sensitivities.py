"""The Jacobian's slopes against central differences of OpenDSS's power flow, controls held."""

import numpy as np
import pytest
import scipy.sparse as sparse

from mosaik_nctc.grid.linear.kron import _reduce

SMALL = ["controls", "generation", "load_models", "meshed", "shapes", "switched"]
BUNDLED = ["danish_lv", "four_wire"]
PUBLIC = ["european_lv", "melbourne_lv", "ieee13", "ieee34", "ieee123", "epri_ckt5", "ieee8500"]
BIG_GENERATOR = "new generator.g bus1=d phases=3 kv=0.4 kw=30 pf=0.9 "
VARIANTS = {
    "loads under their band": ("load_models", "batchedit load..* vminpu=1.03 vmaxpu=1.2"),
    "loads over their band": ("load_models", "batchedit load..* vminpu=0.8 vmaxpu=0.9"),
    "a load that earths its neutral": (
        "four_wire",
        "new load.earthed bus1=station.1.4 phases=1 kv=0.23 kw=3 rneut=0.5",
    ),
    "a generator of constant impedance": ("meshed", BIG_GENERATOR + "model=2"),
    "a generator over its band": ("meshed", BIG_GENERATOR + "vmaxpu=0.95"),
    "a generator under its band": ("meshed", BIG_GENERATOR + "vminpu=1.08"),
    "a generator in delta": ("meshed", BIG_GENERATOR + "conn=delta"),
    "a PV system over its band": (
        "meshed",
        "new pvsystem.p bus1=f.1 phases=1 kv=0.2 pmpp=12 kva=12 irradiance=1",
    ),
    "an ungrounded delta system": (
        "meshed",
        "new transformer.dd buses=[mv dd] conns=[delta delta] kvs=[10 0.4] kvas=[100 100]\n"
        "new line.far bus1=dd bus2=far linecode=al50 length=200 units=m\n"
        "batchedit load..* enabled=no\nnew load.three bus1=far conn=delta kv=0.4 kw=20\n"
        "new load.one bus1=far.1.2 phases=1 conn=delta kv=0.4 kw=9\ncalcvoltagebases",
    ),
    "a series reactor and a second source": (
        "meshed",
        "new vsource.far bus1=far basekv=0.4 pu=1 angle=-30 mvasc3=1 mvasc1=1\n"
        "new reactor.tie bus1=far bus2=f r=0.1 x=0.2\ncalcvoltagebases",
    ),
}


def slope_errors(feeder, step=18):
    """Per quantity, the worst error as a share of the largest slope, over four connections."""
    feeder.circuit.dss("set tolerance=1e-11")
    rng = np.random.default_rng(1)
    count = len(feeder.flow.connections)
    size_kw = max(feeder.demands[step].p_kw.sum() / count, 1.0)
    device_kw = size_kw * rng.uniform(0, 0.3, count)
    state = feeder.solve(step, device_kw, act=True)
    tangent = feeder.model.sensitivities.at(state, feeder.demands[step])
    element = feeder.model.sensitivities.network.conductor_element
    branches = len(state.v_pu)
    # An element's loading is its fullest conductor's. Ties and idle ones have no slope.
    loading = tangent.quantities[branches:]
    fullest = np.isclose(loading, state.loading_pct[element], atol=0.05) & (loading > 1)
    fullest &= np.bincount(element, fullest)[element] == 1
    assert feeder.model.sensitivities.network.loading_pct(loading) == pytest.approx(
        state.loading_pct, abs=1e-3
    )
    errors = {"voltage": [], "loading": [], "losses": []}
    for connection in rng.choice(count, min(4, count), replace=False):
        nudge_kw = 0.01 * size_kw * (np.arange(count) == connection)
        up, down = (feeder.solve(step, device_kw + s * nudge_kw, state.positions) for s in (1, -1))
        change = tangent.change(2 * nudge_kw)
        pairs = {
            "voltage": (change[:branches], up.v_pu - down.v_pu),
            "loading": (
                change[branches:][fullest],
                (up.loading_pct - down.loading_pct)[element[fullest]],
            ),
            "losses": (tangent.loss_slope() @ (2 * nudge_kw), up.loss_kw - down.loss_kw),
        }
        for name, (ours, theirs) in pairs.items():
            errors[name].append(np.abs(ours - theirs).max() / np.abs(theirs).max())
    return {name: max(shares) for name, shares in errors.items()}


@pytest.mark.parametrize("name", SMALL + BUNDLED + PUBLIC)
def test_slopes_agree_with_finite_differences_within_one_per_cent(opened, name):
    errors = slope_errors(opened(name))
    assert max(errors.values()) < 0.01, errors


@pytest.mark.parametrize("variant", VARIANTS)
def test_slopes_follow_each_way_that_an_element_answers_its_voltage(opened, variant):
    errors = slope_errors(opened(*VARIANTS[variant]))
    assert max(errors.values()) < 0.002, errors


def test_on_two_buses_the_slopes_are_the_closed_forms(opened):
    feeder = opened("two_buses")
    state = feeder.solve(device_kw=20.0)
    volts = 230 * state.v_pu[0]
    full, admittance = (
        feeder.model.sensitivities.at(state, feeder.demands[0], answer).rows(np.array([0]))
        for answer in (True, False)
    )
    assert full[0, 0] == pytest.approx(-0.4e3 / (2 * volts - 230) / 230, rel=1e-5)
    assert admittance[0, 0] == pytest.approx(-0.4e3 / volts / 230, rel=1e-5)


def test_a_row_by_the_adjoint_equals_the_forward_answers(opened):
    feeder = opened("load_models")
    tangent = feeder.model.sensitivities.at(feeder.solve(device_kw=1.0), feeder.demands[0])
    forward = np.array([tangent.change(unit) for unit in np.eye(len(feeder.flow.connections))]).T
    weights = np.random.default_rng(0).uniform(size=len(forward))
    assert tangent.rows(np.arange(len(forward))) == pytest.approx(forward, rel=1e-6, abs=1e-8)
    assert tangent.weighted_row(weights) == pytest.approx(weights @ forward, rel=1e-6)


def test_the_reduction_is_the_schur_complement():
    rng = np.random.default_rng(3)
    size = 80
    admittance = np.diag(rng.uniform(0.01, 0.1, size)).astype(complex)
    edges = [(node, rng.integers(node)) for node in range(1, size)] + [(5, 70), (20, 61)]
    for edge in edges:
        admittance[np.ix_(edge, edge)] += complex(*rng.uniform(1, 9, 2)) * (2 * np.eye(2) - 1)
    keep = rng.uniform(size=size) < 0.2
    reduced, spread, kept = _reduce(sparse.csr_array(admittance), keep)
    assert set(np.flatnonzero(keep)) <= set(kept)
    assert len(kept) < size / 2
    impedance = np.linalg.inv(admittance)
    assert np.linalg.inv(reduced.toarray()) == pytest.approx(impedance[np.ix_(kept, kept)])
    assert spread @ impedance[np.ix_(kept, kept)] == pytest.approx(impedance[:, kept])
