"""What can be built, and what it costs: the user's figures, or else our illustrations."""

from dataclasses import dataclass

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.inputs.exchange import rate, rate_note
from mosaik_nctc.scenario.plan_settings import CableOffer, PlanSettings, TransformerOffer
from mosaik_nctc.scenario.strategies import STRATEGIES

# All in EUR. Published costs of laid cable differ twentyfold, so these only illustrate.
CABLE_PER_KM = {"NAYY 4x95": 72_000, "NAYY 4x150": 80_000, "NAYY 4x240": 92_000}
# By kVA: the cost, the load losses in kW, and the impedance in per cent.
TRANSFORMERS = {
    100: (8_000, 1.75, 4),
    160: (9_000, 2.35, 4),
    250: (10_500, 3.25, 4),
    400: (13_000, 4.6, 4),
    630: (17_000, 6.5, 4),
    800: (21_000, 8.4, 6),
    1000: (25_000, 10.5, 6),
}
SINGLE_PHASE = {25: 3_000, 37.5: 3_500, 50: 4_000, 75: 5_000, 100: 6_000, 167: 8_500}
WORK = {"section_cost": 1_500, "tap_cost": 500, "phase_cost": 400}
# Per device and year: nothing, a smart tariff, a link to the DSO, or a market as well.
RUNNING = {
    "uncontrolled": 0,
    **dict.fromkeys(("price_only", "time_of_use", "capacity_tariff"), 5),
    **dict.fromkeys(("capped", "price_capped", "dimming", "envelopes"), 10),
    **dict.fromkeys(("day_ahead", "transactive", "foresight"), 20),
}


@dataclass(frozen=True)
class Catalogue:
    """In the prices' currency."""

    cables: list[CableOffer]
    transformers: list[TransformerOffer]
    single_phase: list[TransformerOffer]
    """For transformers that are not three-phase. A user's list serves both."""
    work: dict[str, float]
    running: dict[str, float]
    caution: str
    """Which of its figures are ours. Empty if none is."""


def catalogue_of(settings: PlanSettings, currency: str) -> Catalogue:
    for name in settings.running_cost:
        if name not in (known := [*STRATEGIES, *settings.strategies]):
            raise InputError(
                f"plan.running_cost: there is no strategy {name!r}.{did_you_mean(name, known)}"
            )
    unpriced = [name for name in settings.strategies if name not in settings.running_cost]
    if own := [name for name in unpriced if name not in RUNNING]:
        raise InputError(f"plan.running_cost: add what {own[0]} costs per device and year.")
    used = {
        "cable": True,
        "transformer": True,
        "section_cost": settings.cable != [],
        "tap_cost": bool(settings.taps),
        "phase_cost": settings.move_phases,
    }
    ours = [f"plan.{key}" for key in used if used[key] and getattr(settings, key) is None]
    ours += ["plan.running_cost"] * any(RUNNING[name] for name in unpriced)
    try:
        factor = rate("EUR", currency, f"Give your own {', '.join(ours)}.") if ours else 1.0
    except InputError as error:
        raise InputError(f"plan: the default catalogue cannot be used: {error}") from None
    cables = [CableOffer(name=name, cost_per_km=factor * c) for name, c in CABLE_PER_KM.items()]
    transformers = [
        TransformerOffer(kva=kva, cost=factor * cost, load_loss_kw=loss, impedance_pct=impedance)
        for kva, (cost, loss, impedance) in TRANSFORMERS.items()
    ]
    single_phase = [TransformerOffer(kva=kva, cost=factor * c) for kva, c in SINGLE_PHASE.items()]
    stated = {key: cost for key in WORK if (cost := getattr(settings, key)) is not None}
    return Catalogue(
        cables=cables if settings.cable is None else settings.cable,
        transformers=transformers if settings.transformer is None else settings.transformer,
        single_phase=single_phase if settings.transformer is None else settings.transformer,
        work={key: factor * cost for key, cost in WORK.items()} | stated,
        running={name: factor * RUNNING[name] for name in unpriced} | settings.running_cost,
        caution=(
            f"These costs are only illustrations{rate_note('EUR', currency)}: "
            f"{', '.join(ours)}. Give your own before you decide."
            if ours
            else ""
        ),
    )
