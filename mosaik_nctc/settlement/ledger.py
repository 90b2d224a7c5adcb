"""Ledger entries, and the roles of those who pay and are paid."""

from collections.abc import Collection, Iterable
from enum import StrEnum
from typing import Any, NamedTuple

DAY_AHEAD_MARKET, REGULATING_MARKET, DSO = "day_ahead_market", "regulating_market", "dso"
RESERVED_NAMES = (DAY_AHEAD_MARKET, REGULATING_MARKET, DSO, "owners")


class Role(StrEnum):
    AGGREGATOR = "aggregator"
    DSO = "dso"
    MARKET = "market"
    OWNER = "owner"


class Entry(NamedTuple):
    """One payment. A negative amount flows from payee to payer. Owners go by their device."""

    payer: str
    payee: str
    item: str
    amount: float


def roles(aggregators: Collection[str]) -> dict[str, Role]:
    """By name. Every other name is an owner's."""
    known = {DSO: Role.DSO, DAY_AHEAD_MARKET: Role.MARKET, REGULATING_MARKET: Role.MARKET}
    return dict.fromkeys(aggregators, Role.AGGREGATOR) | known


def columns(entries: Iterable[Entry]) -> dict[str, list[Any]]:
    """As rows of the table `ledger`, without those of no amount."""
    paid = [entry for entry in entries if entry.amount]
    return {key: [entry[k] for entry in paid] for k, key in enumerate(Entry._fields)}
