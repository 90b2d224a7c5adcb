"""Dalsgaard 2016: two cases, prices kept from going negative, and three studies of fairness."""

from math import isclose

from mosaik_nctc.studies.reproduce.hu import AS_PRINTED, CAP, CHEAPEST_SLOT, OVER_TIME, STREET, case
from mosaik_nctc.studies.reproduce.lines import Reproduction
from mosaik_nctc.studies.reproduce.trials import Flows, PaperRun, RunCache, replay

AGGREGATORS = ("fo1", "fo2")
OWN_COST_DKK = 121.7217
# Table 4.6.
MOVES = (("bus8", "bus21"), ("bus9", "bus16"), ("bus14", "bus32"), ("bus14", "bus32"))


def _network(
    reproduction: Reproduction, label: str, flows: Flows, printed: tuple[float, float, float]
) -> None:
    for (name, ours), paper in zip(flows.figures().items(), printed, strict=True):
        reproduction.add(f"{label}: {name}", paper, ours)


def _costs(
    reproduction: Reproduction, label: str, run: PaperRun, printed: tuple[float, float]
) -> list[float]:
    costs = [run.cost(name) for name in AGGREGATORS]
    for name, paper, ours in zip(AGGREGATORS, printed, costs, strict=True):
        reproduction.add(f"{label}: cost of {name.upper()}, DKK", paper, ours)
    return costs


def cases(run_once: RunCache, reproduction: Reproduction) -> None:
    first, second = run_once(STREET, case(36, CAP)), run_once(STREET, AS_PRINTED)
    clipped = run_once(STREET, AS_PRINTED | {"day_ahead.subgradient.negative_prices": False})
    reproduction.add(
        "Before: cost of each aggregator, DKK", OWN_COST_DKK, first.cost("fo1", 0), "calibrated"
    )
    _network(reproduction, "Case 1", first.after, (0.1270, 2.0611, 0.8634))
    reproduction.add("Case 1: rounds", 29, first.rounds)
    _network(reproduction, "Case 2", second.after, (0.1106, 2.0455, 0.8981))
    reproduction.add("Case 2: rounds", 74, second.rounds)
    for label, run, printed_kw in (("Case 1", first, (6.6, 10.2)), ("Case 2", second, (5, 6))):
        for bus, paper in zip((3, 9), printed_kw, strict=True):
            rounds = run.convergence(bus, CHEAPEST_SLOT)
            reproduction.add(
                f"{label}: power at bus {bus}, kW", paper, rounds.aggregators_kw.iloc[-1]
            )
            title = f"Negotiating 02:00 at bus {bus} ({label.lower()})"
            reproduction.figure(f"case-{label[-1]}-bus-{bus}-rounds", title, rounds)
    free = _costs(reproduction, "Case 2", second, (125.9135, 135.3535))

    label, allowance = "No negative prices", replay(clipped.study, clipped.accepted_kw[-1])
    reproduction.add(f"{label}: losses, MWh", 0.1191, clipped.after.loss_mwh, "cannot be compared")
    reproduction.add(
        f"{label}: energy, MWh", 2.2634, clipped.after.energy_mwh, "cannot be compared"
    )
    reproduction.add(f"{label}: lowest voltage, pu", 0.8980, clipped.after.v_min_pu)
    reproduction.add(f"{label}: energy of the DSO's allowance, MWh", None, allowance.energy_mwh)
    bound = _costs(reproduction, label, clipped, (125.0603, 134.5310))

    reproduction.finding("the linear floor is missed in AC", second.after.v_min_pu < 0.90)
    reproduction.finding("floor and losses take more rounds", second.rounds > first.rounds)
    reproduction.finding("case 2 has negative prices", second.prices[-1].min() < -0.01)
    cheaper = all(b < f for b, f in zip(bound, free, strict=True))
    reproduction.finding("both aggregators pay less without negative prices", cheaper)
    plans = {"before": first.before, "case 1": first.after, "case 2": second.after}
    plans["no negative prices"] = clipped.after
    for name, title, column in OVER_TIME:
        reproduction.figure(
            name, title, first.over_time({k: f.table[column] for k, f in plans.items()})
        )
    reproduction.note = (
        "Costs rest on synthetic prices, of which only the level is fitted. Without negative "
        "prices, the thesis's energy is 0.2 MWh more than its cars can take."
    )


def fairness(run_once: RunCache, reproduction: Reproduction) -> None:
    usual = run_once(STREET, AS_PRINTED)
    first, second = (list(a.evs.at or []) for a in usual.scenario.aggregator if a.evs)
    together = AS_PRINTED | {"aggregator.fo2.evs.at": first}
    alike = run_once(STREET, together | {"day_ahead.subgradient.shift_weights": {}})
    for old, new in MOVES:
        second[second.index(old)] = new
    relocated = run_once(STREET, AS_PRINTED | {"aggregator.fo2.evs.at": second})

    equal = _costs(reproduction, "Same places, same C", alike, (129.5638, 129.5638))
    unequal = _costs(
        reproduction, "Same places, C 0.5 and 0.1", run_once(STREET, together), (124.5676, 135.7244)
    )
    moved = _costs(reproduction, "Four of FO2's EVs moved inwards", relocated, (126.2831, 130.6027))
    reproduction.finding(
        "equal aggregators at equal places pay the same", isclose(*equal, rel_tol=1e-9)
    )
    shifts = unequal[0] < equal[0] and unequal[1] > equal[1]
    reproduction.finding("a larger C shifts cost to the rival", shifts)
    reproduction.finding("a weaker location costs more", usual.cost("fo2") > moved[1])
    reproduction.finding(
        "the rival pays more once those EVs have moved", moved[0] > usual.cost("fo1")
    )
    reproduction.note = "The thesis does not give the C that both share. Ours is 0.5."
