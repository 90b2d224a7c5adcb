"""The bundled example of a separate aggregator, which runs a given statement after each step.

python faulty_guest.py HOST:PORT STATEMENT
"""

import json
import os
import runpy
import sys
from contextlib import suppress
from pathlib import Path

import mosaik_api_v3

example = runpy.run_path(str(Path(__file__).parents[2] / "scenarios" / "own_simulator.py"))
example["MODEL"]["attrs"].append("state")


def diary(guest, log, stop):
    """Writes down what it hears, saves a state, and dies on the second day while `stop` exists."""
    with Path(log).open("a") as file:
        print(json.dumps({"setup": guest.setup, **guest.heard}), file=file)
    guest.said["state"] = {"last_step": guest.now}
    if guest.now == 26 and Path(stop).exists():
        os._exit(7)


class Faulty(example["PlanFollower"]):
    def create(self, num, model, setup):
        self.setup = setup
        return super().create(num, model, setup)

    def step(self, time, inputs, max_advance):
        self.heard = {attr: next(iter(got.values())) for attr, got in inputs["own"].items()}
        super().step(time, inputs, max_advance)
        with suppress(NameError):  # the statement is about another kind of message
            exec(statement, globals() | self.said | self.said.get("offer", {}) | {"self": self})


if __name__ == "__main__":
    statement = sys.argv.pop()
    mosaik_api_v3.start_simulation(Faulty(), configure_logging=False)
