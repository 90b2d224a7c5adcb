import numpy as np
import pytest
from scipy.optimize import brentq

from mosaik_nctc.grid.connections import survey
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.linear.linearised import GridModel
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.mechanisms.realtime.dso_curtailment import PooledRequests, check

FEEDER = """
new circuit.two basekv=0.4 pu=1 r1=0 x1=1e-6 r0=0 x0=1e-6
new line.weak bus1=sourcebus.1 bus2=far.1 phases=1 rmatrix=[0.2] xmatrix=[0] cmatrix=[0]
new line.strong bus1=sourcebus.2 bus2=near.2 phases=1 rmatrix=[0.001] xmatrix=[0] cmatrix=[0]
new load.far bus1=far.1 phases=1 kv=0.23 kw=0
new load.near bus1=near.2 phases=1 kv=0.23 kw=0
set voltagebases=[0.4]
calcvoltagebases
"""
SOURCE_V = 400 / 3**0.5
# A constant-power load behind a resistance: v (source − v) / r = p.
MOST_KW = brentq(lambda kw: 0.95 * SOURCE_V * 0.05 * SOURCE_V / 0.2 - 1e3 * kw, 0, 99)


@pytest.fixture(scope="module")
def allowed_kw(tmp_path_factory):
    master = tmp_path_factory.mktemp("two") / "two.dss"
    master.write_text(FEEDER)
    with Circuit(GridSettings(feeder=str(master))) as circuit:
        offered = survey(circuit)[1]
        model = GridModel(PowerFlow(circuit, [offered["far.1"], offered["near.2"]]))
        idle = Demand(clock_hour=0, p_kw=[0, 0], q_kvar=[0, 0], generation=[])

        def ask(power_kw, firm_kw=(0, 0, 0), agreed_kw=(0, 0, 0)):
            """Two aggregators at the far house, and one at the near one."""
            powers = (np.array(kw, float) for kw in (power_kw, firm_kw, agreed_kw))
            return check(model, idle, (), PooledRequests(np.array([0, 0, 1]), *powers)).allowed_kw

        yield ask


def test_safe_power_is_left_alone(allowed_kw):
    assert allowed_kw([6, 6, 50]).tolist() == [6, 6, 50]


@pytest.mark.parametrize("asked_kw", [7, 20, 500])
def test_equal_requests_are_cut_equally_to_what_the_line_carries(allowed_kw, asked_kw):
    # At 500 kW there is no power flow at all.
    first, second, elsewhere = allowed_kw([asked_kw, asked_kw, 50])
    assert first == pytest.approx(second)
    assert 0.99 * MOST_KW < first + second <= MOST_KW
    assert elsewhere == 50


def test_agreed_power_comes_first_and_firm_power_next(allowed_kw):
    agreed = allowed_kw([10, 10, 0], firm_kw=[0, 10, 0], agreed_kw=[10, 0, 0])
    assert agreed == pytest.approx([10, MOST_KW - 10, 0], abs=0.1)
    assert agreed[0] == 10
    assert allowed_kw([10, 10, 0], firm_kw=[0, 10, 0]) == pytest.approx(
        [MOST_KW - 10, 10, 0], abs=0.1
    )
