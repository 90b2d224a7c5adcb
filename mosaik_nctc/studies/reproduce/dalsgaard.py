"""Dalsgaard 2016: two cases, prices kept from going negative, and three studies of fairness."""

from math import isclose

from mosaik_nctc.studies.reproduce.hu import AS_PRINTED, CAP, CHEAPEST_SLOT, OVER_TIME, STREET, case
from mosaik_nctc.studies.reproduce.lines import Sheet
from mosaik_nctc.studies.reproduce.trials import Bench, Flows, Trial, replay

AGGREGATORS = ("fo1", "fo2")
OWN_COST_DKK = 121.7217
# Table 4.6.
MOVES = (("bus8", "bus21"), ("bus9", "bus16"), ("bus14", "bus32"), ("bus14", "bus32"))


def _network(sheet: Sheet, label: str, flows: Flows, printed: tuple[float, float, float]) -> None:
    for (name, ours), paper in zip(flows.figures().items(), printed, strict=True):
        sheet.add(f"{label}: {name}", paper, ours)


def _costs(sheet: Sheet, label: str, trial: Trial, printed: tuple[float, float]) -> list[float]:
    costs = [trial.cost(name) for name in AGGREGATORS]
    for name, paper, ours in zip(AGGREGATORS, printed, costs, strict=True):
        sheet.add(f"{label}: cost of {name.upper()}, DKK", paper, ours)
    return costs


def cases(bench: Bench, sheet: Sheet) -> None:
    first, second = bench(STREET, case(36, CAP)), bench(STREET, AS_PRINTED)
    clipped = bench(STREET, AS_PRINTED | {"day_ahead.subgradient.negative_prices": False})
    sheet.add(
        "Before: cost of each aggregator, DKK", OWN_COST_DKK, first.cost("fo1", 0), "calibrated"
    )
    _network(sheet, "Case 1", first.after, (0.1270, 2.0611, 0.8634))
    sheet.add("Case 1: rounds", 29, first.rounds)
    _network(sheet, "Case 2", second.after, (0.1106, 2.0455, 0.8981))
    sheet.add("Case 2: rounds", 74, second.rounds)
    for label, trial, printed_kw in (("Case 1", first, (6.6, 10.2)), ("Case 2", second, (5, 6))):
        for bus, paper in zip((3, 9), printed_kw, strict=True):
            rounds = trial.convergence(bus, CHEAPEST_SLOT)
            sheet.add(f"{label}: power at bus {bus}, kW", paper, rounds.aggregators_kw.iloc[-1])
            title = f"Negotiating 02:00 at bus {bus} ({label.lower()})"
            sheet.figure(f"case-{label[-1]}-bus-{bus}-rounds", title, rounds)
    free = _costs(sheet, "Case 2", second, (125.9135, 135.3535))

    label, allowance = "No negative prices", replay(clipped.study, clipped.accepted_kw[-1])
    sheet.add(f"{label}: losses, MWh", 0.1191, clipped.after.loss_mwh, "cannot be compared")
    sheet.add(f"{label}: energy, MWh", 2.2634, clipped.after.energy_mwh, "cannot be compared")
    sheet.add(f"{label}: lowest voltage, pu", 0.8980, clipped.after.v_min_pu)
    sheet.add(f"{label}: energy of the DSO's allowance, MWh", None, allowance.energy_mwh)
    bound = _costs(sheet, label, clipped, (125.0603, 134.5310))

    sheet.finding("the linear floor is missed in AC", second.after.v_min_pu < 0.90)
    sheet.finding("floor and losses take more rounds", second.rounds > first.rounds)
    sheet.finding("case 2 has negative prices", second.prices[-1].min() < -0.01)
    cheaper = all(b < f for b, f in zip(bound, free, strict=True))
    sheet.finding("both aggregators pay less without negative prices", cheaper)
    plans = {"before": first.before, "case 1": first.after, "case 2": second.after}
    plans["no negative prices"] = clipped.after
    for name, title, column in OVER_TIME:
        sheet.figure(name, title, first.over_time({k: f.table[column] for k, f in plans.items()}))
    sheet.note = (
        "Costs rest on synthetic prices, of which only the level is fitted. Without negative "
        "prices, the thesis's energy is 0.2 MWh more than its cars can take."
    )


def fairness(bench: Bench, sheet: Sheet) -> None:
    usual = bench(STREET, AS_PRINTED)
    first, second = (list(a.evs.at or []) for a in usual.scenario.aggregator if a.evs)
    together = AS_PRINTED | {"aggregator.fo2.evs.at": first}
    alike = bench(STREET, together | {"day_ahead.subgradient.shift_weights": {}})
    for old, new in MOVES:
        second[second.index(old)] = new
    relocated = bench(STREET, AS_PRINTED | {"aggregator.fo2.evs.at": second})

    equal = _costs(sheet, "Same places, same C", alike, (129.5638, 129.5638))
    unequal = _costs(
        sheet, "Same places, C 0.5 and 0.1", bench(STREET, together), (124.5676, 135.7244)
    )
    moved = _costs(sheet, "Four of FO2's EVs moved inwards", relocated, (126.2831, 130.6027))
    sheet.finding("equal aggregators at equal places pay the same", isclose(*equal, rel_tol=1e-9))
    shifts = unequal[0] < equal[0] and unequal[1] > equal[1]
    sheet.finding("a larger C shifts cost to the rival", shifts)
    sheet.finding("a weaker location costs more", usual.cost("fo2") > moved[1])
    sheet.finding("the rival pays more once those EVs have moved", moved[0] > usual.cost("fo1"))
    sheet.note = "The thesis does not give the C that both share. Ours is 0.5."
