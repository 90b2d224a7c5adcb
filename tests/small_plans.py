"""Plans on small random streets, against trying every cheaper combination of upgrades.

python -m tests.small_plans FIRST_SEED END_SEED STRATEGY... judges each combination by real runs.
"""

import sys
from itertools import groupby, product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mosaik_nctc import load_scenario
from mosaik_nctc.grid.engine_pool import pooled_engines
from mosaik_nctc.studies.batch.job import JobPacker
from mosaik_nctc.studies.plan.runs import Order
from mosaik_nctc.studies.plan.search import Search
from mosaik_nctc.studies.plan.study import Planner
from mosaik_nctc.studies.plan.upgrades import cost_of


def small_street(folder, seed, **plan):
    """A fork of three thin lines behind 50 kVA, with one single-phase house that can be moved."""
    rng = np.random.default_rng(seed)
    metres = rng.integers(80, 400, 3)
    (master := Path(folder, "Master.dss")).write_text(f"""\
set defaultbasefrequency=50
new circuit.c bus1=mv basekv=10
new transformer.t buses=[mv a] conns=[delta wye] kvs=[10 0.4] kvas=[50 50] xhl=4 normhkva=50
new linecode.thin nphases=3 r1=0.87 x1=0.08 r0=3.5 x0=0.32 c1=0 c0=0 units=km normamps=100
new line.trunk bus1=a bus2=b linecode=thin length={metres[0]} units=m
new line.left bus1=b bus2=c linecode=thin length={metres[1]} units=m
new line.right bus1=b bus2=d linecode=thin length={metres[2]} units=m
new load.b bus1=b kv=0.4 kw={rng.uniform(4, 12):.1f} vminpu=0.6
new load.c bus1=c kv=0.4 kw={rng.uniform(4, 12):.1f} vminpu=0.6
new load.d bus1=d kv=0.4 kw={rng.uniform(4, 12):.1f} vminpu=0.6
new load.house bus1=c.1 phases=1 kv=0.23 kw=2 vminpu=0.6
set voltagebases=[10 0.4]
calcvoltagebases
""")
    at = rng.choice(["b", "c", "d"], 15).tolist()
    return {
        "format": 2,
        "seed": seed,
        "time": {
            "start": "2025-01-06T12:00:00",
            "zone": "Europe/Copenhagen",
            "days": 1,
            "step_minutes": 60,
        },
        "grid": {"feeder": str(master), "base_load": "residential", "v_max_pu": 1.04},
        "prices": {"day_ahead": "synthetic"},
        "aggregator": [
            {
                "name": "street",
                "evs": {"at": [*at[:7], "house"], "behaviour": "daily", "charger_kw": 7.4},
                "heat_pumps": {"at": at},
            }
        ],
        "plan": {
            "until": "2025-01-07",
            "period_days": 1,
            "placements": 1,
            "strategies": ["uncontrolled"],
            "max_parallel": 1,
            "taps": [1, 1.025],
            "cable": [
                {"name": "NAYY 4x95", "cost_per_km": 50_000},
                {"name": "NAYY 4x240", "cost_per_km": 80_000},
            ],
            "transformer": [{"kva": 100, "cost": 8000}, {"kva": 250, "cost": 12_000}],
        }
        | plan,
    }


def combinations(upgrades, most):
    """All that cost less, the cheapest first."""
    slots = [[None, *own] for _, own in groupby(upgrades, lambda upgrade: upgrade.slot)]
    every = (tuple(filter(None, choice)) for choice in product(*slots))
    return sorted((works for works in every if cost_of(works) < most), key=cost_of)


def finish(steps, scratch):
    """Runs what a search asks for in this process, and gives its answer."""
    packer, records = JobPacker(), None
    try:
        while True:
            scenarios = steps.send(records)
            records = [Order(packer.pack(own, True)).run(scratch).summary for own in scenarios]
    except StopIteration as end:
        return end.value


def found_and_best(document, scratch):
    """The costs, and how many combinations were cheaper than what was found."""
    planner = Planner(load_scenario(document))
    (cases,) = planner.cases
    search = Search(cases, planner.offers)
    works = finish(search.run(), scratch)
    found = np.inf if search.failed[works] else cost_of(works)
    cheaper = combinations(planner.offers.upgrades, found)
    passing = (own for own in cheaper if not finish(search.attempt(own, cases.all), scratch))
    return found, next(map(cost_of, passing), found), len(cheaper)


if __name__ == "__main__":
    for seed, strategy in product(range(int(sys.argv[1]), int(sys.argv[2])), sys.argv[3:]):
        with TemporaryDirectory() as folder, pooled_engines():
            street = small_street(folder, seed, strategies=[strategy], move_phases=False)
            found, best, tried = found_and_best(street, Path(folder))
            print(
                f"{seed} {strategy}: {found:,.0f} against {best:,.0f}, {tried} cheaper", flush=True
            )
