"""pytest tests/simulators/twin/live.py, where mosaik-pandapower-2 is installed.

It needs an older pandas than the other tests do, so pytest does not collect this file by itself.
"""

import json

import pytest

from tests.simulators.test_pandapower_twin import TWIN, drive


def test_pandapower_still_gives_the_stored_answers():
    stored, live = json.loads((TWIN / "pandapower.json").read_text()), drive("pandapower")
    assert live["facts"] == stored["facts"]
    assert live["readings"].keys() == stored["readings"].keys()
    for key, values in live["readings"].items():
        assert stored["readings"][key] == pytest.approx(values, abs=1e-6), key
