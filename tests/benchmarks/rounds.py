"""How many rounds a negotiation takes, and how near it ends to the central optimum."""

from drivers import HOURLY
from measuring import apart, scenario_file, verdict

MOST_ROUNDS, MOST_GAP_PCT = 29, 0.1


def _summary(scenario, overrides):
    import mosaik_nctc

    return mosaik_nctc.run(mosaik_nctc.load_scenario(scenario, overrides)).summary


def against_central(small, folder):
    for name in ("european_lv", "danish-lv"):
        scenario = name if name == "danish-lv" else scenario_file(name)
        ours, best = (
            apart(_summary, scenario, {"day_ahead.method": method} | (HOURLY if small else {}))
            for method in ("admm", "central")
        )
        assert not ours["fallback_days"] and not ours["violation_steps"]
        gap_pct = 100 * (ours["objective"] - best["objective"]) / abs(best["objective"])
        met = verdict(ours["rounds"] <= MOST_ROUNDS and abs(gap_pct) <= MOST_GAP_PCT)
        yield (
            f"{name}: {ours['rounds']} rounds, objective {gap_pct:+.3f}% from central. "
            f"Target at most {MOST_ROUNDS}, within {MOST_GAP_PCT}%: {met}"
        )
