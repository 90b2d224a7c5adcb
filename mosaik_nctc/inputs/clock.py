"""Conversion between UTC and a local clock. Both count seconds since 1970-01-01 00:00."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Mask

QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86_400


def is_zone(name: str) -> bool:
    """Whether the IANA database has a zone of this name."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


def is_weekend(date: Integers | int) -> Mask:
    """`date` counts days since 1970-01-01, a Thursday."""
    return np.asarray((date + 3) % 7 >= 5)


def read_clock_s(times_s: Integers, zone: ZoneInfo) -> Integers:
    local = pd.to_datetime(times_s, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return local.to_numpy("datetime64[s]").astype(np.int64)


def first_instants_s(clock_s: Integers, zone: ZoneInfo) -> Integers:
    """When the clock first reads this or more, so that a later reading is never earlier."""
    local = pd.to_datetime(clock_s, unit="s").tz_localize(
        zone, ambiguous=np.ones(len(clock_s), bool), nonexistent="NaT"
    )
    times_s = local.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64)
    # pandas's own shift assumes a skip of one whole hour, which not every zone has.
    if (skipped := local.isna()).any():
        times_s[skipped] = first_instants_s((clock_s[skipped] // QUARTER_S + 1) * QUARTER_S, zone)
    return times_s


def offsets_at(utc_s: Integers, zone: str) -> Integers:
    """The zone's offset from UTC at each instant."""
    return read_clock_s(utc_s, ZoneInfo(zone)) - utc_s


def readings(clock_s: Integers, zone: str) -> tuple[Integers, Integers]:
    """Each clock time in UTC, by the offset before and by the offset after a change near it.

    The two are equal for an ordinary time. The first is the smaller for a time that the clock
    shows twice, and the larger for a time that it skips.
    """
    times, index = np.unique(clock_s, return_inverse=True)
    before = times - offsets_at(times - DAY_S, zone)
    after = times - offsets_at(times + DAY_S, zone)
    before_holds = before + offsets_at(before, zone) == times
    after_holds = after + offsets_at(after, zone) == times
    first = np.where(after_holds & ~before_holds, after, before)
    second = np.where(before_holds & ~after_holds, before, after)
    return first[index], second[index]
