"""Valid scenarios drawn at random, over all kinds of device, on both bundled streets.

python -m tests.random_studies 200 [--first SEED] [--workers N] [--show]

Each must end in agreement, pass the replay, and break no limit that its DSO could have held.
Where ../shared is present, it must pass the audit there too.
"""

import argparse
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w

import mosaik_nctc
from mosaik_nctc.simulation.run import run_unreported
from tests import public_files, replay
from tests.replay.folder import Folder
from tests.replay.power_flow import Flows

ROOT = Path(__file__).resolve().parents[1]
# A winter, a summer and an autumn day, and both clock changes.
STARTS = ["2024-01-15T12", "2024-06-20T06", "2024-10-15T16", "2024-03-30T12", "2024-10-26T18"]


def draw(seed):
    rng = random.Random(seed)

    def some(chance, **choices):
        return {key: rng.choice(values) for key, values in choices.items() if rng.random() < chance}

    feeder = rng.choice(["danish_lv", "four_wire"])
    placing = {"power_factor": [0.95, -0.95]} | ({"phases": [3]} if feeder == "danish_lv" else {})

    def evs():
        own = {"count": rng.choice([1, 5, 15, 30]), "charger_kw": rng.choice([3.7, 7.4, 11])}
        own |= some(
            0.2,
            min_current_a=[6],
            v2g_share_pct=[25, 100],
            trips_per_day=[2, 3],
            km_per_day=[20, 120],
            km_surprise_pct=[-30, 40],
            leave_early_pct=[20],
            efficiency=[0.9],
            response=[[50.0], [5000.0]],
            response_spread_pct=[30],
            knee_kw=[2.0],
            **placing,
        )
        if own.get("phases") == 3 and "min_current_a" in own:
            own["charger_kw"] = 11
        return own

    def others(**choices):
        return lambda: {"count": rng.choice([1, 4, 12, 25])} | some(0.25, **choices, **placing)

    kinds = {
        "evs": (0.7, evs),
        "heat_pumps": (0.3, others(max_kw=[1.5, 6], cop=[3.0], max_c=[22.0])),
        "batteries": (0.25, others(max_kw=[3, 10], soc_pct=[0, 100], wear_per_kwh=[0.0])),
        "pv": (0.3, others(peak_kw=[3, 10], curtailment_per_kwh=[0.0])),
    }
    aggregators = []
    for number in range(rng.choice([1, 2, 2, 3])):
        own = {key: make() for key, (chance, make) in kinds.items() if rng.random() < chance}
        own = own or {(key := rng.choice(list(kinds))): kinds[key][1]()}
        if number and rng.random() < 0.2:  # nobody can cut these, so they are few
            own = {key: table | {"count": min(table["count"], 6)} for key, table in own.items()}
            own["independent"] = True
        aggregators.append({"name": f"a{number}", **own})
    return {
        "format": 1,
        "seed": seed,
        "time": {
            "start": datetime.fromisoformat(rng.choice(STARTS)),
            "zone": "Europe/Copenhagen",
            "days": rng.choice([1, 1, 1, 2]),
            "step_minutes": rng.choice([60, 60, 60, 60, 30, 20, 15]),
        },
        "grid": {
            "feeder": str(ROOT / "opendss_models" / feeder / "Master.dss"),
            "base_load": rng.choice(["feeder", "residential"]),
            "v_min_pu": rng.choice([0.9, 0.92, 0.95, 0.99]),
            **some(
                0.25,
                load_scale=[0.5, 1.2],
                v_max_pu=[1.03, 1.05],
                max_loading_pct=[30, 60],
                flexible_cap_kw=[30, 80],
            ),
        },
        "prices": {"day_ahead": "synthetic", "regulating": "synthetic"}
        | some(0.25, imbalance=["two_price"], regulating_known=["after"], tariff=[0.02]),
        "aggregator": aggregators,
        "day_ahead": {"method": rng.choice(["admm"] * 7 + ["price_only"])}
        | some(0.3, losses=[False])
        | some(0.1, scenarios=[1, 8], voltage_margin_pu=[0.0005, 0.01], smoothing=[0.1]),
        "real_time": {
            "method": rng.choice(["market"] * 4 + ["schedule"] * 2 + ["direct", "uncontrolled"]),
            "dso_check": True,
        }
        | some(0.12, target=["battery"], horizon_hours=[4], spare_hours=[0], learn=[False]),
        "forecast": some(0.15, perfect=[True], day_ahead_prices=["persistence"]),
        "settlement": some(
            0.2, congestion=["deviation"], compensation=[False], tariff_revenue_per_day=[10]
        ),
    }


def faults(path):
    """What the audits find, and the steps that broke though the DSO could have held them."""
    found = replay.faults(path)
    if public_files.SHARED.is_dir():
        found += public_files.audit(path)
    folder = Folder(path)
    if (broke := folder.table("feeder").violation.to_numpy()).any():
        independent = [own["name"] for own in folder.scenario["aggregator"] if own["independent"]]
        alone = Flows(folder, folder.device_kw * folder.devices.aggregator.isin(independent))
        found += [f"a limit broke at {time}" for time in folder.times[broke & ~alone.violation(-1)]]
    return found


def beyond_any_rule(seed, scratch):
    """Whether the independent customers alone, with no DSO, leave the Feeder without a solution."""
    study = draw(seed)
    study["aggregator"] = [own for own in study["aggregator"] if own.get("independent")]
    study["day_ahead"] = {"method": "price_only"}
    study["real_time"] = {"method": "uncontrolled", "dso_check": False}
    try:
        run_unreported(study, scratch / "alone")
    except mosaik_nctc.ConvergenceError as error:
        return "The feeder cannot carry that" in str(error)
    return False


def trial(seed):
    """The most rounds in a day, and what went wrong. No rounds at all: rightly refused."""
    with TemporaryDirectory() as scratch:
        file, folder = Path(scratch) / f"study-{seed}.toml", Path(scratch) / "results"
        file.write_text(tomli_w.dumps(draw(seed)))
        try:
            summary = run_unreported(file, folder).summary
        except mosaik_nctc.ConvergenceError as error:
            if "independent customers" in str(error) and beyond_any_rule(seed, Path(scratch)):
                return None, []
            return 0, [str(error)]
        return summary["rounds"], faults(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--show", action="store_true", help="print the scenarios, and run none")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    if arguments.show:
        print(*(tomli_w.dumps(draw(seed)) for seed in seeds), sep="\n")
        sys.exit()
    rounds, failed = [], 0
    with ProcessPoolExecutor(arguments.workers) as pool:
        for seed, (most, found) in zip(seeds, pool.map(trial, seeds), strict=True):
            if most is None:
                print(f"seed {seed} is refused: its independent customers collapse the feeder.")
                continue
            print(f"seed {seed}: {most} rounds. {'; '.join(found) or 'ok'}", flush=True)
            rounds.append(most)
            failed += bool(found)
    most = max(rounds, default=0)
    print(f"{len(rounds) - failed} of {len(rounds)} passed, in at most {most} rounds a day.")
    sys.exit(bool(failed))
