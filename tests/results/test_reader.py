"""`Results`: which run it reads, and what it offers."""

import pytest

from mosaik_nctc import InputError, load_scenario, open_results
from mosaik_nctc.study.running import run_unreported

BRIEF = {"time.hours": 1, "day_ahead.method": "price_only", "real_time.method": "uncontrolled"}


def test_results_never_show_the_tables_of_a_run_that_overwrote_them(street, tmp_path):
    def go(load_scale):
        scenario = load_scenario(street, BRIEF | {"grid.load_scale": load_scale})
        return run_unreported(scenario, tmp_path, force=True)

    light, read_in_time = go(1.0), open_results(tmp_path)
    assert read_in_time.feeder.v_min_pu.min() == light.summary["v_min_pu"]
    heavy = go(2.0)
    assert heavy.feeder.v_min_pu.min() < read_in_time.feeder.v_min_pu.min()
    for read in (lambda: light.feeder, read_in_time.plot.voltage):
        with pytest.raises(InputError, match="holds another run"):
            read()
    go(1.0)
    assert light.feeder.equals(read_in_time.feeder)
