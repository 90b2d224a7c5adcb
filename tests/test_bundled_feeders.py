"""What our own feeders claim about themselves, checked in bare OpenDSS."""

import csv
from collections import Counter
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

from mosaik_nctc.grid.opendss.script import compile_feeder

ROOT = Path(__file__).resolve().parents[1]
MASTERS = {
    path.parent.name: path
    for folder in ("opendss_models", "tests/cases/feeders")
    for path in sorted((ROOT / folder).glob("*/Master.dss"))
}
SMALL = ["controls", "generation", "load_models", "meshed", "shapes", "switched"]

# Dalsgaard 2016, Table 3.1
FIRST_FLEET = [1, 4, 8, 9, 9, 11, 12, 14, 14, 19, 22, 24, 29, 30, 30, 31, 32, 32]
SECOND_FLEET = [1, 3, 3, 7, 7, 8, 9, 11, 11, 14, 14, 17, 20, 23, 24, 25, 25, 27]
NIGHT_HOURS = [*range(16, 24), *range(6)]


@pytest.fixture
def bare():
    opendssdirect.dss.Basic.AllowChangeDir(False)
    dss = opendssdirect.dss.NewContext()

    def bare(name):
        dss(f'redirect "{MASTERS[name]}"\nset tolerance=1e-8 maxiterations=100')
        return dss

    yield bare
    dss.Basic.ClearAll()


def solve(dss):
    dss("solve")
    assert dss.Solution.Converged()


def branch_volts(dss):
    """The voltage across each branch of each enabled load."""
    volts = {}
    for load in dss.Loads:
        nodes = np.array(dss.CktElement.Voltages()).view(complex)
        other_end = np.roll(nodes, -1) if load.IsDelta() else nodes[-1]
        volts[load.Name()] = abs(nodes - other_end)[: load.Phases()]
    return volts


def lowest_pu(dss):
    """The lowest customer voltage on a 400 V feeder with wye loads."""
    return min(volts.min() for volts in branch_volts(dss).values()) / (400 / 3**0.5)


def drawn_kw(dss, element):
    dss.Circuit.SetActiveElement(element)
    return sum(dss.CktElement.Powers()[::2])


def add_evs(dss, loads, kw):
    """An EV at constant power on the terminals of each of these loads."""
    for name in loads:
        dss.Loads.Name(name)
        place = f"bus1={dss.CktElement.BusNames()[0]} phases={dss.Loads.Phases()}"
        place += f" kv={dss.Loads.kV()} conn={'delta' if dss.Loads.IsDelta() else 'wye'}"
        dss(f"new load.ev{dss.Loads.Count()} {place} kw={kw} pf=1 vminpu=0.6 status=fixed")


@pytest.mark.parametrize("name", MASTERS)
def test_the_loader_builds_what_bare_opendss_does(bare, name):
    feeder, reference = compile_feeder(MASTERS[name]), bare(name)
    feeder.dss("set tolerance=1e-8 maxiterations=100")
    solve(feeder.dss)
    solve(reference)
    np.testing.assert_allclose(feeder.dss.Circuit.AllBusVolts(), reference.Circuit.AllBusVolts())
    assert feeder.notes == ()
    feeder.close()


@pytest.fixture(scope="module")
def prices():
    """DKK per kWh, for each of the three days and each hour of Danish time."""
    with (ROOT / "scenarios/danish-lv-prices.csv").open() as file:
        rows = sorted(csv.DictReader(file, delimiter=";"), key=lambda row: row["HourDK"])
    assert (rows[0]["HourDK"], rows[0]["HourUTC"]) == ("2024-01-15 00:00", "2024-01-14 23:00")
    assert rows[-1]["HourDK"] == "2024-01-17 23:00"
    per_mwh = [float(row["SpotPriceDKK"].replace(",", ".")) for row in rows]
    return np.reshape(per_mwh, (3, 24)) / 1000


@pytest.fixture(scope="module")
def cheapest_kw(prices):
    """An EV's power in each hour, if it takes 19.2 kWh in the cheapest hours of the night."""
    kw = np.zeros(24)
    for hour in sorted(NIGHT_HOURS, key=lambda hour: prices[0, hour]):
        kw[hour] = min(3.7, 19.2 - kw.sum())
    return kw


def danish_night(dss, ev_kw):
    """Energy from the source and losses in MWh, and the lowest voltage with its bus."""
    add_evs(dss, [f"bus{bus}" for bus in FIRST_FLEET + SECOND_FLEET], 0)
    dss("set mode=daily stepsize=15m number=1 hour=16")
    source_mwh = loss_mwh = 0.0
    lows = []
    for hour in np.repeat(NIGHT_HOURS, 4):
        dss(f"batchedit load.^ev kw={ev_kw[hour]}")
        solve(dss)
        source_mwh -= dss.Circuit.TotalPower()[0] / 4e3
        loss_mwh += dss.Circuit.Losses()[0] / 4e6
        lows.append(min(zip(dss.Circuit.AllBusMagPu(), dss.Circuit.AllNodeNames(), strict=True)))
    v_min_pu, node = min(lows)
    return source_mwh, loss_mwh, v_min_pu, node.split(".")[0]


def test_the_danish_prices_have_the_stated_shape_and_the_fitted_level(prices, cheapest_kw):
    assert (prices == prices[0]).all()
    assert (prices[0].argmin(), prices[0].argmax()) == (2, 17)
    assert 18 * cheapest_kw @ prices[0] == pytest.approx(121.72, abs=0.005)


def test_the_danish_feeder_has_the_layout_that_the_papers_state(bare):
    dss = bare("danish_lv")
    assert sorted(map(int, dss.Circuit.AllBusNames())) == list(range(1, 34))
    assert dss.Loads.AllNames() == [f"bus{bus}" for bus in range(1, 33)]
    dss.Circuit.SetActiveElement("vsource.source")
    assert dss.CktElement.BusNames()[0] == "33"
    dss.Circuit.SetActiveElement("line.9-24")
    assert not dss.CktElement.Enabled()

    dss("open line.32-1 1")
    solve(dss)
    is_live = {name: volts.min() > 100 for name, volts in branch_volts(dss).items()}
    households = Counter()
    for load in dss.Loads:
        households[is_live[load.Name()]] += load.NumCust()
    assert households == {False: 51, True: 21}
    assert (is_live["bus9"], is_live["bus24"]) == (False, True)
    assert drawn_kw(dss, "load.bus32") == pytest.approx(0, abs=1e-9)


def test_the_danish_base_load_alone_keeps_the_papers_floor(bare):
    source_mwh, loss_mwh, v_min_pu, weakest = danish_night(bare("danish_lv"), np.zeros(24))
    assert source_mwh - loss_mwh == pytest.approx(1.244, abs=1e-4)
    assert v_min_pu > 0.905
    assert weakest == "14"


def test_the_danish_feeder_still_fits_the_row_it_was_calibrated_on(bare, cheapest_kw):
    source_mwh, loss_mwh, v_min_pu, weakest = danish_night(bare("danish_lv"), cheapest_kw)
    assert (loss_mwh, v_min_pu) == pytest.approx((0.1348, 0.8548), abs=5e-5)
    assert source_mwh == pytest.approx(2.0699, abs=2e-4)
    assert weakest == "14"


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_the_four_wire_street_is_within_its_limits_without_evs(bare, share):
    dss = bare("four_wire")
    dss.Solution.LoadMult(share)
    solve(dss)
    pu = np.concatenate(list(branch_volts(dss).values())) / (400 / 3**0.5)
    assert 0.97 < pu.min() <= pu.max() < 1.03
    assert max(dss.PDElements.AllPctNorm()) < 60


def test_the_four_wire_street_is_uneven_and_its_neutral_is_not_earth(bare):
    dss = bare("four_wire")
    solve(dss)
    nodes = Counter(tuple(dss.CktElement.NodeOrder()) for _ in dss.Loads)
    assert nodes == {(1, 4): 15, (2, 4): 11, (3, 4): 9, (1, 2, 3, 4): 3}
    assert max(dss.Circuit.AllNodeVmagByPhase(4)) > 1.5
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        assert dss.Bus.Coorddefined()


@pytest.mark.parametrize("seed", range(5))
def test_the_four_wire_street_can_serve_its_evs_overnight_but_not_at_once(bare, seed):
    houses = [f"house{n + 1}" for n in np.random.default_rng(seed).permutation(35)]
    dss = bare("four_wire")
    add_evs(dss, houses[:20], 7.4)
    solve(dss)
    assert lowest_pu(dss) < 0.93

    dss = bare("four_wire")
    add_evs(dss, houses[:25], 2.0)  # 20 kWh in ten hours
    dss.Solution.LoadMult(0.6)
    solve(dss)
    assert lowest_pu(dss) > 0.95
    assert max(dss.PDElements.AllPctNorm()) < 100


def live_pu(dss):
    return np.array([pu for pu in dss.Circuit.AllBusMagPu() if pu > 0.1])


@pytest.mark.parametrize("name", SMALL)
def test_a_small_feeder_is_sound_until_every_load_has_an_ev(bare, name):
    dss = bare(name)
    solve(dss)
    assert 5 <= dss.Circuit.NumBuses() <= 15
    assert 0.96 < live_pu(dss).min() <= live_pu(dss).max() < 1.05
    assert max(dss.PDElements.AllPctNorm()) < 100
    add_evs(dss, [load for load, volts in branch_volts(dss).items() if volts.min() > 1], 11)
    solve(dss)
    assert live_pu(dss).min() < 0.945


def test_the_meshed_feeder_stays_supplied_with_two_lines_out(bare):
    dss = bare("meshed")
    dss("disable line.lv_a\ndisable line.b_c")
    solve(dss)
    assert lowest_pu(dss) > 0.85


def test_the_switched_feeder_has_two_disabled_loads_and_three_dead_ones(bare):
    dss = bare("switched")
    solve(dss)
    volts = branch_volts(dss)
    assert set(dss.Loads.AllNames()) - set(volts) == {"moved_out", "demolished"}
    dead = {name for name in volts if volts[name].max() < 1}
    assert dead == {"behind_switch", "behind_cable", "misspelt"}


@pytest.mark.parametrize(
    ("hour", "expected_kw"),
    [(2, (-1.8, 0, 0, 0)), (12, (-1.8, -25, -3.6, 5)), (18, (-6, -1.25, -0.2, -5))],
)
def test_the_feeders_own_generation_follows_its_shapes(bare, hour, expected_kw):
    dss = bare("generation")
    dss(f"set mode=daily stepsize=1h number={hour + 1}")
    solve(dss)
    elements = ["generator.chp", "pvsystem.barn", "pvsystem.roof", "storage.battery"]
    assert [drawn_kw(dss, name) for name in elements] == pytest.approx(expected_kw, abs=0.01)


def test_each_kind_of_shape_sets_its_load(bare):
    dss = bare("shapes")
    dss("set mode=daily stepsize=1h number=12")
    solve(dss)
    expected_kw = {
        "daily": 9 * 0.45 * 0.8,
        "seconds": 0,
        "qmult": 3 * 0.8 * 0.8,
        "irregular": 3 * 0.4 * 0.8,
        "actual": 1.5,
        "actual_q": 5,
        "fixed": 1,
        "exempt": 2 * 0.45,
        "flat": 0.8,
    }
    drawn = {name: drawn_kw(dss, f"load.{name}") for name in expected_kw}
    assert drawn == pytest.approx(expected_kw, abs=1e-3)


def test_every_load_model_and_connection_sees_its_own_voltage(bare):
    dss = bare("load_models")
    solve(dss)
    assert {load.Model() for load in dss.Loads} == set(range(1, 9))
    volts = branch_volts(dss)
    expected = {
        "model1": [277] * 3,
        "delta": [480] * 3,
        "open_delta": [480] * 2,
        "phase_to_phase": [480],
        "leg1_120": [120],
        "both_legs": [120] * 2,
        "delta_240": [240],
        "wye_240": [240],
    }
    for name, nominal in expected.items():
        assert volts[name].tolist() == pytest.approx(nominal, rel=0.04), name


def test_the_regulator_and_the_capacitor_follow_the_evs_up_and_down(bare):
    dss = bare("controls")
    add_evs(dss, ["a", "b", "c", "d"], 0)
    taps, steps = [], []
    for kw in (0, 4, 8, 12, 16, 0):
        dss(f"batchedit load.^ev kw={kw}")
        solve(dss)
        dss.Transformers.Name("regulator")
        dss.Transformers.Wdg(2)
        dss.Capacitors.Name("bank")
        taps.append(dss.Transformers.Tap())
        steps.append(sum(dss.Capacitors.States()))
    assert taps[0] < taps[4] > taps[5]
    assert (steps[0], steps[4]) == (0, 3)
    assert steps[5] < 3
    assert {1, 2} & set(steps[:4])
