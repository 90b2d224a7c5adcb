"""Results without a folder of their own, between processes."""

import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
import mosaik_nctc as nctc

def lowest_pu(results):
    global kept
    kept = results  # so that the worker ends with them in use
    return results.voltages.v_pu.min()

if __name__ == "__main__":
    scenario = nctc.load_scenario(sys.argv[1], {"time.hours": 1, "strategy": "uncontrolled"})
    with ProcessPoolExecutor(1) as pool:
        results = pool.submit(nctc.run, scenario).result()
    with multiprocessing.Pool(1) as pool:
        assert pool.apply(lowest_pu, [results]) == results.summary["v_min_pu"]
    assert [len(getattr(results, name)) for name in results.tables].count(0) < len(results.tables)
    assert results.feeder.v_min_pu.min() == results.summary["v_min_pu"]
    assert results.plot.voltage().data
"""


@pytest.mark.slow
def test_results_outlive_their_worker_and_leave_no_folder(street, tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    command = [sys.executable, tmp_path / "script.py", street]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert list((tmp_path / "temporary").iterdir()) == []
