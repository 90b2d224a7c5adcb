"""Synthetic towns: 400 V streets under one 20 kV feeder, with an EV at every house.

The trunk grows with the town, so that a street meets the same voltages in a town of any size.
"""

import numpy as np

HOUSES_PER_STREET, HOUSES_PER_POLE, STREETS_PER_LATERAL = 40, 2, 5
TRUNK_KM = 6.0

SCENARIO = """# A synthetic town.
format = 1

[time]
start = 2024-10-15T12:00:00
zone = "Europe/Copenhagen"
days = 1

[grid]
feeder = "Master.dss"
base_load = "residential"

[prices]
day_ahead = "synthetic"
regulating = "synthetic"

[[aggregator]]
name = "north"
evs = {{ count = {north} }}

[[aggregator]]
name = "south"
evs = {{ count = {south} }}
"""


def _code(name, r_ohm_per_km, x_ohm_per_km, amps):
    return (
        f"new linecode.{name} nphases=3 units=km r1={r_ohm_per_km} x1={x_ohm_per_km} "
        f"r0={3 * r_ohm_per_km} x0={3 * x_ohm_per_km} c1=0 c0=0 normamps={amps}"
    )


def _line(start, end, code, km):
    return f"new line.{end} bus1={start} bus2={end} linecode={code} length={km:.5f} units=km"


def _street(name, lateral, houses, rng):
    yield (
        f"new transformer.{name} buses=[{lateral} {name}] conns=[delta wye] kvs=[20 0.4] "
        "kvas=[200 200] xhl=4 %loadloss=1.2"
    )
    pole = name
    for house in range(houses):
        if house % HOUSES_PER_POLE == 0:
            before, pole = pole, f"{name}p{house // HOUSES_PER_POLE}"
            yield _line(before, pole, "street", rng.uniform(0.012, 0.032))
        yield (
            f"new load.{name}h{house} bus1={pole}.{1 + house % 3} phases=1 kv=0.23 kw=1.5 pf=0.97 "
            "vminpu=0.8 vmaxpu=1.2"
        )


def write_town(folder, evs, seed=1):
    """Gives the path of its scenario."""
    rng, size = np.random.default_rng(seed), evs / 2000
    streets = -(-evs // HOUSES_PER_STREET)
    laterals = -(-streets // STREETS_PER_LATERAL)
    lines = [
        "! A synthetic town.",
        "set defaultbasefrequency=50",
        f"new circuit.town bus1=t0 basekv=20 pu=1.03 mvasc3={400 * size} mvasc1={400 * size}",
        _code("trunk", 0.125 / size, 0.11 / size, 450 * size),
        _code("lateral", 0.32, 0.12, 230),
        _code("street", 0.206, 0.08, 290),
    ]
    for street in range(streets):
        lateral, place = divmod(street, STREETS_PER_LATERAL)
        if not place:
            lines.append(_line(f"t{lateral}", f"t{lateral + 1}", "trunk", TRUNK_KM / laterals))
        before = f"m{street - 1}" if place else f"t{lateral + 1}"
        lines.append(_line(before, f"m{street}", "lateral", rng.uniform(0.2, 0.5)))
        houses = min(HOUSES_PER_STREET, evs - street * HOUSES_PER_STREET)
        lines += _street(f"s{street}", f"m{street}", houses, rng)
    lines += ["set voltagebases=[20 0.4]", "calcvoltagebases", ""]
    folder.mkdir(parents=True)
    (folder / "Master.dss").write_text("\n".join(lines))
    (folder / "town.toml").write_text(SCENARIO.format(north=evs - evs // 2, south=evs // 2))
    return folder / "town.toml"
