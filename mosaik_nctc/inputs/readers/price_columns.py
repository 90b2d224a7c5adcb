"""Which columns of a table hold prices, of which market, area and currency."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from mosaik_nctc.inputs.readers.price_areas import area_code, area_in_header, is_area
from mosaik_nctc.inputs.readers.price_units import PriceUnit, price_unit
from mosaik_nctc.inputs.readers.tables.cells import as_text, key, listed, quoted, words
from mosaik_nctc.inputs.readers.tables.numbers import holds_numbers
from mosaik_nctc.inputs.readers.tables.publishers import ENERGINET_PRICE, publisher_of
from mosaik_nctc.inputs.readers.tables.table import Table

Market: TypeAlias = Literal["day_ahead", "regulating"]

AREA_KEYS = (
    "pricearea",
    "biddingzone",
    "bzn",
    "area",
    "mapcode",
    "areaname",
    "zone",
    "region",
    "country",
)
MARKET_NAMES = {"day_ahead": "day-ahead", "regulating": "regulating", "other": "other markets'"}
_PRICE = re.compile("price|preis|pris|prix|prijs|hinta|tarif|precio|prezzo|preço")
_PRICE_WORDS = {"lmp", "lbmp", "rrp"}
# The parts of an imbalance price, and those of a locational marginal price.
_COMPONENT = re.compile("scarcity|incentive|neutrality")
_LMP_COMPONENT = re.compile("congestion|loss|energyprice")
_UNIT_IN_TEXT = re.compile(r"[^\s(\[/]+ ?/ ?[km]wh\b", re.IGNORECASE)
_MARKETS = {
    "other": re.compile("intraday|capacity|afrr|fcr"),
    "regulating": re.compile("imbalance|balancing|regulat|reguler|mfrr|ausgleich|rebap"),
    "day_ahead": re.compile("dayahead|spot"),
}


@dataclass(frozen=True)
class PriceColumn:
    """What the file says about one column of prices."""

    index: int
    market: str | None
    direction: str | None
    """The price of a shortage is "up", and that of a surplus "down"."""
    area: str | None
    currencies: frozenset[str]
    unit: str | None
    filled: bool


def is_price_name(name: str) -> bool:
    """Whether a column of this name holds prices."""
    if key(name) in AREA_KEYS or key(name).endswith(("unit", "type", "zone", "currency")):
        return False
    return bool(
        _PRICE.search(key(name)) or _PRICE_WORDS & set(words(name)) or price_unit(name).currencies
    )


def find_price_columns(
    table: Table, used_columns: Collection[int], named: int | None, area: str | None
) -> list[PriceColumn]:
    """Every column that may hold prices, the one `named` by a setting among them."""
    free = [column for column in range(len(table.names)) if column not in used_columns]
    numeric = [column for column in free if holds_numbers(table, column)]
    columns = [column for column in free if is_price_name(table.names[column])]
    columns = [column for column in columns if not _holds_words(table, column)]
    nodal = any({"lmp", "lbmp"} & set(words(table.names[column])) for column in columns)
    part = _LMP_COMPONENT if nodal else _COMPONENT
    columns = [column for column in columns if not part.search(key(table.names[column]))] or columns
    areas = {column: area_in_header(table.names[column]) for column in range(len(table.names))}
    areas |= {c: area_code(area) for c in table.called([key(area)]) if not areas[c]} if area else {}
    placed = [c for c in free if areas[c] and (c in numeric or table.first(c) == "")]
    # "DK1" beside "System price" is a price too, but "DK1 volume" is not.
    bare = [c for c in placed if c in numeric and is_area(table.names[c])]
    columns = sorted({*columns, *bare}) if columns else placed
    if not columns and named is None:
        columns = [table.only(numeric, "the price", "price_column")]
    if named is not None and named not in columns:
        columns.append(named)
    publisher = publisher_of(table).name
    return [_describe(table, column, areas[column], publisher) for column in columns]


def _holds_words(table: Table, column: int) -> bool:
    """Whether a column such as "PriceFlag" has values, and none with a digit."""
    first = as_text(table.first(column))
    wordy = first and not re.search(r"\d", first)
    return bool(wordy) and not re.search(r"\d", "".join(table.values(column)))


def with_stated_units(
    table: Table, columns: list[PriceColumn], unit: str | None
) -> list[PriceColumn]:
    """Add to the headings what a column of currencies or units says, or else the title.

    A column with units such as "EUR/MWh" under any other name counts as the title does.
    """
    for beside in table.called(["currency"]) + table.called(["unit", "priceunit", "units"]):
        texts = table.values(beside)
        if len({text.casefold() for text in texts}) > 1:
            raise table.fault(f"mixes {listed(texts)}. Keep the rows of one.", column=beside)
        if not texts:
            continue
        stated = price_unit(texts[0])
        if key(table.names[beside]) == "currency" and re.fullmatch("[A-Z]{3}", texts[0]):
            stated = replace(stated, currencies=frozenset(texts))
        merged = [_merged(column, stated) for column in columns]
        if not any(merged):
            raise table.fault(
                f"says {texts[0]!r}, unlike the heading {quoted(table.names[columns[0].index])}. "
                "Mend the one that is wrong.",
                column=beside,
            )
        columns = [new or old for new, old in zip(merged, columns, strict=True)]
    said = " ".join(text for c in table.saying(_UNIT_IN_TEXT) for text in table.values(c))
    texts = _UNIT_IN_TEXT.findall(f"{table.title} {said}")
    titled = {own for own in map(price_unit, texts) if own.currencies}
    stated = titled.pop() if len(titled) == 1 else price_unit(publisher_of(table).unit)
    if unit not in (None, stated.unit):
        return columns
    return [column if column.unit else _merged(column, stated) or column for column in columns]


def _merged(column: PriceColumn, stated: PriceUnit) -> PriceColumn | None:
    """None if the statement contradicts the heading."""
    both = stated.currencies & column.currencies
    if (stated.currencies and column.currencies and not both) or (
        len({stated.unit, column.unit} - {None}) > 1
    ):
        return None
    currencies = both or stated.currencies or column.currencies
    return replace(column, currencies=currencies, unit=column.unit or stated.unit)


def _describe(table: Table, column: int, area: str | None, publisher: str) -> PriceColumn:
    name = table.names[column]
    stated = price_unit(name)
    market = next((m for m, marks in _MARKETS.items() if marks.search(key(name))), None)
    if publisher == "SMARD" and (area or "∅" in name):
        market = "day_ahead" if area else "other"
    direction = _direction(name)
    per_mwh = publisher == "Energinet" and re.fullmatch(ENERGINET_PRICE, key(name))
    return PriceColumn(
        index=column,
        market=market or ("regulating" if direction else None),
        direction=direction,
        area=area,
        currencies=stated.currencies,
        unit=stated.unit or ("per_mwh" if per_mwh else None),
        filled=table.first(column) != "",
    )


def _direction(name: str) -> str | None:
    # ENTSO-E's sign is that of the imbalance: a surplus is settled at the down-regulating price.
    if sign := re.search(r"(?:^|/ )([-+−]) ?imbalance", name, re.IGNORECASE):
        return "down" if sign[1] == "+" else "up"
    if joined := re.search("price(up|down)(?:dkk|eur)", key(name)):
        return joined[1]
    marks = {"up": "up", "down": "down", "negative": "up", "positive": "down"}
    signed = "imbalance" in key(name)
    return next((marks[w] for w in words(name) if w in marks and (signed or marks[w] == w)), None)


def of_market(table: Table, columns: list[PriceColumn], market: Market | None) -> list[PriceColumn]:
    """The columns of the market asked for. Without one, those of the market that the file is of."""
    held = {column.market for column in columns if column.filled} or {c.market for c in columns}
    if market is None:
        # Energinet's imbalance file repeats the day-ahead price for comparison.
        if "regulating" in held and publisher_of(table).name == "Energinet":
            return [column for column in columns if column.market == "regulating"]
        return [column for column in columns if column.market != "other"] or columns
    chosen = [column for column in columns if column.market == market]
    if not chosen and held <= {None, "other"}:
        chosen = [column for column in columns if column.market is None]
    if not chosen or not held & {market, None}:
        held = held - {None, "other"} or held
        kinds = " and ".join(sorted(MARKET_NAMES[kind] for kind in held if kind))
        names = listed(table.names[column.index] for column in columns if column.market in held)
        raise table.fault(
            f"holds {kinds} prices ({names}), not {MARKET_NAMES[market]} prices. "
            "Supply the other file."
        )
    return chosen


def choose_area(table: Table, held: list[str], area: str | None) -> str | None:
    """The area asked for, or the only one, among those that the file holds."""
    if not held:
        return None
    if area is None:
        if len({key(name) for name in held}) == 1:
            return held[0]
        raise table.fault(f"holds prices for the areas {listed(held)}. Set area to one of them.")
    for name in held:
        if key(name) == key(area_code(area)):
            return name
    raise table.fault(
        f"has no prices for the area {area!r}, only for {listed(held)}. "
        "Change area, or supply another file."
    )
