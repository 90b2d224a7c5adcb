"""The state of the network in words: whoever caused it, and then the devices' part in it."""

from mosaik_nctc._wire import Json
from mosaik_nctc.grid.limits import INHERITED_PCT, INHERITED_PU
from mosaik_nctc.inputs.readers.tables.cells import counted

INHERITED = "a limit would be broken with the devices off and any taps left as they stood"
LIMITS = {
    "under_voltage": "the voltage floor at {}",
    "over_voltage": "the voltage ceiling at {}",
    "loading": "the rating of {}",
    "flexible_cap": "the cap on {}",
}
OUTSIDE = {
    "under_voltage": "below its voltage floor",
    "over_voltage": "above its voltage ceiling",
    "loading": "overloaded",
}
MOST_NAMED = 5


def places(summary: Json, key: str) -> str:
    """The first places of each limit in this list of the summary, and a count of them all."""
    told = []
    for limit in dict.fromkeys(entry["limit"] for entry in summary[key]):
        own = [entry for entry in summary[key] if entry["limit"] == limit]
        text = ", ".join(
            f"{entry['element']} ({counted(entry['steps'], 'step')})" for entry in own[:MOST_NAMED]
        )
        if more := len(own[MOST_NAMED:]):
            buses = len({entry["element"].split(".")[0] for entry in own})
            text += f" and {more:,} more"
            if limit.endswith("voltage"):
                text += f", on {buses:,} bus{'es' * (buses > 1)} in all"
        if default := [entry["element"] for entry in own if entry["default_rating"]]:
            which = default[0] + f" and {len(default) - 1:,} more" * (len(default) > 1)
            text += f" (the 400 A of {which} is only OpenDSS's default, see grid.ratings_a)"
        told.append(LIMITS[limit].format(text))
    return "; ".join(told)


def outside_in_brief(*runs: Json) -> str:
    """For a list. Of several runs, each count is that of the run in which it is highest."""
    outside, customers = (
        max(run[key] or 0 for run in runs) for key in ("outside_steps", "customers_outside_limits")
    )
    steps = f"{outside:,} of {counted(runs[0]['steps'], 'step')}"
    return f"{steps}, {counted(customers, 'customer')}" if customers else steps


def _state(summary: Json) -> list[str]:
    if summary.get("outside_steps") is None:  # the Feeder did not say what its limits are
        return []
    if not summary["outside_steps"]:
        return ["The network stayed within its voltage limits and ratings."]
    ways = [
        f"{OUTSIDE[limit]} in {steps:,} of {counted(summary['steps'], 'step')}"
        for limit, steps in summary["outside_steps_by_limit"].items()
        if steps
    ]
    lines = [f"The network was {', and '.join(ways)}."]
    if affected := summary["customers_outside_limits"]:
        everyone = counted(summary["customers"], "customer")
        lines.append(f"The voltage was outside its limits for {affected:,} of {everyone}.")
    if summary["outside"]:
        lines.append(f"Limits exceeded: {places(summary, 'outside')}.")
    return lines


def _voltage(summary: Json, extreme: str, limit: str) -> str:
    """Both in volts on the base of the place with the extreme, since a feeder may have several."""
    v_pu, volts, at = (summary[f"{extreme}_{key}"] for key in ("pu", "v", "at"))

    def level(pu: float, style: str) -> str:
        return f"{pu:{style}} pu" + (f" ({pu * volts / v_pu:,.1f} V)" if volts else "")

    bound = level(summary["network_limits"][f"{extreme}_pu"], "g")
    return f"{level(v_pu, '.4f')}{f' at {at}' if at else ''}, against a {limit} of {bound}"


def _extremes(summary: Json) -> list[str]:
    if not summary.get("network_limits"):
        return []
    return [
        f"The lowest voltage was {_voltage(summary, 'v_min', 'floor')}.",
        f"The highest was {_voltage(summary, 'v_max', 'ceiling')}.",
    ]


def _devices_part(summary: Json) -> list[str]:
    steps, broken = counted(summary["steps"], "step"), summary["violation_steps"]
    if broken and summary["violated"] == summary.get("outside"):
        line = f"The devices broke those limits, in {broken:,} of {steps}."
    elif broken:
        line = f"The devices broke limits in {broken:,} of {steps}: {places(summary, 'violated')}."
    elif summary.get("outside_steps"):
        line = (
            f"The devices added at most {INHERITED_PU:g} pu or {INHERITED_PCT:g} point of loading "
            "to that, so no step counts as their violation."
        )
    else:
        line = f"The devices broke no limit in {steps} of AC power flow."
    inherited = summary["inherited_violation_steps"]
    return [line, *[f"In {counted(inherited, 'step')}, {INHERITED}."] * bool(inherited)]


def network_verdict(summary: Json) -> list[str]:
    if not summary["steps"]:
        return []
    lines = [*_state(summary), *_extremes(summary), *_devices_part(summary)]
    if earlier := summary.get("earlier_version_steps"):
        lines.append(
            f"An earlier version ran {counted(earlier, 'step')}. It judged loading at first "
            "terminals only and kept only the worst place of a violation, so more may have broken."
        )
    return lines
