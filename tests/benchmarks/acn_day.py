"""python acn_day.py < day.json: the CPU seconds of ACN-Sim's days, for a Python with acnportal."""

import json
import sys
import time
import warnings
from datetime import datetime

from acnportal import acnsim, algorithms

VOLTS, REPEATS = 230, 5


def seconds(day, scheduler):
    stations = sorted({session["device"] for session in day["sessions"]})
    network = acnsim.ChargingNetwork()
    for station in stations:
        charger = acnsim.EVSE(station, max_rate=1e3 * day["charger_kw"] / VOLTS)
        network.register_evse(charger, VOLTS, 0)
    network.add_constraint(acnsim.Current(stations), 1e3 * day["cap_kw"] / VOLTS, name="total")
    events = acnsim.EventQueue([acnsim.RecomputeEvent(day["steps"] - 1)])
    for number, one in enumerate(day["sessions"]):
        battery = acnsim.Battery(one["kwh"], 0, day["charger_kw"])
        car = acnsim.EV(one["first"], one["end"], one["kwh"], one["device"], str(number), battery)
        events.add_event(acnsim.PluginEvent(one["first"], car))
    start = datetime(2024, 1, 1)
    simulator = acnsim.Simulator(network, scheduler, events, start, day["minutes"], verbose=False)
    began = time.process_time()
    simulator.run()
    spent = time.process_time() - began
    assert simulator.iteration == day["steps"] and acnsim.total_energy_delivered(simulator) > 0
    return spent


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # it warns of each step in which uncontrolled cars pass the cap
    day = json.load(sys.stdin)
    schedulers = {
        "uncontrolled": algorithms.UncontrolledCharging,
        "least laxity first": lambda: algorithms.SortedSchedulingAlgo(
            algorithms.least_laxity_first
        ),
    }
    medians = {
        name: sorted(seconds(day, make()) for _ in range(REPEATS))[REPEATS // 2]
        for name, make in schedulers.items()
    }
    print(json.dumps(medians))
