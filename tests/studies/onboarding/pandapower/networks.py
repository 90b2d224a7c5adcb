"""Synthetic networks, made and solved with pandapower.

`python -m tests.studies.onboarding.pandapower.networks` saves them beside this file, each with
pandapower's results in it. It was run with pandapower 2.14.11 and with 3.5.6.
"""

import copy
import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

MAJOR = int(pp.__version__[0])
RATIO = {"tap_changer_type": "Ratio"} if MAJOR > 2 else {}


def bus(net, kv, name=None, **more):
    place = (float(len(net.bus)), float(len(net.bus) % 3))
    return pp.create_bus(net, kv, name=name, geodata=place, **more)


def line(net, one, other, km, amps=270, **more):
    data = {"r_ohm_per_km": 0.21, "x_ohm_per_km": 0.08, "c_nf_per_km": 600} | more
    return pp.create_line_from_parameters(net, one, other, km, max_i_ka=amps / 1e3, **data)


def trafo(net, high, low, mva, kvs, **more):
    data = {"vkr_percent": 1.2, "vk_percent": 6, "pfe_kw": 2 * mva, "i0_percent": 0.4} | more
    return pp.create_transformer_from_parameters(net, high, low, mva, *kvs, **data)


def tap(side, position, **more):
    steps = {"tap_neutral": 1, "tap_min": -5, "tap_max": 5, "tap_step_percent": 1.5}
    return {"tap_side": side, "tap_pos": position} | steps | RATIO | more


def town():
    """Three levels at 60 Hz, with two external grids in one loop and every kind of element."""
    net = pp.create_empty_network(f_hz=60, sn_mva=7)
    grid = bus(net, 110, "Grid")
    a, b, c, d = (bus(net, 20, name) for name in ("Süd 1.2", "SÜD 1 2", None, 'x" !\nNew y'))
    pp.create_ext_grid(net, grid, 1.02, va_degree=10, name="source")
    pp.create_ext_grid(net, d, 1.03, va_degree=-141, name="source")
    trafo(net, grid, a, 16, (115, 21), shift_degree=150, vk_percent=12, **tap("hv", -1))
    line(net, a, b, 4, parallel=2, df=0.8, g_us_per_km=3, name="Cable")
    line(net, b, c, 3, amps=400, name="cable")
    line(net, c, d, 6)
    pp.create_switch(net, c, line(net, a, c, 9), "l", closed=False)
    pp.create_switch(net, a, 0, "l")
    line(net, a, d, 1, in_service=False)
    line(net, b, bus(net, 20, "Off", in_service=False), 8)
    pp.create_load(net, b, 2.5, 0.8, scaling=0.7, name="Works")
    pp.create_shunt(net, b, -0.3, p_mw=0.004, step=2, max_step=3, vn_kv=22)
    pp.create_shunt(net, c, 0.2)
    pp.create_sgen(net, c, 1.5, -0.2, scaling=0.5, name="Wind")
    pp.create_ward(net, c, 0.1, 0.05, 0.2, -0.1)
    far = bus(net, 20, "Far")
    pp.create_impedance(net, c, far, 0.01, 0.03, 5)
    pp.create_motor(net, far, 0.4, 0.85, efficiency_percent=92, loading_percent=80)

    bar, coupled, behind, end, lone = (bus(net, 0.4, f"LV {k}") for k in range(5))
    station = {"shift_degree": 330, "i0_percent": 2.5, "parallel": 2, "df": 0.9}
    trafo(net, b, bar, 0.25, (20, 0.41), name="Station", **station, **tap("lv", 3))
    spare = trafo(net, c, bar, 0.4, (20, 0.4), name="Spare", i0_percent=1.5)
    pp.create_switch(net, bar, spare, "t", closed=False)
    pp.create_switch(net, bar, coupled, "b")
    pp.create_switch(net, coupled, behind, "b", z_ohm=0.01)
    pp.create_switch(net, end, lone, "b", closed=False)
    line(net, behind, end, 0.25)
    pp.create_load(net, coupled, 0.2, 0.05, name="sgen_school", type="delta")
    shares = {"const_z_percent": 30, "const_i_percent": 20}
    if MAJOR > 2:
        shares = {"const_z_p_percent": 30, "const_i_p_percent": 20, "const_z_q_percent": 90}
    pp.create_load(net, end, 0.12, 0.04, name="House", **shares)
    pp.create_load(net, lone, 0.01, name="Cut off")
    pp.create_load(net, bar, 5, in_service=False)
    pp.create_sgen(net, behind, 0.03, type="PV", name="Roof")
    pp.create_storage(net, behind, 0.02, 0.1, q_mvar=0.005, name="Battery")
    return net


def clock():
    """A transformer for each phase shift that OpenDSS can give, and one fed from below."""
    net = pp.create_empty_network()
    grid = bus(net, 10)
    pp.create_ext_grid(net, grid)
    for shift in (0, 30, 90, 120, 150, 210, 240, 270, -30):
        pp.create_load(net, low := bus(net, 0.4), 0.1, 0.03)
        trafo(net, grid, low, 0.25, (10, 0.4), shift_degree=shift)
    pp.create_load(net, high := bus(net, 11), 0.5, 0.1)
    trafo(net, high, grid, 1, (11, 10), shift_degree=150, **tap("hv", -4))
    return net


def changers():
    """The tap changers of pandapower 3, a slack generator and uneven leakage."""
    net = pp.create_empty_network()
    grid = bus(net, 20)
    pp.create_gen(net, grid, 0, 1.01, slack=True)
    second = {key.replace("tap", "tap2"): value for key, value in tap("lv", 4).items()}
    for more in (
        tap("hv", 4, tap_changer_type=None),
        tap("hv", 4, tap_changer_type="Ideal"),
        tap("lv", 4, tap_changer_type="Symmetrical", tap_step_degree=60),
        tap("hv", -2) | second,
        tap("hv", 2, tap_dependency_table=True, id_characteristic_table=0),
        {"leakage_resistance_ratio_hv": 0.2, "leakage_reactance_ratio_hv": 0.9, "i0_percent": 3},
    ):
        pp.create_load(net, low := bus(net, 0.4), 0.2, 0.06)
        trafo(net, grid, low, 0.25, (20, 0.4), **more)
    net.trafo = net.trafo.fillna({key: 0.5 for key in net.trafo if key.startswith("leakage")})
    steps = {"step": [1, 2], "voltage_ratio": [1, 1.04], "vk_percent": [6, 7]}
    net["trafo_characteristic_table"] = pd.DataFrame(
        steps | {"id_characteristic": 0, "angle_deg": 0, "vkr_percent": 1.4}
    )
    return net


def unbalanced():
    net = pp.create_empty_network()
    grid, bar, end = bus(net, 10), bus(net, 0.4), bus(net, 0.4)
    pp.create_ext_grid(net, grid, s_sc_max_mva=1e5, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"vk0_percent": 4.5, "vkr0_percent": 1, "mag0_percent": 1e6, "mag0_rx": 0}
    core = {"pfe_kw": 0, "i0_percent": 0, "si0_hv_partial": 0.9, "shift_degree": 150}
    trafo(net, grid, bar, 0.16, (10, 0.4), vector_group="Dyn", **zero, **core)
    line(net, bar, end, 0.3, r0_ohm_per_km=0.7, x0_ohm_per_km=0.35, c0_nf_per_km=300)
    pp.create_asymmetric_load(net, end, 0.02, 0.005, 0, 0.004, 0.001, 0, scaling=0.9)
    pp.create_asymmetric_load(net, bar, 0.01, 0, 0.03, type="delta")
    pp.create_asymmetric_sgen(net, end, p_c_mw=0.006)
    pp.create_load(net, end, 0.015, 0.003)
    return net


def street():
    """With profiles laid out as SimBench's, for three days around the start of summer time."""
    net = pp.create_empty_network()
    grid, bar, end = bus(net, 20), bus(net, 0.4), bus(net, 0.4)
    pp.create_ext_grid(net, grid, 1.025)
    trafo(net, grid, bar, 0.1, (20, 0.4), shift_degree=150)
    line(net, bar, end, 0.4)
    for number in range(4):
        pp.create_load(net, end, 0.004, 0.001, name=f"House {number}", profile="H")
    pp.create_sgen(net, end, 0.02, -0.002, name="Roof", type="PV", profile="Sun")
    times = pd.date_range("2016-03-26", periods=71, freq="h", tz="Europe/Berlin")
    time, hour = {"time": times.strftime("%d.%m.%Y %H:%M")}, times.hour.to_numpy()
    net["profiles"] = {
        "load": pd.DataFrame(time | {"H_pload": times.day / 100 + hour / 50, "H_qload": 0.5}),
        "renewables": pd.DataFrame(time | {"Sun": (abs(hour - 12) < 4) * 0.6}),
    }
    return net


def changed(net, seed):
    """A copy with other taps, switches, ratings, powers and elements in service."""
    net, rng = copy.deepcopy(net), np.random.default_rng(seed)
    for table in ("load", "sgen", "storage"):
        net[table]["scaling"] = rng.uniform(0, 1.1, len(net[table]))
    for table in ("line", "trafo"):
        net[table]["parallel"] = rng.integers(1, 3, len(net[table]))
        net[table]["df"] = rng.uniform(0.6, 1, len(net[table]))
    for table in ("bus", "line", "trafo", "load", "sgen", "shunt"):
        net[table]["in_service"] &= rng.random(len(net[table])) > 0.02
    net.switch["closed"] ^= rng.random(len(net.switch)) < 0.1
    count = len(net.trafo)
    for key, value in tap(rng.choice(["hv", "lv"], count), rng.integers(-1, 4, count)).items():
        net.trafo[key] = value
    net.trafo["i0_percent"] = rng.uniform(0, 2, count)
    net.line["c_nf_per_km"] *= rng.uniform(0, 2, len(net.line))
    net.f_hz = float(rng.choice([50, 60]))
    return net


def save(net, path, three_phase=False):
    (pp.runpp_3ph if three_phase else pp.runpp)(net, calculate_voltage_angles=True, numba=False)
    pp.to_json(net, str(path))
    return path


def _without_the_unused(path):
    """The standard types and the empty tables make up most of a small file."""
    document = json.loads(path.read_text())
    document["_object"] = {
        key: entry
        for key, entry in document["_object"].items()
        if not key.startswith("std_types") and '\\"index\\":[],' not in json.dumps(entry)
    }
    path.write_text(json.dumps(document) + "\n")


if __name__ == "__main__":
    for make in (town, clock, changers, unbalanced, street) if MAJOR > 2 else (town,):
        file = Path(__file__).with_name(f"{make.__name__}{MAJOR}.json")
        _without_the_unused(save(make(), file, three_phase=make is unbalanced))
