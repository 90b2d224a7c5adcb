"""The currency and the unit that a price's heading states."""

import re
from dataclasses import dataclass

from mosaik_nctc.inputs.readers.tables.cells import key, with_whole_units, words

_CODES = "EUR DKK NOK SEK GBP CHF PLN CZK HUF RON BGN ISK UAH USD CAD AUD NZD JPY CNY INR BRL ZAR"
_CURRENCIES = {code.lower(): code for code in _CODES.split()} | {"euro": "EUR", "euros": "EUR"}
_CROWNS = frozenset({"DKK", "NOK", "SEK", "ISK"})
_DOLLARS = frozenset({"USD", "CAD", "AUD", "NZD"})
_SYMBOLS = {"€": frozenset({"EUR"}), "£": frozenset({"GBP"}), "$": _DOLLARS}
# Money that is known only right before the energy, as in "zł/MWh".
_LOCAL = {"円": "JPY", "元": "CNY", "₹": "INR", "ZŁ": "PLN", "KČ": "CZK", "FT": "HUF", "TL": "TRY"}
_HUNDREDTHS = {
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "snt"), _DOLLARS | {"EUR"}),
    **dict.fromkeys(("eurct", "ceur", "eurcent", "eurocent", "eurocents"), frozenset({"EUR"})),
    **dict.fromkeys(("centime", "centimes"), frozenset({"EUR", "CHF"})),
    **dict.fromkeys(("céntimos", "centimos", "cêntimos", "centesimi"), frozenset({"EUR"})),
    **dict.fromkeys(("centen", "eurocenten", "sentti", "senttiä"), frozenset({"EUR"})),
    **dict.fromkeys(("grosz", "groszy"), frozenset({"PLN"})),
    **dict.fromkeys(("øre", "ører", "öre", "ore", "oere"), _CROWNS),
    **dict.fromkeys(("p", "pence"), frozenset({"GBP"})),
    **dict.fromkeys(("rp", "rappen"), frozenset({"CHF"})),
}
_MILLS = re.compile(r"(?<![^\W_])mill?s?(?=[ _]*(?:/|per)[ _]*[km]wh)", re.IGNORECASE)
# A multiple of money: "m€", "kEUR", "milli-euro", "thousand DKK", "1000 €", "0.01 $".
_MULTIPLE = re.compile(
    r"(?<![^\W_])(?:(?P<milli>m(?![ _-])|milli)"
    r"|(?P<kilo>k(?![ _-])|kilo|thousands?|1[ ,.]?000|'000)"
    r"|t(?![ _-])|tsd\.?|mio\.?|mn|millions?|100+|0[.,]0*1)[ _-]?"
    rf"(?=[€£$]|(?:{'|'.join(_CURRENCIES)}|kr)(?:per|[km]wh|(?![^\W\d_])))",
    re.IGNORECASE,
)
# What a number in each unit is divided by, to give whole money per kWh.
DIVISORS = {"per_kwh": 1.0, "per_mwh": 1000.0, "cents_per_kwh": 100.0}


@dataclass(frozen=True)
class PriceUnit:
    """What a heading says of a price's unit."""

    currencies: frozenset[str]
    """Those it may be in: several for "kr" or "ct", and none if it does not say."""
    unit: str | None
    """A key of `DIVISORS`."""


def price_unit(heading: str) -> PriceUnit:
    """Read headings such as "Price [EUR/MWh]", "øre/kWh" and "SpotPriceDKK"."""
    heading = _MILLS.sub("m$", with_whole_units(heading))
    if multiple := _MULTIPLE.search(heading):
        whole = price_unit(heading[: multiple.start()] + heading[multiple.end() :])
        same = {("milli", "per_kwh"): "per_mwh", ("kilo", "per_mwh"): "per_kwh"}
        return PriceUnit(whole.currencies, same.get((multiple.lastgroup or "", whole.unit or "")))
    parts = words(re.sub(r"(?i)(per)?([km]wh)", r" \2 ", heading.replace("¢", " ct ")))
    parts = [part for part in parts if part not in ("per", "pr", "pro")]
    energy = [index for index, part in enumerate(parts) if part in ("kwh", "mwh")]
    money = parts[energy[-1] - 1] if energy and energy[-1] else ""
    # A single letter is a coin only right before the energy.
    coins = [part for part in parts if part in _HUNDREDTHS and (len(part) > 1 or part == money)]
    currencies = frozenset(_CURRENCIES[part] for part in parts if part in _CURRENCIES)
    if joined := re.search(rf"price(?:up|down)?({'|'.join(_CURRENCIES)})(?:$|[kmp])", key(heading)):
        currencies |= {_CURRENCIES[joined[1]]}
    hints = [codes for symbol, codes in _SYMBOLS.items() if symbol in heading]
    hints += [_DOLLARS] if money in ("dollar", "dollars") else []
    crowns = "kr" in parts and not re.match(r"(?i)kr\.[a-z]{4}", heading)  # Kr.sand is a town.
    hints += [_CROWNS] if crowns else [_HUNDREDTHS[coin] for coin in coins]
    currencies = currencies or (hints[0] if hints else _other_money(heading))
    if not energy or re.search(r"\d ?[km]wh", heading.rpartition("/")[2], re.IGNORECASE):
        return PriceUnit(currencies, None)
    if parts[energy[-1]] == "mwh":
        return PriceUnit(currencies, None if coins else "per_mwh")
    return PriceUnit(currencies, "cents_per_kwh" if coins else "per_kwh")


def _other_money(heading: str) -> frozenset[str]:
    """Money that is not listed here, as in "TRY/MWh", so that it never passes for another."""
    match = re.search(r"(?<![^\W\d_])([^\W\d_]{1,4}|[^\w\s()\[\]]) ?/ ?[kKmM][wW][hH]", heading)
    if match is None or match[1].lower() in ("pris", "prix", "cost", "spot", "rate"):
        return frozenset()
    return frozenset({_LOCAL.get(match[1].upper(), match[1].upper())})
