"""Sentences for the summary on what a run takes as known, synthetic or default."""

from mosaik_nctc.devices.households import LARGEST_HOUSEHOLD_KW, households_of
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.placement import Site
from mosaik_nctc.devices.surroundings import Roster
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.inputs.prices import Prices
from mosaik_nctc.scenario.schema import Scenario, rules_of


def some(names: list[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def feeder_notes(circuit: Circuit, profiles: Profiles) -> list[str]:
    notes = list(circuit.notes)
    if circuit.settings.base_load == "residential":
        when = " in January, with northern European seasons" if circuit.settings.seasons else ""
        notes.append(
            f"The base load is synthetic: households whose common peak is the loads' kW{when}."
        )
    elif circuit.settings.base_load == "feeder" and profiles.loads_without_shape:
        notes.append(
            f"{profiles.loads_without_shape} of {len(circuit.loads)} loads follow no shape, and "
            'draw their full kW all day. grid.base_load = "residential" gives them one.'
        )
    if dead := [load.name for load in circuit.loads if not circuit.is_live(load.terminal)]:
        notes.append(f"Dead loads get no devices, and their dead branches no limits: {some(dead)}.")
    if count := len(circuit.ratings.default_lines):
        notes.append(f"{count} lines are rated 400 A, OpenDSS's default where a feeder gives none.")
    if unrated := circuit.settings.unrated:
        notes.append(
            f"These have no limit and count in no loading, by grid.unrated: {some(unrated)}."
        )
    return notes


def placement_notes(
    scenario: Scenario, rosters: dict[tuple[str, str], Roster], sites: list[Site]
) -> list[str]:
    three_phase = sum(site.phases == 3 for site in sites)
    notes = [
        f"With phases = 3, {aggregator}.{KINDS[kind].key} spread over only {three_phase} of "
        f"{len(sites)} loads: the others have no three phases."
        for (aggregator, kind), roster in rosters.items()
        if roster.placement.phases == 3
        and roster.placement.at is None
        and not roster.spots
        and three_phase < len(sites)
    ]
    large = [count for site in sites if (count := households_of(site.load_kw)) > 1]
    if large and scenario.placement == "households":
        notes.append(
            f"In placing devices, the loads above {LARGEST_HOUSEHOLD_KW:g} kW ({len(large):,} of "
            f"{len(sites):,}) stand for {sum(large):,} households."
        )
    return notes


def method_notes(scenario: Scenario, prices: Prices, base_price: float) -> list[str]:
    forecast, real_time, settlement = scenario.forecast, scenario.real_time, scenario.settlement
    in_market = real_time.dispatch.clears_market and not forecast.perfect
    known = {"now": "as its step begins", "after": "only once its interval is over"}
    basis = {"whole": "all energy drawn", "deviation": "deviations from the agreed schedule"}
    rules, values = rules_of(scenario, prices.currency), settlement.values(prices.level)
    negotiation = rules.negotiation
    notes = {
        f"Owners pay {base_price:.4g} {prices.currency} per kWh, and the price level is "
        f"{prices.level:.4g} {prices.currency} per kWh.": True,
        f"The social cost values an unmet kWh at {values['unmet_value_per_kwh']:.4g} and a "
        f"kelvin-hour of cold at {values['cold_value_per_kh']:.4g} {prices.currency}, and what is "
        "stored or outstanding at the end at the run's mean day-ahead price.": True,
        "Day-ahead prices count as known over each plan, which looks 12 hours past its day.": (
            not forecast.repeats_prices
        ),
        "Plans expect the last 24 hours' day-ahead prices again.": forecast.repeats_prices,
        "Forecasts are perfect: plans see the real trips, base load and prices.": forecast.perfect,
        f"The regulating price is known {known[scenario.prices.regulating_known]}.": (
            in_market and not forecast.perfect
        ),
        "Aggregators learn from this run how far to trust their forecast of it. In the first "
        "three days they do not, and keep to their purchase.": (
            in_market
            and scenario.prices.regulating_known == "after"
            and forecast.regulating_trust is None
            and not forecast.perfect
        ),
        "Aggregators learn from this run how much the DSO lets through. Until they are first cut "
        "they count on full power, so the first night can leave more unmet than later ones.": (
            rules.cuts_unforeseen and real_time.learn_cuts
        ),
        "The regulating forecast is the real later price, with a synthetic error.": (
            in_market and forecast.regulating_error_pct is not None
        ),
        f"Under `{real_time.method}`, aggregators know the real trips.": (
            real_time.dispatch.knows_trips
        ),
        "Habits and load shapes follow the clock of UTC. Set time.zone to the feeder's own.": (
            scenario.time.zone == "UTC" and scenario.prices.day_ahead != "synthetic"
        ),
        "Chargers with a minimum current can pass their envelopes, and no DSO checks the steps.": (
            negotiation
            and not rules.checks_steps
            and any(own.evs and own.evs.min_current_a for own in scenario.aggregator)
        ),
        "Without a negotiation there is no dynamic tariff.": (
            settlement.tariff_revenue_per_day is not None and not negotiation
        ),
        "Aggregators bear what the network's rules charge for devices, so households' bills do "
        "not show it. settlement.network_to_owners_pct = 100 passes it on.": (
            rules.charge and not settlement.network_to_owners_pct
        ),
        f"Congestion and loss prices apply to {basis[settlement.congestion]}.": (
            negotiation and negotiation.prices_are_money
        ),
    }
    return [note for note, applies in notes.items() if applies] + rules.assumptions()
