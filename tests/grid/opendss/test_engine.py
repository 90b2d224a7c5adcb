"""Where we reach below the engine's Python wrapper."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.load_batch import LoadBatch
from mosaik_nctc.grid.settings import GridSettings

FEEDER = Path(__file__).parents[2] / "cases" / "feeders" / "load_models" / "Master.dss"
SECOND_THREAD = """
import os, threading
os.environ["SET_BEFORE"] = "1"
from mosaik_nctc.grid.opendss.script.engine import Engine
os.environ.update({f"SET_AFTER_{number}": "1" for number in range(500)})
threading.Thread(target=lambda: print(Engine(50).has_circuit)).start()
"""


@pytest.mark.slow
def test_a_new_thread_can_call_the_engine_after_the_environment_has_grown():
    # With MALLOC_PERTURB_, glibc overwrites what is freed, so that reading it never goes well.
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = os.environ | {"MALLOC_PERTURB_": "165", "PYTHONPATH": path}
    printed = subprocess.check_output([sys.executable, "-c", SECOND_THREAD], env=environment)
    assert printed.strip() == b"False"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only glibc frees the array")
def test_a_new_thread_is_refused_if_other_code_loaded_the_engine():
    script = SECOND_THREAD.replace("from mosaik_nctc", "import opendssdirect\nfrom mosaik_nctc")
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = os.environ | {"MALLOC_PERTURB_": "165", "PYTHONPATH": path}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.returncode == 0 and b"InputError: OpenDSS was imported before" in done.stderr


def test_a_batch_sets_loads_of_every_model_as_the_wrapper_does():
    settings = GridSettings(feeder=str(FEEDER))
    with Circuit(settings) as batched, Circuit(settings) as plain:
        indices, rng = np.array([load.index for load in plain.loads]), np.random.default_rng(1)
        batch = LoadBatch(batched.dss, indices)
        for _ in range(5):
            kva = rng.choice([-2, 0, 3, 5], len(indices)) + 1j * rng.choice(
                [-1, 0, 2], len(indices)
            )
            which = rng.uniform(size=len(indices)) < 0.7
            batch.set(kva, which)
            for index, value in zip(indices[which].tolist(), kva[which], strict=True):
                plain.dss.Loads.Idx(index)
                plain.dss.Loads.kW(value.real)
                plain.dss.Loads.kvar(value.imag)
            assert batched.dss.YMatrix.SystemYChanged() == plain.dss.YMatrix.SystemYChanged()
            for circuit in (batched, plain):
                circuit.dss.Solution.Solve()
            assert np.array_equal(batched.node_volts(), plain.node_volts())
    with pytest.raises(RuntimeError, match="closed"):
        batch.set(kva, which)
