from datetime import time

import numpy as np
import pandas as pd
import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.fleets import FleetFormat, read_fleet


def test_each_device_has_its_own_values_and_blanks_are_left_to_the_default(write):
    fleet = read_fleet(
        write(
            "Name;Load;Bus;Charger (kW);Phases;kWh per km;Arrival;Departure;Owner",
            "Anna;LOAD1;;7,4;1;0,185;17:30;7;x",
            ";;34.1.2;;3;0,2;5:45 PM;;y",
        )
    )
    assert (fleet.name, fleet.load, fleet.bus) == (
        ("Anna", None),
        ("load1", None),
        (None, "34.1.2"),
    )
    np.testing.assert_equal(fleet.charger_kw, [7.4, np.nan])
    np.testing.assert_equal(fleet.kwh_per_km, [0.185, 0.2])
    np.testing.assert_equal(fleet.arrival_hour, [17.5, 17.75])
    np.testing.assert_equal(fleet.departure_hour, [7, np.nan])
    np.testing.assert_equal(fleet.battery_kwh, [np.nan, np.nan])
    assert fleet.places == ("line 2", "line 3")


def test_a_list_of_loads_is_a_fleet(write):
    assert read_fleet(write("load", "a", "a", "w")).load == ("a", "a", "w")


def test_typed_cells_are_names_and_clock_times(tmp_path):
    pd.DataFrame({"bus": [34, 7.1], "arrival": [time(17, 30), time(0)]}).to_parquet(tmp_path / "f")
    fleet = read_fleet(tmp_path / "f")
    assert (fleet.bus, fleet.arrival_hour.tolist()) == (("34", "7.1"), [17.5, 0])


def test_a_misspelt_column_does_not_fall_back_to_the_default(write):
    path = write("load,charger (W)", "a,7400")
    with pytest.raises(InputError, match=r"Rename it to 'charger_kw'.*ignore_columns"):
        read_fleet(path)
    fleet = read_fleet(path, layout=FleetFormat(ignore_columns=["charger (W)"]))
    assert np.isnan(fleet.charger_kw).all()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["name,charger_kw", "a,7"], "needs a column 'load' or 'bus'"),
        (["load,bus", "a,1"], "line 2: names both"),
        (["load,phases", ",1"], "line 2: names neither"),
        (["name,load", "x,a", "X,b"], "line 3.*earlier device"),
        (["load,phases", "a,4"], "1, 2 or 3"),
        (["load,charger_kw", "a,0"], "above zero"),
        (["load,km_per_day", "a,-1"], "not be negative"),
        (["load,arrival", "a,17.30"], "like 17:30"),
        (["load,arrival", "a,25:00"], "like 17:30"),
    ],
)
def test_a_fault_is_named_with_its_place(write, lines, message):
    with pytest.raises(InputError, match=message):
        read_fleet(write(*lines))
