import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.meters import MeterFormat, read_meters

START = 1728820800  # 2024-10-13 12:00 UTC


def read(path, **layout):
    return read_meters(path, zone="Europe/Oslo", layout=MeterFormat(**layout))


def quarters(write, header, *rows):
    return write(f"time,{header}", *(f"{START + 900 * i},{row}" for i, row in enumerate(rows)))


@given(
    watts=st.lists(st.tuples(*[st.integers(-9000, 9000)] * 2), min_size=2, max_size=10),
    minutes=st.sampled_from([1, 15, 60]),
    unit=st.sampled_from(["W", "kW", "kWh", "Wh"]),
)
def test_wide_and_long_files_in_any_unit_give_the_same_power(write, watts, minutes, unit):
    kw = np.array(watts) / 1000
    values = kw * (1 if unit[0] == "k" else 1000) * (minutes / 60 if unit[-1] == "h" else 1)
    times = START + 60 * minutes * np.arange(len(kw))
    wide = [f"{t},{a},{b}" for t, (a, b) in zip(times, values, strict=True)]
    long = [f"{t},{n},{values[i, j]}" for j, n in enumerate("Ab") for i, t in enumerate(times)]
    for lines in ([f"time,A [{unit}],b [{unit}]", *wide], [f"time,load,{unit}", *long]):
        meters = read(write(*lines))
        assert (meters.loads, meters.q_kvar) == (("a", "b"), None)
        assert meters.p_kw == pytest.approx(kw)
        assert (meters.end_s == times + 60 * minutes).all()


def test_reactive_power_follows_its_load(write):
    wide = read(quarters(write, "a_kw,b_kw,b_kvar,a_kvarh", "1,2,3,1", "1,2,3,1"))
    rows = [f"{START + 900 * i},{row}" for i in (0, 1) for row in ("a,1,4", "b,2,3")]
    for meters in (wide, read(write("time,load,p_kw,q_kvar", *rows))):
        assert (meters.p_kw.tolist(), meters.q_kvar.tolist()) == ([[1, 2]] * 2, [[4, 3]] * 2)


def test_each_load_has_its_own_repeated_hour(write):
    hours = list(enumerate([0, 1, 2, 2, 3]))
    rows = [f"2024-10-27 0{hour}:00,{load},{i}" for load in "ab" for i, hour in hours]
    meters = read(write("time,meter,kWh", *rows))
    assert meters.p_kw.T.tolist() == [[0, 1, 2, 3, 4]] * 2
    assert (np.diff(meters.start_s) == 3600).all()


def test_a_missing_reading_leaves_a_gap_and_never_a_zero(write):
    meters = read(quarters(write, "house,barn", "1.5,2", "1.5,", "1.5,2"), unit="kW")
    assert meters.start_s.tolist() == [START, START + 1800]
    assert any("'barn' at 2024-10-13 12:15" in note for note in meters.notes)


def test_times_may_mark_the_ends(write):
    meters = read(quarters(write, "a [kWh]", 1, 2), stamp="end")
    assert (meters.start_s.tolist(), meters.p_kw.tolist()) == ([START - 900, START], [[4], [8]])


def test_a_register_is_not_taken_for_consumption(write):
    path = write("time,a [kWh]", *(f"{START + 900 * i},{5000 + i}" for i in range(20) if i != 5))
    with pytest.raises(InputError, match="Set cumulative"):
        read(path)
    meters = read(path, cumulative=True)
    assert meters.p_kw.tolist() == [[4]] * 17
    assert meters.start_s.tolist() == [START + 900 * i for i in range(19) if i not in (4, 5)]


def test_loads_of_different_resolutions_are_refused(write):
    fine = [f"{START + 900 * i},a,1" for i in range(8)]
    with pytest.raises(InputError, match="'a' every 15 minutes, but 'b' every 60"):
        read(write("time,load,kWh", *fine, f"{START},b,4", f"{START + 3600},b,4"))


@pytest.mark.parametrize(
    ("header", "layout", "message"),
    [
        ("a,b", {}, "Set unit"),
        ("a_kw,house_w", {}, "'house_w': has no unit"),
        ("a_kw,b_kw", {"unit": "kWh"}, "is in kW, but unit is 'kWh'"),
        ("a_kw,A [kWh]", {}, "more than one column for 'a'"),
        ("a_kw,b_kvar", {}, "every load or for none"),
    ],
)
def test_what_a_meter_file_leaves_open_is_refused(write, header, layout, message):
    with pytest.raises(InputError, match=message):
        read(quarters(write, header, "1,2", "1,2"), **layout)


@pytest.mark.parametrize(("header", "row"), [("load,value,unit", "a,400,W"), ("a,unit", "400,W")])
def test_a_column_of_units_counts_and_no_setting_overrules_it(write, header, row):
    path = quarters(write, header, row, row)
    assert read(path).p_kw.tolist() == [[0.4], [0.4]]
    with pytest.raises(InputError, match="says 'W', but unit is 'kW'"):
        read(path, unit="kW")


def test_a_register_that_is_reset_every_day_does_not_pass_for_consumption(write):
    path = quarters(write, "a [kWh]", *(1 + quarter % 96 for quarter in range(192)))
    with pytest.raises(InputError, match="only ever rises, but for 1 reset"):
        read(path)
