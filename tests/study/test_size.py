"""Studies over a limit are refused before anything is built."""

import pytest

from mosaik_nctc import InputError, load_scenario, run


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time.days": 4000}, "time.days: 4000 .* 3660"),
        ({"time.days": 800, "time.step_minutes": 1}, "1,152,000 steps, and the limit is 1,100,000"),
        ({"aggregator.north.evs.count": 10**9}, "north.evs.count: .* 200000"),
        ({"aggregator.*.evs.count": 150_000}, "300,000 devices in all .* limit of 200,000"),
        ({"aggregator.*.evs.count": 10_000, "time.step_minutes": 1}, "limit is 13,888 devices"),
    ],
)
def test_too_large_a_study_is_refused_with_its_limit(street, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        run(load_scenario(street, settings), tmp_path / "out")
    assert not (tmp_path / "out").exists()
