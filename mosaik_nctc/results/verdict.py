"""A summary in words and labelled figures."""

from collections.abc import Collection, Iterable

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.results.dso_figures import dso_verdict
from mosaik_nctc.results.network_verdict import network_verdict, places

# Up to these, a figure is the solvers' noise, and no verdict mentions it.
UNMET_KWH, COLD_KH, CURTAILED_KWH, EXPORT_KW = 0.01, 0.005, 0.05, 0.05
# Energy outstanding at the end distorts a cost beyond this share of what was delivered.
OUTSTANDING_SHARE = 0.02

ONLY_WITH = {
    "discomfort_kh": "heat_pump",
    "final_room_c": "heat_pump",
    "final_soc_pct": "battery",
    "curtailed_kwh": "pv",
}
OUTSIDE_LOADS = (
    " It leaves out the waiting and unmet energy of outside loads, and any cold that they did not "
    "report as discomfort_kh, so starving them looks cheap."
)


def much_outstanding(open_kwh: float, delivered_kwh: float) -> bool:
    return open_kwh > OUTSTANDING_SHARE * abs(delivered_kwh) + UNMET_KWH


def outstanding_warning(open_kwh: Iterable[float], delivered_kwh: Iterable[float]) -> list[str]:
    """A sweep's warning, if any of its finished cases ends with much energy outstanding."""
    if not (count := sum(map(much_outstanding, open_kwh, delivered_kwh))):
        return []
    return [
        f"In {counted(count, 'case')}, plugged-in cars have energy outstanding at the end, "
        "which never counts as unmet, and costs the mean price. Start while they are away, such as "
        "at noon."
    ]


def outstanding_differs(summaries: Collection[Json]) -> bool:
    """Whether these runs end with such different energy outstanding that costs do not compare."""
    open_kwh = [summary["open_kwh"] for summary in summaries]
    return bool(open_kwh) and much_outstanding(
        max(open_kwh) - min(open_kwh), max(abs(summary["delivered_kwh"]) for summary in summaries)
    )


def assumed_under(strategies: dict[str, Json]) -> list[str]:
    """Their `assumptions`, each once, with the strategies' names where not all share it."""
    notes = {name: own.get("assumptions", []) for name, own in strategies.items()}
    lines = []
    for note in dict.fromkeys(note for own in notes.values() for note in own):
        under = [name for name, own in notes.items() if note in own]
        others = [name for name in notes if name not in under]
        few = len(under) > 2 * len(others) + 1
        names = f"all but {' and '.join(others)}" if few else ", ".join(under)
        lines.append(f"Under {names}: {note}" if others else note)
    return lines


def _service(summary: Json) -> list[str]:
    lines = []
    if short := summary["short_sessions"]:
        line = (
            f"{counted(short, 'charging session')} ended short, by {summary['unmet_kwh']:,.2f} of "
            f"the {summary['requested_kwh']:,.0f} kWh asked for in all."
        )
        if (unreachable_kwh := summary["unreachable_kwh"]) > 0.005:
            line += f" Of that, {unreachable_kwh:,.2f} kWh was more than the chargers could give."
        lines.append(line)
    elif summary["requested_kwh"]:
        lines.append("Every EV that left had the energy it needed.")
    if much_outstanding(open_kwh := summary.get("open_kwh", 0), summary["delivered_kwh"]):
        lines.append(
            f"The run ends with {open_kwh:,.1f} kWh outstanding for plugged-in cars, which the "
            "social cost counts at the mean price. To compare costs closely, start it while the "
            "cars are away, such as at noon."
        )
    if summary["discomfort_kh"] > COLD_KH:
        lines.append(
            f"Rooms were too cold for {summary['discomfort_kh']:,.2f} kelvin-hours in all."
        )
    if summary["curtailed_kwh"] > CURTAILED_KWH:
        lines.append(f"{summary['curtailed_kwh']:,.1f} kWh of PV were curtailed.")
    return lines


def scarcity(summary: Json) -> list[str]:
    """A warning where the penalty on unserved energy, and no cost, set the congestion prices.

    Plans count no kWh as unserved for a cold room, though it too costs the unserved price.
    """
    prices = "its scarcity prices are scaled down to what a kWh can really cost."
    if "social_cost" not in summary:  # version 0.1.0 billed the penalty
        prices = (
            "its prices are scarcity prices: the charges and profits follow "
            "day_ahead.unserved_price, not any real cost."
        )
    books = summary["aggregators"].values()
    negotiated = any(own.get(item) for own in books for item in ("congestion", "losses"))
    if summary["planned_unserved_kwh"] > UNMET_KWH and negotiated:
        return [f"The network cannot carry the whole demand, so {prices}"]
    congestion = sum(own.get("congestion", 0.0) for own in books)
    if summary["discomfort_kh"] > COLD_KH and round(congestion, 2):
        return [f"Where the network keeps rooms cold, {prices}"]
    return []


def _agreement(left: Json | None) -> list[str]:
    if not left:
        return []
    lines = [f"The day-ahead rounds ended with the sides up to {left['mismatch_kw']:.2g} kW apart."]
    lines *= left["mismatch_kw"] > 0  # a user's rule names no power of its own
    limits = {
        "miss_pu": ("a voltage limit", "pu"),
        "miss_pct": ("a rating", "points"),
        "miss_kw": ("the cap", "kW"),
    }
    if missed := [
        f"{what} by {left[k]:.2g} {unit}" for k, (what, unit) in limits.items() if left[k]
    ]:
        lines.append(f"In AC power flow, the agreed plan passes {' and '.join(missed)}.")
    return lines


def _silences(summary: Json) -> list[str]:
    if not (lost := summary.get("lost_messages")):
        return []
    line = f"{lost:,} of {counted(summary['messages'], 'message')} were lost or too late."
    if steps := summary["unheard_steps"]:
        line += f" In {counted(steps, 'step')}, an aggregator heard no go and fell back."
    if days := summary["unheard_days"]:
        line += f" On {counted(days, 'day')}, one missed the terms or its grant."
    return [line]


def verdict(summary: Json) -> list[str]:
    """The state of the network, whether everyone was served, and the binding limits."""
    steps, lines = summary["steps"], []
    if not summary["complete"]:
        lines.append(f"The run is incomplete: it has {counted(steps, 'step')}.")
        if "ev" in summary["kinds"]:
            lines.append("Cars still plugged in count in its money, but not in its EV energy.")
    lines += [*network_verdict(summary), *_agreement(summary.get("agreement"))]
    lines += dso_verdict(summary.get("dso"))
    if days := summary.get("fallback_days"):
        lines.append(
            f"The negotiation found no agreement on {counted(days, 'day')}. There the DSO cut the "
            "last plans until they held, and no congestion or loss price was paid."
        )
    lines += _silences(summary)
    if unsettled := summary["unsettled_steps"]:
        lines.append(
            f"In {counted(unsettled, 'step')}, regulators or capacitors did not come to rest."
        )
    lines += [*_service(summary), *scarcity(summary)]
    if missed_steps := summary["terminal_gap_steps"]:
        lines.append(f"The MPC's terminal condition was missed in {counted(missed_steps, 'step')}.")
    if (export_kw := summary.get("peak_export_kw") or 0) >= EXPORT_KW:
        lines.append(
            f"Together, the devices drew at most {max(summary['peak_flexible_kw'], 0):z,.1f} kW "
            f"and fed in at most {export_kw:,.1f} kW."
        )
    if summary["binding"]:
        lines.append(f"Binding limits: {places(summary, 'binding')}.")
    return lines


def cost_verdict(summary: Json) -> str:
    """The social cost and its parts, or of an earlier version's run what the market was paid."""
    money, so_far = summary["currency"], "" if summary["complete"] else " so far"
    if summary.get("social_cost") is None:
        return (
            f"Aggregators paid the market {summary['wholesale_cost']:z,.2f} {money}{so_far}. The "
            "social cost is unknown, since waiting was not counted in every step."
        )
    parts = {
        "paid to the market": summary["wholesale_cost"],
        "in waiting": summary["waiting_cost"],
        "in unmet energy and cold": summary["shortfall_cost"],
        "in the feeder's losses": summary["loss_cost"],
        "in wear": summary["wear_cost"],
        "for energy stored or outstanding at the end": -summary["stored_worth"],
    }
    listed = ", ".join(f"{cost:,.2f} {what}" for what, cost in parts.items() if round(cost, 2))
    total = f"The social cost{so_far} is {summary['social_cost']:z,.2f} {money}"
    left_out = OUTSIDE_LOADS * ("outside_load" in summary["kinds"])
    return f"{total}: {listed}.{left_out}" if listed else f"{total}.{left_out}"


def figures(summary: Json) -> dict[str, str]:
    """Labels with units, and the values as text."""
    money = summary["currency"]
    shown = {
        "Steps outside the limits": ("outside_steps", ",d"),
        "Customers outside voltage limits": ("customers_outside_limits", ",d"),
        "Steps with a violation": ("violation_steps", ",d"),
        "Lowest voltage, pu": ("v_min_pu", ".4f"),
        "Highest voltage, pu": ("v_max_pu", ".4f"),
        "Highest loading, %": ("max_loading_pct", ".1f"),
        "Peak draw of the devices, kW": ("peak_flexible_kw", "z,.1f"),
        "Peak export of the devices, kW": ("peak_export_kw", "z,.1f"),
        "Delivered to EVs, kWh": ("delivered_kwh", "z,.1f"),
        "Unmet, kWh": ("unmet_kwh", "z,.1f"),
        "Energy outstanding at the end, kWh": ("open_kwh", "z,.1f"),
        "Rooms too cold, K·h": ("discomfort_kh", "z,.2f"),
        "Rooms at the end, °C": ("final_room_c", ".1f"),
        "Batteries at the end, %": ("final_soc_pct", "z.0f"),
        "PV curtailed, kWh": ("curtailed_kwh", "z,.1f"),
        "Capped by the DSO, kWh": ("capped_kwh", "z,.1f"),
        "Losses, kWh": ("loss_kwh", "z,.1f"),
        f"Wholesale cost, {money}": ("wholesale_cost", "z,.2f"),
        f"Waiting cost, {money}": ("waiting_cost", "z,.2f"),
        f"Shortfall cost, {money}": ("shortfall_cost", "z,.2f"),
        f"Social cost, {money}": ("social_cost", "z,.2f"),
        f"Network charges, {money}": ("network_charges", "z,.2f"),
        f"Compensation from the DSO, {money}": ("compensation", "z,.2f"),
        f"Paid to owners for waiting, {money}": ("reimbursement", "z,.2f"),
        f"Owners' net bills, {money}": ("owners_paid", "z,.2f"),
        f"Aggregators' profit, {money}": ("aggregator_profit", "z,.2f"),
        "Rounds, most in a day": ("rounds", "d"),
        "Days without agreement": ("fallback_days", "d"),
    }
    return {
        label: "-" if summary.get(key) is None else format(summary[key], style)
        for label, (key, style) in shown.items()
        if key not in ONLY_WITH or ONLY_WITH[key] in summary["kinds"]
    }
