"""Fixed rates of exchange, for presets whose prices are in another currency than the scenario's."""

from mosaik_nctc._errors import InputError

# The European Central Bank's reference rates for 2024, as yearly means, rounded.
PER_EUR = {
    "EUR": 1.0,
    "AUD": 1.64,
    "CAD": 1.48,
    "CHF": 0.953,
    "CZK": 25.1,
    "DKK": 7.46,
    "GBP": 0.847,
    "NOK": 11.6,
    "NZD": 1.79,
    "PLN": 4.31,
    "SEK": 11.4,
    "USD": 1.08,
}


def rate(source: str, target: str, cure: str) -> float:
    """What one unit of `source` is in `target`. `cure` ends the refusal of an unknown currency."""
    source, target = source.upper(), target.upper()
    if source == target:
        return 1.0
    if not {source, target} <= set(PER_EUR):
        raise InputError(f"its prices are in {source}, and no rate to {target} is known. {cure}")
    return PER_EUR[target] / PER_EUR[source]


def rate_note(source: str, target: str) -> str:
    """A clause for the assumptions. It is empty where nothing is converted."""
    factor = rate(source, target, "")
    return f", at {factor:.3g} {target} per {source}" if source.upper() != target.upper() else ""
