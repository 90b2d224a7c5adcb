"""Price files, as one series per kWh on the UTC clock."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._settings import Settings


@dataclass(frozen=True)
class PriceSeries:
    """Prices over intervals that are sorted and do not overlap, but may leave gaps."""

    start_s: Integers
    end_s: Integers
    price_per_kwh: Vector
    currency: str
    area: str | None
    notes: tuple[str, ...]


class PriceFormat(Settings):
    """What a price file leaves open."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark."""


def read_prices(
    path: Path,
    *,
    market: Literal["day_ahead", "regulating"] | None = None,
    area: str | None = None,
    currency: str | None = None,
    layout: PriceFormat | None = None,
) -> PriceSeries:
    """Read one area's prices in one currency from an hourly Energinet file."""
    try:
        rows = pd.read_csv(path, sep=";", decimal=(layout and layout.decimal) or ",")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error
    stems = {"day_ahead": "SpotPrice", "regulating": "ImbalancePrice"}
    held = next((name for name, stem in stems.items() if f"{stem}EUR" in rows), None)
    if held is None or market not in (None, held):
        raise InputError(f"{path}: is no Energinet file of {market or 'any'} prices.")
    areas = sorted(set(rows["PriceArea"]))
    if area is None and len(areas) == 1:
        area = areas[0]
    if area not in areas:
        raise InputError(f"{path}: holds the areas {', '.join(areas)}. Set area to one of them.")
    if currency not in ("DKK", "EUR"):
        raise InputError(f"{path}: holds prices in DKK and EUR. Set currency to one of them.")
    column = f"{stems[held]}{currency}"
    rows = rows[(rows["PriceArea"] == area) & rows[column].notna()].sort_values("HourUTC")
    start_s = rows["HourUTC"].to_numpy().astype("datetime64[s]").astype(np.int64)
    notes = (f"Read {len(rows)} prices from column {column}, in {currency} per MWh.",)
    price_per_kwh = rows[column].to_numpy(np.float64) / 1000
    return PriceSeries(start_s, start_s + 3600, price_per_kwh, currency, area, notes)
