import numpy as np
import pytest

from mosaik_nctc import InputError
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.prices import PriceSettings, load_prices
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings


def prices_for(path, start, step_minutes=60, hours=24, **settings):
    time = TimeSettings(start=start, zone="UTC", hours=hours, step_minutes=step_minutes)
    return load_prices(PriceSettings(day_ahead=str(path), **settings), TimeAxis(time), 1, Notes())


@pytest.fixture
def two_days(tmp_path):
    """The price is the number of hours since the file's start. 1 May, 05:00 is missing."""
    rows = [f"2024-05-{1 + h // 24:02}T{h % 24:02}:00Z,{h}" for h in range(48) if h != 5]
    (tmp_path / "spot.csv").write_text("\n".join(["time,price (EUR/kWh)", *rows]))
    return tmp_path / "spot.csv"


def test_the_last_day_repeats_where_the_look_ahead_passes_the_files_end(two_days):
    prices = prices_for(two_days, "2024-05-02T00:00")
    assert prices.day_ahead.tolist() == [*range(24, 48), *range(24, 36)]


def test_a_step_that_straddles_two_hours_takes_their_mean(two_days):
    assert prices_for(two_days, "2024-05-01T06:15", hours=2).day_ahead[:2].tolist() == [6.25, 7.25]


def test_a_gap_inside_the_run_is_named(two_days):
    with pytest.raises(
        InputError, match=r"2024-05-01 05:00 to 2024-05-01 06:00(.|\n)*fill the gap"
    ):
        prices_for(two_days, "2024-05-01T00:00")


def test_the_price_level_knows_nothing_after_the_first_day(two_days):
    prices = prices_for(two_days, "2024-05-01T06:00", hours=40)
    assert prices.level == pytest.approx(np.mean([h for h in range(30) if h != 5]))
