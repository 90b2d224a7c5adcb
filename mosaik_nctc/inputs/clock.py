"""Between instants and what a local clock reads. Both count seconds since 1970-01-01 00:00."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers

QUARTER_S = 900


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
