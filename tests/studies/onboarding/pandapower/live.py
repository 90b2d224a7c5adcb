"""pytest -s tests/studies/onboarding/pandapower/live.py, with pandapower and simbench installed.

They need an older pandas than the other tests do, so pytest does not collect this file by itself.
"""

import random

import pandapower as pp
import pandapower.networks as bundled
import pandas as pd
import pytest
import simbench

from mosaik_nctc import InputError
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.settings import GridSettings
from tests.studies.onboarding.pandapower import networks
from tests.studies.onboarding.pandapower.comparison import difference, drawn

NETWORKS = {
    "cigre_lv": bundled.create_cigre_network_lv,
    "cigre_mv": lambda: bundled.create_cigre_network_mv(with_der="all"),
    "kerber": bundled.create_kerber_dorfnetz,
    "simbench": lambda: simbench.get_simbench_net("1-LV-rural1--2-sw"),
    "town": networks.town,
}


def require_a_match(net, folder, three_phase=False):
    found = difference(networks.save(net, folder / "net.json", three_phase), folder, three_phase)
    print(found)
    assert found.voltage_pu < 1e-4 and found.loading_points < 0.5


def require_simbenchs_powers(net, folder):
    """On a day of winter time, and on one of summer time."""
    stated = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    names = pd.read_csv(folder / "names.csv").set_index(["table", "index"]).opendss
    with Circuit(GridSettings(feeder=str(folder / "Master.dss"))) as circuit:
        for day in ("15.02.2016", "15.07.2016"):
            kva = drawn(circuit, f"2016-{day[3:5]}-15T00:00", 24, "Europe/Berlin", minutes=15)
            rows = net.profiles["load"].time.str.startswith(day).to_numpy()
            for (table, column), powers in stated.items():
                for index in powers:
                    ours = kva[names[table, index].removeprefix("load.")].to_numpy()
                    theirs = (-1e3 if table == "sgen" else 1e3) * powers[index].to_numpy()[rows]
                    part = ours.real if column == "p_mw" else ours.imag
                    assert part == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_power_flow_is_pandapowers(name, tmp_path):
    random.seed(1)  # Kerber's house connections are drawn
    net = NETWORKS[name]()
    require_a_match(net, tmp_path)
    if "profiles" in net:
        require_simbenchs_powers(net, tmp_path)
        del net["profiles"]
    require_a_match(networks.changed(net, seed=2), tmp_path)


def test_the_unbalanced_power_flow_is_pandapowers(tmp_path):
    require_a_match(networks.unbalanced(), tmp_path, three_phase=True)


def test_the_cure_for_a_generator_that_holds_its_voltage_works(tmp_path):
    net = bundled.example_simple()
    with pytest.raises(InputError, match=r"replace_gen_by_sgen.*gen 0"):
        require_a_match(net, tmp_path)
    before_pu = net.res_bus.vm_pu.tolist()
    pp.toolbox.replace_gen_by_sgen(net, [0])
    require_a_match(net, tmp_path)
    assert net.res_bus.vm_pu.tolist() == pytest.approx(before_pu, abs=1e-6)
