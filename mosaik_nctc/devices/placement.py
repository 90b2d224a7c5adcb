"""Spreads devices over a feeder's loads."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import islice
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._settings import Settings
from mosaik_nctc.devices.households import Households

MAX_DEVICES = 200_000
AT_BUS = "bus\n"
Placement = Literal["by_kw", "households"]


@dataclass(frozen=True)
class Site:
    """A live load. `single_phases` is filled where a small device takes one phase of three."""

    load: str
    bus: str
    load_kw: float
    phases: int
    connection: str
    single_phases: tuple[str, ...]

    @property
    def household(self) -> str:
        """The load's name, or for a site without one `bus:` and the bus."""
        return self.load.replace(AT_BUS, "bus:")

    @property
    def is_a_customer(self) -> bool:
        """A load of 0 kW is a house whose meter read nothing. One of less is a generator."""
        return self.load_kw >= 0 and not self.load.startswith(AT_BUS)


@dataclass(frozen=True)
class Spot:
    """Where a row of a fleet table puts its device: at a load, or else at a bus."""

    origin: str
    """The file and the row, for messages."""
    load: str | None
    bus: str | None
    phases: int | None

    @property
    def site(self) -> str:
        """The `load` of its site. No load's name holds a line break."""
        return self.load or f"{AT_BUS}{self.bus}"

    def phases_or(self, default: int) -> int:
        """A row may give its phases, or name all three conductors of a bus."""
        all_three = {"1", "2", "3"} <= set((self.bus or "").split(".")[1:])
        return self.phases or (3 if all_three else default)


class PlacementSettings(Settings):
    count: Annotated[int, Field(strict=True, ge=0, le=MAX_DEVICES)] | None = None
    """How many. They spread over the loads as `placement` says, by the seed."""
    loads: list[str] = ["*"]
    """Patterns that narrow the choice of loads. One that starts with `!` excludes."""
    at: list[str] | None = None
    """A load for each device, in place of `count`. A load may be named several times."""
    phases: Literal[1, 3] = 1
    """On a three-phase low-voltage load, a device takes one phase or all three."""
    power_factor: Annotated[float, Field(strict=True, ge=-1, le=1)] = 1.0
    """Positive: kvar has the sign of kW, as in a motor. Negative: the opposite, as in an inverter
    that absorbs kvar while it feeds in. At least 0.5 either way."""

    @model_validator(mode="after")
    def _counted_or_placed(self) -> Self:
        if abs(self.power_factor) < 0.5:
            raise ValueError("`power_factor` must be from 0.5 to 1, or from -1 to -0.5")
        if self.at is not None and self.count not in (None, len(self.at)):
            raise ValueError(
                f"`count` is {self.count}, but `at` places {len(self.at)}. Remove one of them"
            )
        if self.at is not None and self.loads != ["*"]:
            raise ValueError(
                "`at` places each device, so `loads` has no effect. Remove one of them"
            )
        return self


class CountedSettings(PlacementSettings):
    """For a kind whose devices are counted or placed, and come from no file."""

    @property
    def devices(self) -> int:
        return len(self.at) if self.at is not None else self.count or 0

    @model_validator(mode="after")
    def _has_a_number(self) -> Self:
        if self.count is None and self.at is None:
            raise ValueError("give the number of devices as `count`, or place each with `at`")
        return self


def place(
    fleets: dict[str, tuple[PlacementSettings, int]],
    sites: Sequence[Site],
    rng: np.random.Generator,
    spots: Mapping[str, Sequence[Spot]] | None = None,
    rule: Placement = "by_kw",
) -> dict[str, list[tuple[Site, str]]]:
    """A site and a connection for each device of each fleet of one kind. Keys name the fleets.

    Fleets that may use the same loads are spread together, so 28 and 27 EVs fill 55 houses.
    Those in `spots` are placed device by device.
    """
    spots, nested = spots or {}, rule == "households"
    phases: dict[str, list[int]] = {key: [s.phases] * count for key, (s, count) in fleets.items()}
    chosen: dict[str, list[Site]] = {}
    together: dict[tuple[Site, ...], dict[str, int]] = {}
    for key, (settings, count) in fleets.items():
        if key in spots:
            chosen[key], phases[key] = _from_fleet_table(key, spots[key], settings, sites)
        elif settings.at is not None:
            chosen[key] = _named(key, settings, sites)
        elif count or nested:
            together.setdefault(_allowed(key, settings, sites, rule), {})[key] = count
    turns: dict[str, list[int]] = {}
    if nested:
        named = [site for own in chosen.values() for site in own]
        for key, places in _by_household(together, named, sites, rng).items():
            chosen[key], turns[key] = [site for site, _ in places], [turn for _, turn in places]
    else:
        for allowed, counts in together.items():
            drawn = iter(_spread(allowed, sum(counts.values()), rng))
            chosen |= {key: list(islice(drawn, count)) for key, count in counts.items()}

    taken: Counter[str] = Counter()
    first_phase = {site.load: int(rng.integers(3)) for site in sites}

    def connection(key: str, device: int, site: Site) -> str:
        if phases[key][device] == 3 or not site.single_phases:
            return site.connection
        turn = turns[key][device] if key in turns else taken[site.load]
        taken[site.load] += 1
        return site.single_phases[(first_phase[site.load] + turn + 1) % 3]

    return {
        key: [(site, connection(key, k, site)) for k, site in enumerate(chosen.get(key, []))]
        for key in fleets
    }


def _by_household(
    together: Mapping[tuple[Site, ...], Mapping[str, int]],
    named: Sequence[Site],
    sites: Sequence[Site],
    rng: np.random.Generator,
) -> dict[str, list[tuple[Site, int]]]:
    """Each device's site, and its turn on the phases. No count changes what `rng` gives next."""
    loads = [site for site in sites if site.is_a_customer]
    index = {site: number for number, site in enumerate(loads)}
    households = Households([site.load_kw for site in loads], rng)
    households.reserve([index[site] for site in named if site in index])
    places = {}
    for allowed in sorted(together, key=len):  # those with the least choice choose first
        counts = together[allowed]
        fleets = list(zip(counts.values(), rng.spawn(len(counts)), strict=True))
        dealt = households.deal([index[site] for site in allowed], fleets)
        for key, own in zip(counts, dealt, strict=True):
            places[key] = [(loads[load], turn) for load, turn in own]
    return places


def _from_fleet_table(
    key: str, spots: Sequence[Spot], settings: PlacementSettings, sites: Sequence[Site]
) -> tuple[list[Site], list[int]]:
    by_name = {site.load: site for site in sites}
    phases = []
    for spot in spots:
        if spot.site not in by_name:
            raise InputError(
                f"{key}.file: {spot.origin}: the feeder has no live load {spot.load!r}. Name a "
                f"load, or move a bus to the column 'bus'.{did_you_mean(spot.site, by_name)}"
            )
        site = by_name[spot.site]
        phases.append(spot.phases_or(settings.phases))
        if phases[-1] not in (1, site.phases):
            raise InputError(
                f"{key}.file: {spot.origin}: the device has {phases[-1]} phases, but "
                f"{spot.load or spot.bus} has {site.phases}. Choose another place, or 1 phase."
            )
    return [by_name[spot.site] for spot in spots], phases


def _named(key: str, settings: PlacementSettings, sites: Sequence[Site]) -> list[Site]:
    by_name = {site.load: site for site in sites}
    names = [name.lower().removeprefix("load.") for name in settings.at or []]
    for name in names:
        if name not in by_name:
            raise InputError(
                f"{key}.at: the feeder has no live load {name!r}. Name loads, not buses."
                + did_you_mean(name, by_name)
            )
        if settings.phases == 3 and by_name[name].phases != 3:
            raise InputError(
                f"{key}.at: load {name} is not three-phase. Choose another, or set phases = 1."
            )
    return [by_name[name] for name in names]


def _allowed(
    key: str, settings: PlacementSettings, sites: Sequence[Site], rule: Placement
) -> tuple[Site, ...]:
    wanted: set[Site] = set() if any(p[:1] != "!" for p in settings.loads) else set(sites)
    unwanted: set[Site] = set()
    for pattern in settings.loads:
        name = pattern.lower().removeprefix("!").removeprefix("load.")
        matches = [site for site in sites if site.load == name or fnmatchcase(site.load, name)]
        if not matches:
            examples = ", ".join(site.load for site in sites[:3]) or "none"
            raise InputError(
                f"{key}.loads: {pattern!r} matches no live load. The feeder has {examples}, …"
            )
        (unwanted if pattern.startswith("!") else wanted).update(matches)
    wanted -= unwanted
    allowed = tuple(
        site
        for site in sites
        if site in wanted
        and (site.load_kw > 0 if rule == "by_kw" else site.is_a_customer)
        and (settings.phases == 1 or site.phases == 3)
    )
    if not allowed:
        kind = "three-phase load" if settings.phases == 3 else "load"
        power = "more than 0 kW" if rule == "by_kw" else "0 kW or more"
        raise InputError(
            f"{key}.loads: no {kind} with {power} is left to place devices on. "
            "Widen `loads`, or name each load in `at`."
        )
    return allowed


def _spread(sites: Sequence[Site], count: int, rng: np.random.Generator) -> list[Site]:
    """Systematic sampling: each load gets its share of the devices, rounded up or down."""
    order = rng.permutation(len(sites))
    edges = np.cumsum([sites[i].load_kw for i in order])
    picks = np.searchsorted(edges, (np.arange(count) + rng.uniform()) * edges[-1] / count)
    return [sites[i] for i in rng.permutation(order[np.minimum(picks, len(sites) - 1)])]
