import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mosaik_nctc import InputError, load_scenario, run
from mosaik_nctc.devices import heat_pump
from mosaik_nctc.devices.heat_pump.building import Buildings, cop_at
from mosaik_nctc.devices.protocols import Valuation

CA, CS, K1, K2, K3, SOLAR_M2 = 2.5, 15.0, 0.09, 0.8, 0.08, 3.0
HOUSE = Buildings(
    air_kwh_per_k=[CA],
    structure_kwh_per_k=[CS],
    air_loss_kw_per_k=[K1],
    exchange_kw_per_k=[K2],
    structure_loss_kw_per_k=[K3],
    solar_m2=[SOLAR_M2],
)
LOSS_KW_PER_K = K1 + K2 * K3 / (K2 + K3)  # the walls' two resistances in series


def heated(hours, step_hours, heat_kw, start_c, outdoor_c=0.0, irradiance_w_m2=0.0):
    step, now_c = HOUSE.stepped(step_hours), np.array([start_c], float)
    for _ in range(round(hours / step_hours)):
        now_c = step.heated_c(
            step.unheated_c(now_c, outdoor_c, irradiance_w_m2), np.array([heat_kw / 2]), 2.0
        )
    return now_c[0]


def test_a_house_settles_where_heat_equals_losses():
    assert heated(3000, 1, 4.0, [0, 0], outdoor_c=-5)[0] == pytest.approx(-5 + 4 / LOSS_KW_PER_K)


@pytest.mark.parametrize("step_hours", [0.25, 1])
@pytest.mark.parametrize("hours", [1, 6, 48])
def test_a_step_of_heat_gives_two_exponentials(hours, step_hours):
    a, d, cross = -(K1 + K2) / CA, -(K2 + K3) / CS, K2**2 / (CA * CS)
    fast, slow = ((a + d + sign * np.sqrt((a - d) ** 2 + 4 * cross)) / 2 for sign in (-1, 1))
    final_c = 4 / LOSS_KW_PER_K
    quick_part = (4 / CA + slow * final_c) / (
        fast - slow
    )  # so that it starts at zero, rising by Q / Ca
    air_c = (
        final_c + quick_part * np.exp(fast * hours) - (final_c + quick_part) * np.exp(slow * hours)
    )
    assert heated(hours, step_hours, 4.0, [0, 0])[0] == pytest.approx(air_c, abs=1e-9)


def test_heat_and_sun_in_equal_losses_plus_what_is_stored():
    def rates(_, y):
        air, structure = y[:2]
        lost_air, lost_structure, passed = (
            K1 * (air - 2),
            K3 * (structure - 2),
            K2 * (air - structure),
        )
        return [
            (3 + 0.6 - lost_air - passed) / CA,
            (0.6 + passed - lost_structure) / CS,
            lost_air + lost_structure,
        ]

    lost_kwh = solve_ivp(rates, (0, 12), [20, 17, 0], rtol=1e-10, atol=1e-10).y[2, -1]
    stored_kwh = (heated(12, 0.25, 3.0, [20, 17], 2.0, 400.0) - [20, 17]) @ [CA, CS]
    assert stored_kwh + lost_kwh == pytest.approx(12 * (3 + 400 * SOLAR_M2 / 1e3))


def test_the_cop_falls_with_the_outdoor_temperature():
    assert cop_at(np.array([-10.0, 5.0, 30.0])) == pytest.approx(
        [0.45 * 313.15 / 50, 0.45 * 313.15 / 35, 5]
    )


@pytest.fixture(scope="module")
def frost(tmp_path_factory):
    """Steady weather at -5 °C without sun, on the winter street's dates."""
    path = tmp_path_factory.mktemp("weather") / "frost.csv"
    rows = [f"2024-01-{14 + h // 24}T{h % 24:02}:00Z,-5,0" for h in range(120)]
    path.write_text("\n".join(["time,temperature_c,G(i)", *rows]))
    same = {"aggregator.warmth.heat_pumps": {"count": 4, "spread_pct": 0, "cop": 2.5}}
    alone = {"aggregator.wheels.evs": None, "weather": {"file": str(path)}, "time.step_minutes": 60}
    return load_scenario("winter-street", same | alone)


@pytest.mark.slow
def test_a_thermostat_draws_the_steady_losses(frost):
    results = run(load_scenario(frost, {"real_time.method": "uncontrolled"}))
    assert results.dispatch.p_kw.to_numpy() == pytest.approx(26 * LOSS_KW_PER_K / 2.5)
    assert results.states.temperature_c.to_numpy() == pytest.approx(21)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["market", "schedule"])
def test_steered_houses_stay_in_their_band_and_are_not_drained(frost, method, audit):
    results = run(load_scenario(frost, {"real_time.method": method, "time.days": 2}))
    assert audit(results.folder, "--limits") == []
    assert results.states.temperature_c.between(20, 24 + 1e-9).all()
    assert np.ptp(results.states.temperature_c) > 2
    thermostat_kwh = 4 * 48 * 26 * LOSS_KW_PER_K / 2.5
    assert results.dispatch.p_kw.sum() == pytest.approx(thermostat_kwh, rel=0.08)
    mean_price = results.market.day_ahead_price.mean()
    assert results.summary["energy_cost"] < 0.97 * mean_price * results.dispatch.p_kw.sum()


@pytest.mark.slow
def test_a_pump_that_is_too_small_is_a_result(frost):
    results = run(load_scenario(frost, {"aggregator.warmth.heat_pumps.max_kw": 0.8}))
    assert results.summary["converged"]
    assert results.dispatch.p_kw.to_numpy() == pytest.approx(0.8, abs=1e-3)
    assert results.summary["discomfort_kh"] == pytest.approx(
        (20 - results.states.temperature_c).clip(lower=0).sum()
    )
    assert results.summary["discomfort_kh"] > 50


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("heat_pumps.cop", 0.5),
        ("heat_pumps.min_c", 25),
        ("heat_pumps.thermostat_c", 30),
        ("heat_pumps.air_kwh_per_k", 0),
        ("batteries.round_trip_efficiency", 90),
        ("batteries.soc_pct", 120),
        ("pv.peak_kw", -6),
        ("pv.power_factor", 0.1),
        ("evs.min_current_a", 40),
    ],
)
def test_impossible_parameters_are_refused_by_name(street, key, value):
    kind, name = key.split(".")
    with pytest.raises(InputError, match=rf"aggregator\.north\.{kind}.*{name}"):
        load_scenario(
            street, {f"aggregator.north.{kind}.count": 1, f"aggregator.north.{key}": value}
        )


def test_a_thermostat_at_the_top_of_the_band_is_charged_for_no_cold():
    outlook = heat_pump.Outlook(
        buildings=HOUSE,
        temperatures_c=HOUSE.settled_c(24, 0),
        band_c=(20, 24, 24),
        outdoor_c=np.zeros(12),
        irradiance_w_m2=np.zeros(12),
        cop=np.full(12, 3.0),
    )
    valuation = Valuation(smoothing_price=0.001, unserved_price=50.0)
    model, price = (
        heat_pump.Flexibility(outlook, np.array([3.0]), 12, 1.0, valuation),
        np.ones((1, 12)),
    )
    assert model.cost(model.respond(price, 0 * price, 0.0)) < 0.01
