"""A LinDistFlow model, built from `open_feeder` alone and scored by `validate`.

python own_linear_model.py

The street is synthetic, radial and four-wire. The model leaves out losses and the earth's current.
"""

import numpy as np
import pandas as pd

import mosaik_nctc as nctc

evening = {"time.start": "2024-10-15T17:00:00", "time.hours": 6, "time.step_minutes": 60}
scenario = nctc.load_scenario("four-wire", evening | {"strategy": "uncontrolled"})
feeder = nctc.open_feeder(scenario)
TURN = np.exp(-2j * np.pi / 3 * np.arange(3))

# By bus: the impedance of the phase-to-neutral loops between it and its parent.
(station,) = feeder.transformers.itertuples()
percent = sum(station.r_pct) + 1j * station.x_pct[0]
z_ohm = {station.to_bus: np.eye(3) * 10 * percent * station.kv[1] ** 2 / station.kva[0]}
for line in feeder.lines.itertuples():
    loops = np.array([[(node == p) - (node == 4) for node in line.to_nodes] for p in (1, 2, 3)])
    z_ohm[line.to_bus] = loops @ line.z_ohm @ loops.T
idle_pu = feeder.sources.v_pu.iloc[0] * station.tap_pu[1] / station.tap_pu[0]
base_v = 1e3 * feeder.buses.kv[station.to_bus] / np.sqrt(3)


def path(bus):
    return {bus} | path(feeder.buses.parent[bus]) if bus in z_ohm else set()


def lindistflow(kva):
    """Each customer's v_pu, from the kVA drawn at each connection, such as `house9.3.4`."""
    places = {}
    for connection in kva.index:
        bus, *nodes = connection.split(".")
        places[connection] = path(bus), np.isin(["1", "2", "3"], nodes)
    flow_va = {bus: np.zeros(3, complex) for bus in z_ohm}
    for connection, (buses, phases) in places.items():
        for bus in buses:
            flow_va[bus] += 1e3 * kva[connection] * phases / phases.sum()
    # The fall of the squared voltage along each line, with the phases taken as 120° apart.
    fall = {b: 2 * (TURN * (z_ohm[b].conj() @ (flow_va[b] / TURN))).real for b in z_ohm}
    for connection, (buses, phases) in places.items():
        v_pu = np.sqrt(idle_pu**2 - sum(fall[bus] for bus in buses) / base_v**2)
        for phase in np.flatnonzero(phases):
            yield connection, "abc"[phase], v_pu[phase]


results = nctc.run(scenario)
loads, devices = results.base_load, results.dispatch
loads = loads.assign(at=loads.load.map(feeder.loads.connection))
devices = devices.assign(at=devices.device.map(results.devices.set_index("device").connection_name))
drawn = pd.concat([loads, devices]).pivot_table(["p_kw", "q_kvar"], "time", "at", "sum", 0)
kva = drawn.p_kw + 1j * drawn.q_kvar
rows = [(time, *row) for time, step in kva.iterrows() for row in lindistflow(step)]
estimates = pd.DataFrame(rows, columns=["time", "connection", "phase", "v_pu"])

scores = nctc.validate(results, estimates=estimates).summary["models"]
for model, score in scores.items():
    print(f"{model:>10}: largest error {score['max_error_pu']:.4f} pu")
