"""A plan in words and rows, for its report and for the terminal."""

from collections import Counter

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.prices import SYNTHETIC_PRICES
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.page import Rows, enumerated
from mosaik_nctc.results.network_verdict import LIMITS

FAULTS = {
    "limits": "broken limits",
    "unmet": "unmet charging",
    "cold": "cold rooms",
    "curtailed": "curtailed PV",
    "not_converged": "a run that does not converge",
}
WORKS = {
    "tap": "tap change",
    "phase": "phase move",
    "transformer": "new transformer",
    "cable": "cable section",
}
TRADES = "The regulating price is known"
ONE_PRICE = "The regulating price equals the day-ahead price."
WHOLE_YEAR_DAYS = 350
LEAST_COST_PER_KM = 3_000
"""Far under any laid cable in EUR, and over most prices per metre in EUR or crowns."""


def entry_at(answer: Json, uptake_pct: float, strategy: str) -> Json:
    key = uptake_pct, strategy
    entries: list[Json] = answer["entries"]
    return next(own for own in entries if (own["uptake_pct"], own["strategy"]) == key)


def label(entry: Json) -> str:
    return f"{entry['uptake_pct']:g}% {entry['strategy']}"


def works_in_brief(entry: Json) -> str:
    counts = Counter(work["kind"] for work in entry["works"])
    return enumerated([counted(n, WORKS[kind]) for kind, n in counts.items()] or ["no upgrade"])


def failure(found: Json, most_places: int = 1) -> str:
    """What fails, and where."""
    places = [
        LIMITS[own["limit"]].format(own["element"]) + " (a default rating)" * own["default_rating"]
        for own in found["places"][:most_places]
    ]
    faults = enumerated([FAULTS[kind] for kind in found["faults"]] or ["nothing"])
    return f"{faults}, first at {enumerated(places)}" if places else faults


def default_ratings(answer: Json) -> list[str]:
    entries = answer["entries"]
    if not (lines := max(own["default_rated_lines"] for own in entries)):
        return []
    return [
        f"This answer rests on default ratings: the feeder does not rate {counted(lines, 'line')}, "
        "so each counts as 400 A. In the plans' hardest steps they carry up to "
        f"{max(own['default_rated_peak_a'] for own in entries):.0f} A, and real ones may need "
        "replacing. Rate them in grid.ratings_a, by line or by line code."
    ]


def _choice(answer: Json, choice: Json) -> str:
    uptake, money = choice["uptake_pct"], answer["currency"]
    passing = (own for own in answer["entries"] if own["uptake_pct"] == uptake and own["passes"])
    but = " but a yardstick" * any(own.get("yardstick") for own in passing)
    close = [entry_at(answer, uptake, name) for name in choice["contenders"]]
    if not close:
        return f"At {uptake:g}% uptake, no upgrade in the catalogue makes any strategy{but} pass."
    if len(close) > 1:
        return _too_close(answer, choice, close)
    (best,) = close
    text = f"At {uptake:g}% uptake, choose {best['strategy']} with {works_in_brief(best)}"
    text += f" for {best['capex']:,.0f} {money}" * bool(best["works"])
    text += f". It costs {best['annual_total']:z,.0f} {money} a year in all"
    if not choice["runner_up"]:
        return f"{text}, and no other strategy{but} passes." if _rivals(answer) else f"{text}."
    second = entry_at(answer, uptake, choice["runner_up"])
    text += (
        f", {choice['margin']:,.0f} less than {second['strategy']} with {works_in_brief(second)}."
    )
    if round(choice["margin_error"]):
        text += f" That lead is unsure by {choice['margin_error']:,.0f}."
    turns = [
        f"{turn['strategy']} would win if cable cost {abs(turn['factor'] - 1):.0%} {way}"
        for key, way in (("cheaper_cable", "less"), ("dearer_cable", "more"))
        if (turn := choice[key])
    ]
    if turns:
        return f"{text} With the same upgrades, {enumerated(turns)}."
    return f"{text} With the same upgrades, the choice is the same at any cost of cable."


def _too_close(answer: Json, choice: Json, close: list[Json]) -> str:
    costs = [
        f"{own['strategy']} with {works_in_brief(own)} costs {own['annual_total']:z,.0f}"
        for own in close
    ]
    unrun = any(own["annual_error"] and own["estimated"] for own in close)
    cure = ' To tell them apart, set plan.whole_year = "contenders".'
    return (
        f"At {choice['uptake_pct']:g}% uptake, it is too close to call. In {answer['currency']} a "
        f"year, {'; '.join(costs)}. The first's lead of {choice['margin']:,.0f} is unsure by "
        f"{choice['margin_error']:,.0f}."
    ) + cure * (unrun and answer["settings"]["whole_year"] == "none")


def _failed_years(answer: Json) -> list[str]:
    """What the periods did not show."""
    years = [(label(own), own["whole_year"]) for own in answer["entries"] if own["whole_year"]]
    return [
        f"The whole year of {name} could not be run, so its cost is an estimate: {year['failure']}"
        if year["failure"]
        else f"Over its whole year, {name} is still outside a limit in {year['outside_steps']:,} "
        f"of {year['steps']:,} steps. More plan.typical_periods may find what cures that."
        for name, year in years
        if year["failure"] or year["outside_steps"]
    ]


def _rivals(answer: Json) -> bool:
    return len({own["strategy"] for own in answer["entries"]}) > 1


def verdict(answer: Json) -> list[str]:
    uncured = [
        f"No upgrade in the catalogue was found to cure {label(own)}. With "
        f"{works_in_brief(own)}, it still has {failure(own['still_fails'], 3)}."
        for own in answer["entries"]
        if not own["passes"]
    ]
    choices = [_choice(answer, choice) for choice in reversed(answer["recommendations"])]
    doubts = [*_failed_years(answer), *uncured, *_doubtful_money(answer)]
    return [*default_ratings(answer), *choices, *doubts]


def _doubtful_money(answer: Json) -> list[str]:
    money = answer["currency"]
    lines = [
        f"The cable {own['name']} costs only {own['cost_per_km']:,g} {money} per km. If that is "
        "its price per metre, multiply plan.cable's cost_per_km by 1,000."
        for own in answer["settings"]["cable"] or []
        if 0 < own["cost_per_km"] < LEAST_COST_PER_KM
    ]
    if _rivals(answer) and SYNTHETIC_PRICES in answer["assumptions"]:
        lines.append(
            "The energy prices are synthetic, and so is all that a strategy saves by using cheap "
            "hours. Give your own in prices.day_ahead before you decide."
        )
    notes = answer["assumptions"] if _rivals(answer) else []
    if any(TRADES in note for note in notes) and ONE_PRICE not in notes:
        lines.append(
            'Only real_time.method = "market" trades on the regulating price, so its lead may owe '
            "nothing to the network. The strategy day_ahead shows the negotiation without it."
        )
    return [*lines, *filter(None, [answer["illustrations"]])]


def cautions(answer: Json) -> list[str]:
    settings, lines = answer["settings"], list(answer.get("cautions", []))
    yardsticks = dict.fromkeys(own["strategy"] for own in answer["entries"] if own.get("yardstick"))
    lines += [
        f"{name} sees the future: it is a yardstick, and never chosen." for name in yardsticks
    ]
    if answer["first_gap"]:
        left_out = answer["days"] // settings["period_days"] * settings["period_days"]
        left_out -= answer["covered_days"]
        lines.append(f"{left_out} days were left out for gaps. The first: {answer['first_gap']}")
    if answer["covered_days"] < WHOLE_YEAR_DAYS:
        days = counted(answer["covered_days"], "day")
        lines.append(
            f"The whole year's costs are scaled up from only {days}. "
            "The seasons that are left out may need more upgrades, and no error allows for them."
        )
    if any(work["kind"] == "phase" for own in answer["entries"] for work in own["works"]):
        lines.append(
            "Phase moves fit the placements that were tried. Where the devices really go, others "
            "may be needed: raise plan.placements."
        )
    return lines


def meaning(answer: Json) -> str:
    settings = answer["settings"]
    return (
        f"The year is represented by {counted(len(answer['periods']), 'period')} of "
        f"{counted(settings['period_days'], 'day')}, in "
        f"{counted(settings['placements'], 'placement')}. A run passes if every limit holds, and "
        f"the network leaves at most {settings['max_unmet_pct']:g}% of the charging unmet, adds at "
        f"most {settings['max_cold_kh']:g} K·h of cold per house and day, and curtails at most "
        f"{settings['max_curtailed_pct']:g}% of the PV. Upgrades are paid off over "
        f"{settings['lifetime_years']:g} years at {settings['interest_pct']:g}%."
    )


def cost_rows(answer: Json) -> Rows:
    chosen = chosen_entries(answer)
    rows = [["Uptake, strategy", "Total", "±", "Building", "Running", "Days run"]]
    for own in answer["entries"]:
        total, building = own["annual_total"], own["annual_capex"]
        costs = (total, own["annual_error"], building, total - building) if own["passes"] else ()
        cells = [f"{cost:z,.0f}" for cost in costs] or ["fails", "-", "-", "-"]
        days = len(answer["periods"]) * answer["settings"]["period_days"]
        days = days if own["estimated"] else own["whole_year"]["days"]
        rows.append([label(own) + " *" * (own in chosen), *cells, str(days)])
    return rows


def cost_caption(answer: Json) -> str:
    return (
        f"In {answer['currency']} a year. * is the cheapest, or may be. ± is how far the days that "
        "were not run may move the total, 19 times in 20. Building is the upgrades' annuity. "
        "Running is the strategy's own cost of steering, and the social cost: the devices' energy "
        "less the PV's, waiting, shortfall, wear and the feeder's losses."
    )


def failure_rows(answer: Json) -> Rows:
    rows = [
        [label(own), failure(own["before"]), f"{100 * own['failing_share']:.0f}"]
        for own in answer["entries"]
    ]
    return [["Uptake, strategy", "What fails without upgrades", "Placements that fail, %"], *rows]


def work_rows(answer: Json, entries: list[Json]) -> Rows:
    rows = [[label(own), w["text"], f"{w['cost']:,.0f}"] for own in entries for w in own["works"]]
    return [["Uptake, strategy", "Upgrade", answer["currency"]], *rows]


def chosen_entries(answer: Json) -> list[Json]:
    choices = answer["recommendations"]
    return [entry_at(answer, c["uptake_pct"], name) for c in choices for name in c["contenders"]]
