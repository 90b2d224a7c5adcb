"""Means of a staircase, against the same staircase written out minute by minute."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc.inputs.intervals import staircase_means

START_S = 1.7e9
# Each stair is the minutes of gap before it, its length in minutes and its value.
stairs = st.lists(
    st.tuples(st.sampled_from([0, 0, 0, 1, 45]), st.integers(1, 90), st.floats(-1e3, 1e3)),
    min_size=1,
    max_size=20,
)


def means(stairs, step_minutes, count, skip=0):
    gaps, lengths, values = np.array(stairs).T
    ends = START_S + 60 * np.cumsum(gaps + lengths)
    lows = START_S + 60.0 * step_minutes * np.arange(count)
    starts = ends - 60 * lengths
    return staircase_means(
        starts[skip:], ends[skip:], values[skip:], lows, lows + 60 * step_minutes
    )


@given(stairs, st.integers(1, 120))
def test_any_resolution_maps_onto_any_step_and_a_gap_is_never_filled(stairs, step_minutes):
    minutes = [x for gap, length, value in stairs for x in [np.nan] * gap + [value] * length]
    count = len(minutes) // step_minutes + 2
    minutes += [np.nan] * (count * step_minutes - len(minutes))
    expected = np.reshape(minutes, (count, step_minutes)).mean(1)
    np.testing.assert_allclose(means(stairs, step_minutes, count), expected, atol=1e-9)


@given(stairs, st.integers(1, 120))
def test_a_mean_does_not_depend_on_earlier_stairs_to_the_last_bit(stairs, step_minutes):
    whole, cut = (means(stairs, step_minutes, 40, skip) for skip in (0, len(stairs) // 2))
    known = ~np.isnan(cut)
    assert whole[known].tolist() == cut[known].tolist()
