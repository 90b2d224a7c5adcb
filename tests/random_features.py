"""Random studies in which rules, an unsure DSO, lossy links, edits and own code meet.

python -m tests.random_features 30 [--first SEED] [--show]

Each must pass the replay, and give the same tables in the plain loop as on mosaik with a stop after
its first day. Limits may break, since most rules do not promise to hold them.
"""

import argparse
import random
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import tomli_w

import mosaik_nctc
from mosaik_nctc.results.accounts import outcomes
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.scenario.strategies import RIVAL_RULES
from mosaik_nctc.simulation.run import run_locked, run_unreported
from tests import random_studies, replay

OWN_CODE = str(Path(__file__).parent / "cases" / "own_code.py")
RULES = {
    "time_of_use": [{}, {"preset": "germany"}],
    "capacity_tariff": [{}, {"preset": "norway"}],
    "dimming": [{}, {"floor_kw": 2.0, "energy_manager": True}],
    "envelopes": [{}, {"share": "equal"}, {"share": "most"}, {"import_kw": 6, "export_kw": 3}],
    "inverters": [{"preset": "as4777_a"}, {"preset": "vde4105"}, {"export_limit_pct": 60}],
    "own": [{"file": OWN_CODE, "name": "Tightening"}],
}
EDITS = [
    {"line": "street2", "parallel": 2},
    {"line": "house3", "impedance_scale": 2.0},
    {"load": "house5", "phase": 1},
    {"load": "house3", "phase": 3},
]


def draw(seed):
    """One of `random_studies`, made short and given the features."""
    rng, study = random.Random(f"features {seed}"), random_studies.draw(seed)

    def some(chance, **choices):
        return {key: rng.choice(values) for key, values in choices.items() if rng.random() < chance}

    del study["time"]["days"], study["real_time"]["dso_check"]
    study["time"] |= {"hours": 28, "step_minutes": 60}
    study["format"], study["rules"] = rng.choice([1, 2]), some(0.35, **RULES)
    study["day_ahead"] |= {"on_no_agreement": "fall_back", "tolerance": 0.01, "max_rounds": 40}
    if study["rules"].keys() & RIVAL_RULES and rng.random() < 0.6:
        study["day_ahead"]["method"] = "price_only"
    if rng.random() < 0.5:
        study["dso"] = some(
            0.4,
            impedance_bias_pct=[-10],
            wrong_phase_pct=[10],
            metered_share_pct=[0, 50],
            meter_delay_minutes=[60, 120],
            meter_error_pct=[1],
            risk_pct=[5],
        )
    if rng.random() < 0.4:
        study["links"] = some(0.7, loss_pct=[20, 60], delay_rounds=[1], wait_rounds=[1, 3])
    if "four_wire" in study["grid"]["feeder"]:
        study["grid"]["edit"] = rng.sample(EDITS, rng.randrange(3))
    else:  # all of its customers have three phases
        study.get("dso", {}).pop("wrong_phase_pct", None)
    study["settlement"] |= some(0.3, network_to_owners_pct=[60], savings_to_owners_pct=[50])
    for own in study["aggregator"]:
        for key in own.keys() & {"evs", "heat_pumps", "batteries", "pv"}:
            own[key]["count"] = min(own[key]["count"], 12)
            if "inverters" in study["rules"]:
                own[key].pop("power_factor", None)
        if own.get("evs", {}).keys() & {"trips_per_day", "km_surprise_pct"}:
            own["evs"]["behaviour"] = "daily"
        if not own.get("independent") and rng.random() < 0.2:
            own["policy"] = {"file": OWN_CODE, "name": "Hesitant"}
    if rng.random() < 0.25:
        study["aggregator"].append({"name": "empty"})
    return study


class StopError(Exception):
    pass


def resumed_on_mosaik(scenario, folder):
    def stop(done, steps):
        if done == steps - 1:
            raise StopError

    for resume in (False, True):
        try:
            with FolderLock(folder) as lock:
                progress = None if resume else stop
                return run_locked(
                    scenario, lock, False, progress, resume=resume, reported=False, on_mosaik=True
                )
        except StopError:
            continue


def differences(one, other):
    for name in one.tables:
        try:
            pd.testing.assert_frame_equal(
                *(getattr(r, name) for r in (one, other)), check_exact=True
            )
        except AssertionError:
            yield f"{name}: differs when resumed on mosaik"


def trial(seed):
    """What went wrong."""
    with TemporaryDirectory() as scratch:
        scenario, folder = mosaik_nctc.load_scenario(draw(seed)), Path(scratch)
        results = run_unreported(scenario, folder / "loop")
        found = replay.faults(results.folder)
        if abs(sum(outcomes(results.summary).values()) + results.summary["social_cost"]) > 1e-6:
            found.append("outcomes: the three sides do not add up to the social cost")
        if results.customers.devices.sum() != len(results.devices):
            found.append("customers: a device is in no household")
        return [*found, *differences(results, resumed_on_mosaik(scenario, folder / "mosaik"))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--show", action="store_true", help="print the scenarios, and run none")
    arguments, failed = parser.parse_args(), 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        if arguments.show:
            print(tomli_w.dumps(draw(seed)))
            continue
        try:
            found = trial(seed)
        except (mosaik_nctc.InputError, mosaik_nctc.ConvergenceError) as error:
            found = [str(error)]
        print(f"seed {seed}: {'; '.join(found) or 'ok'}", flush=True)
        failed += bool(found)
    sys.exit(bool(failed))
