"""The result of a comparison: its verdict and its tables."""

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.page import KeyFigure, Page, Rows, enumerated, marked
from mosaik_nctc.report.standings_figures import extra_cost_figure, tradeoff_figure
from mosaik_nctc.results.contest import CONFIDENCE, Contest, Estimate
from mosaik_nctc.results.criteria import FAULTS, Criteria
from mosaik_nctc.results.network_verdict import outside_in_brief

LOPSIDED = (
    "This is not like with like: the DSO checks the steps of the negotiated strategies alone. "
    "Add capped and price_capped with --strategies, or pass --strategies all."
)
PARTS_CAPTION = (
    "They add up to it, and no transfer between parties counts. Left at the end is the worth of "
    "what the devices still need, less that of what they have stored."
)


def lopsided(strategies: list[Json]) -> list[str]:
    """A warning if the check, and not the negotiation, may be what sets strategies apart."""
    checked = {own.get("negotiated") for own in strategies if own.get("checked")}
    mixed = any(own.get("negotiated") is False for own in strategies)
    return [LOPSIDED] * (mixed and checked == {True})


def _amount(estimate: Estimate | None, style: str = "z,.2f") -> str:
    if estimate is None:
        return "-"
    margin = "" if estimate.margin is None else f" ± {estimate.margin:{style}}"
    return f"{estimate.mean:{style}}{margin}"


def _faults(contest: Contest, name: str) -> str:
    found = {fault for entry in contest.runs[name] for fault in entry["faults"]}
    return ", ".join(words for fault, words in FAULTS.items() if fault in found)


def _answer(contest: Contest) -> str:
    best, money, seeds = contest.cheapest, contest.currency, len(contest.seeds)
    aim = "holds the limits and serves everyone"
    if contest.finding == "none_passes":
        yardsticks = " but a yardstick" * any(contest.passed(n) == seeds for n in contest.runs)
        return f"No winner: no strategy{yardsticks} {aim}{' on every seed' * (seeds > 1)}."
    if best is None or contest.finding == "no_cost":
        return "No winner: version 0.1.0 counted no social cost. Run the comparison again."
    cost = f"a social cost of {_amount(contest.figure(best, 'social_cost'))} {money}"
    alone = len(contest.runs) == 1
    rank = f"is the {'cheapest' if contest.rivals else 'only'} strategy that " * (not alone)
    lead = f"{best} {rank}{aim}, at {cost}"

    def gap(name: str) -> str:
        return f"Seed by seed, {name} costs {_amount(contest.extra_cost(name))} {money} more."

    if contest.finding == "decided":
        headline = f"{'Winner: ' * (not alone)}{lead} over {seeds} seeds."
        return " ".join([headline, *map(gap, contest.rivals[:1])])
    tied = contest.tied
    same = f" {enumerated(tied)} cost{'s' * (len(tied) == 1)} the same." if tied else ""
    if contest.finding == "overlap":
        return (
            f"{seeds} seeds cannot tell the winner. On average {lead}.{same} But "
            f"{enumerated(contest.too_close)} may be as cheap. {gap(contest.too_close[0])}"
        )
    return {
        "one_seed": f"One seed cannot tell the winner: pass --seeds 5. On this one, {lead}.{same}",
        "same_seeds": "The data cannot tell the winner: the seeds vary nothing, so they count as "
        f"one. Remove keys from [seeds], or compare other days. In these runs, {lead}.{same}",
        "tie": f"No single winner over {seeds} seeds: {lead}, and{same}",
    }[contest.finding]


def verdict(contest: Contest) -> list[str]:
    """The winner and why, or why there is none."""
    lines, best = [_answer(contest)], contest.cheapest
    cheaper = [
        f"{name} ({_faults(contest, name)})"
        for name in sorted(contest.contenders, key=contest.order)
        if name not in contest.passing and (e := contest.extra_cost(name)) and e.mean < 0
    ]
    if cheaper:
        lines.append(f"Cheaper, but failing: {enumerated(cheaper)}.")
    if best and any(run["outside_steps"] for run in contest.runs[best]):
        runs = contest.runs[best]
        lines.append(
            f"Even under {best}, the network was outside its limits "
            f"({'at worst ' * (len(contest.seeds) > 1)}{outside_in_brief(*runs)}). "
            + (
                "The devices' part in that is within the share allowed."
                if any(run["violation_steps"] for run in runs)
                else "The devices did not cause that."
            )
        )
    if best and any(_store_may_decide(contest, best, name) for name in contest.rivals):
        lines.append(
            "The runs end with different energy stored or outstanding, and its worth may decide "
            "the order. Run for more days, from a time when the cars are away."
        )
    if beaten := contest.beaten_by_imbalance:
        lines.append(
            f"With all energy at day-ahead prices, {enumerated(beaten)} would cost no more than "
            f"{best}. Its lead is what imbalances earned at the regulating price, which in a "
            "short run is largely chance. Compare other days too."
        )
    return lines + lopsided([own[0] for own in contest.runs.values()])


def _store_may_decide(contest: Contest, best: str, rival: str) -> bool:
    """Nobody pays the worth of the store. Would twice that worth, or none, close the gap?"""
    own, other = (contest.figure(name, "stored_worth") for name in (best, rival))
    extra = contest.extra_cost(rival)
    if not (own and other and extra) or rival in contest.tied:
        return False
    return abs(own.mean - other.mean) > extra.mean


def method(contest: Contest) -> list[str]:
    """What passing and the intervals mean."""
    longest = max((e for own in contest.runs.values() for e in own), key=lambda e: e["steps"])
    lines = [Criteria(**longest["criteria"]).describe(longest["kinds"], longest["steps"])]
    if len(contest.seeds) > 1:
        lines.append(
            f"A strategy must pass on every seed. Figures are means, and ± gives {CONFIDENCE:.0%} "
            "confidence intervals. Those of the extra cost are paired by seed, and widened for "
            "the number of rivals. They cover what the seeds vary, and not other days or feeders."
        )
    return lines + _unchecked(contest)


def _unchecked(contest: Contest) -> list[str]:
    """A tariff that fails beside a market may lack only the check."""
    checked = [name for name, own in contest.runs.items() if own[0].get("checked")]
    failing = [
        name
        for name, own in contest.runs.items()
        if name != "uncontrolled" and own[0].get("checked") is False
        if any("violation" in entry["faults"] for entry in own)
    ]
    if not (checked and failing):
        return []
    return [
        f"The DSO checks each step under {enumerated(checked)}, but not under "
        f"{enumerated(failing)}, where limits broke. A strategy of your own with "
        "real_time.dso_check = true adds the check."
    ]


def _result(contest: Contest, name: str) -> str:
    seeds, faults = len(contest.seeds), _faults(contest, name)
    where = f" on {seeds - contest.passed(name)} of {seeds}" * (seeds > 1)
    result = f"fails{where}: {faults}" if faults else "passes"
    if name not in contest.contenders:
        return f"yardstick, {result}"
    return marked("wins" if name == contest.winner else result, not faults)


def standing_rows(contest: Contest) -> Rows:
    money, best = contest.currency, contest.cheapest
    header = ["Strategy", "Result", f"Social cost, {money}", *[f"Extra over {best}"] * bool(best)]
    rows = [
        [
            name,
            _result(contest, name),
            _amount(contest.figure(name, "social_cost")),
            *["-" if name == best else _amount(contest.extra_cost(name))] * bool(best),
            _mean(contest, name, "violation_steps", ",.1f" if len(contest.seeds) > 1 else ",.0f"),
        ]
        for name in sorted(contest.runs, key=contest.order)
    ]
    return [[*header, "Violations, steps"], *rows]


def _mean(contest: Contest, name: str, key: str, style: str = "z,.2f", sign: int = 1) -> str:
    estimate = contest.figure(name, key)
    return "-" if estimate is None else format(sign * estimate.mean, style)


def part_rows(contest: Contest) -> Rows:
    """The parts of the social cost. They add up to it."""
    parts = {
        "Wholesale": "wholesale_cost",
        "Waiting": "waiting_cost",
        "Shortfall": "shortfall_cost",
        "Losses": "loss_cost",
        "Wear": "wear_cost",
        "Left at the end": "stored_worth",
        "Social cost": "social_cost",
    }
    rows = [
        [
            name,
            *(
                _mean(contest, name, key, sign=-1 if key == "stored_worth" else 1)
                for key in parts.values()
            ),
        ]
        for name in sorted(contest.runs, key=contest.order)
    ]
    return [[f"Strategy, in {contest.currency}", *parts], *rows]


def descriptions(contest: Contest) -> list[str]:
    return [
        f"{n}: {own[0]['description']}" for n, own in contest.runs.items() if own[0]["description"]
    ]


def _key_figures(contest: Contest, span: str) -> list[KeyFigure]:
    seeds, best = counted(len(contest.seeds), "seed"), contest.cheapest
    passing = f"{len(contest.passing)} of {len(contest.contenders)}"
    figures = [KeyFigure("Strategies that pass", passing, f"on {seeds}")]
    if best:
        label = "Winner" if contest.winner else "Cheapest that passes"
        figures.append(KeyFigure(label, best, "" if contest.winner else "not surely the winner"))
        cost = _amount(contest.figure(best, "social_cost"))
        figures.append(KeyFigure("Its social cost", cost, f"{contest.currency} {span}"))
    for rival in contest.rivals[:1]:
        extra = _amount(contest.extra_cost(rival))
        figures.append(KeyFigure("The next costs more by", extra, f"{contest.currency}: {rival}"))
    return figures


def standings_page(name: str, about: str, span: str, contest: Contest) -> Page:
    """What every comparison's report begins with."""
    figures = _key_figures(contest, span)
    page = Page(f"Strategies compared: {name}", about, verdict(contest), figures)
    page.table("Standings", standing_rows(contest), " ".join(method(contest)), left=2)
    page.notes("The strategies", descriptions(contest))
    absent = [name for name in contest.runs if not contest.figure(name, "social_cost")]
    caption = f"Without a cost on every seed, and not drawn: {', '.join(absent)}." * bool(absent)
    page.attempt("Cost against violations", lambda: tradeoff_figure(contest), caption)
    if len(contest.seeds) > 1:
        page.attempt("Extra cost", lambda: extra_cost_figure(contest))
    page.table("Parts of the social cost", part_rows(contest), PARTS_CAPTION)
    return page
