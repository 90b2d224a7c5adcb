"""Dates whose day and month were swapped before the file was written.

A program that expects the other order turns 9 October into 10 September, and leaves the dates
after the 12th alone, since they can be no month.
"""

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers


def swap_days(days: Integers) -> Integers:
    """Days since 1970, with day and month exchanged up to the 12th."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    day = days - months.astype("datetime64[D]").astype(np.int64)
    month = months.astype(np.int64) % 12
    swapped = (months - month + day).astype("datetime64[D]").astype(np.int64) + month
    return np.where(day < 12, swapped, days)


def seem_swapped(days: Integers, *, half_converted: bool) -> bool:
    """Whether days, in the order of their rows, close up or fall in order once swapped back.

    `half_converted` says that only the dates after the 12th are still written day and month first,
    which is evidence in itself.
    """
    days = pd.unique(days)
    back = swap_days(days)
    if (back == days).all() or not (pd.DatetimeIndex(days.astype("datetime64[D]")).day > 12).any():
        return False
    if half_converted:
        return bool(np.ptp(back) <= np.ptp(days))
    stretches = [1 + int((np.diff(np.sort(own)) > 3).sum()) for own in (days, back)]
    travel = [int(np.abs(np.diff(own)).sum()) for own in (days, back)]
    in_order = len(days) >= 10 and travel[0] > 3 * travel[1] and travel[0] > 2 * np.ptp(days)
    return bool(stretches[0] >= 3 * stretches[1] + 1 or in_order)
