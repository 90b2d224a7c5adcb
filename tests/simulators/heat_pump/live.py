"""mosaik-heatpump in the market. It cannot share our environment, so `.ci/run` names this file:

HEAT_PUMP_PYTHON=pumps/bin/python pytest tests/simulators/heat_pump/live.py
"""

import os
import subprocess
import sys

import pytest

from mosaik_nctc import open_results


def test_a_third_partys_heat_pumps_shift_their_load_within_the_limits(scripts, audit, tmp_path):
    script, python = scripts / "outside_heat_pumps.py", os.environ["HEAT_PUMP_PYTHON"]
    subprocess.run([sys.executable, script, tmp_path, python], check=True, timeout=600)
    results = open_results(tmp_path)
    summary, drawn_kwh = results.summary, results.market.consumed_kwh.sum()
    assert audit(tmp_path, "--limits") == [] and results.schedule.congestion_price.max() > 0
    # Left alone they would draw steadily, and so pay the mean price.
    assert summary["energy_cost"] / drawn_kwh < 0.9 * results.market.day_ahead_price.mean()
    used_kwh = drawn_kwh - summary["stored_kwh"]["outside_load"]
    assert used_kwh == pytest.approx(35 * 24 * 5 / 3.4, rel=0.01)
    assert results.ledger.query("item == 'consumption'").payer.nunique() == 35
