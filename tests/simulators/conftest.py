import asyncio
from collections import defaultdict
from pathlib import Path

import mosaik
import mosaik_api_v3
import pandas as pd
import pytest
from mosaik.starters import PythonStarter

import mosaik_nctc

ROOT = Path(__file__).parents[2]


class Tape(mosaik_api_v3.Simulator):
    """Plays one series, `{time: value}`."""

    def __init__(self, kind, values):
        model = {"public": True, "params": [], "attrs": ["value"]}
        super().__init__({"type": kind, "models": {"Tape": model}})
        self.values = values

    def create(self, num, model):
        return [{"eid": "tape", "type": model}]

    def step(self, time, inputs, max_advance):
        self.value = self.values[time]
        return min((later for later in self.values if later > time), default=10**9)

    def get_data(self, outputs):
        return {"tape": {"value": self.value}}


class Probe(mosaik_api_v3.Simulator):
    def __init__(self, seen):
        model = {"public": True, "params": [], "attrs": [], "any_inputs": True}
        super().__init__({"type": "event-based", "models": {"Probe": model}})
        self.seen = seen

    def create(self, num, model):
        return [{"eid": "probe", "type": model}]

    def step(self, time, inputs, max_advance):
        for key, senders in inputs["probe"].items():
            (self.seen[key][time],) = senders.values()


class Bench:
    """A user's world, with simulators that play series into it and read others out."""

    def __init__(self, **options):
        config = {"Feeder": {"python": "mosaik_nctc.simulators:Feeder"}} | options.pop("config", {})
        self.world = mosaik.World(config, skip_greetings=True, configure_logging=False, **options)
        self._seen, self._probe, self._tapes = defaultdict(dict), None, 0

    def grid(self, dss, step_size=1, **params):
        self.feeder = self.world.start("Feeder", step_size=step_size)
        children = self.feeder.Grid(dss=str(dss), **params).children
        return {f"{e.type}.{e.extra_info['name']}": e for e in children}

    def play(self, entity, attr, values, kind="time-based"):
        values = values if isinstance(values, dict) else dict(enumerate(values))
        sid, self._tapes = f"Tape{self._tapes}", self._tapes + 1
        tape = self.world.start(PythonStarter(Tape, args=(kind, values)), sim_id=sid).Tape()
        if kind == "event-based":
            self.world.set_initial_event(sid, min(values))
        self.world.connect(tape, entity, ("value", attr))

    def read(self, entity, attr):
        """Gives a dict by time, which fills as the world runs."""
        if self._probe is None:
            starter = PythonStarter(Probe, args=(self._seen,))
            self._probe = self.world.start(starter, sim_id="Probe").Probe()
        self.world.connect(entity, self._probe, (attr, key := f"{entity.full_id} {attr}"))
        return self._seen[key]

    def run(self, until, **options):
        try:
            self.world.run(until, print_progress=False, **options)
        finally:  # after an error, mosaik leaves the other simulators waiting
            if waiting := asyncio.all_tasks(self.world.loop):
                for task in waiting:
                    task.cancel()
                self.world.loop.run_until_complete(asyncio.wait(waiting))


@pytest.fixture
def bench():
    made = []

    def make(**options):
        made.append(Bench(**options))
        return made[-1]

    yield make
    for one in made:
        one.world.shutdown()


@pytest.fixture(scope="session")
def scripts():
    return ROOT / "scenarios"


@pytest.fixture(scope="session")
def small(street):
    """The street with few cars and a negotiation of few rounds, unless overridden."""
    few = {"aggregator.north.evs.count": 3, "aggregator.south.evs.count": 2}
    quick = {"day_ahead.losses": False, "grid.v_min_pu": 0.9}
    return lambda overrides=None: mosaik_nctc.load_scenario(street, few | quick | (overrides or {}))


@pytest.fixture(scope="session")
def same_tables():
    def check(one, other):
        names = sorted(path.name for path in Path(one).glob("*.parquet"))
        assert len(names) > 10
        for name in names:
            tables = (pd.read_parquet(Path(folder) / name) for folder in (one, other))
            pd.testing.assert_frame_equal(*tables, check_exact=True, obj=name)

    return check
