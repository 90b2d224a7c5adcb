import numpy as np
import opendssdirect
import pytest

from mosaik_nctc.grid.opendss.script import compile_feeder

STREET = """\
Clear
Set DefaultBaseFrequency=50
New Circuit.street basekv=0.4
New Line.cable bus1=sourcebus bus2=end r1=0.3 x1=0.1 r0=1.2 x0=0.4 length=0.4 units=km
New Load.house bus1=end kv=0.4 kw=10 pf=1
"""


@pytest.fixture
def street():
    """Five lines that build a source, a cable and a 10 kW house."""
    return STREET


@pytest.fixture
def folder(tmp_path):
    """The feeder's folder, with a name that OpenDSS's own parser would trip over."""
    return tmp_path / "Søndre vej (v2) [old]"


@pytest.fixture
def write(folder):
    """Write a file of the feeder."""

    def write(name, content):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def compiled():
    """`compile_feeder`, closed at the end of the test."""
    feeders = []

    def compiled(master):
        feeders.append(compile_feeder(master))
        return feeders[-1]

    yield compiled
    for feeder in feeders:
        feeder.close()


@pytest.fixture
def extended(write, compiled):
    """Compile the street with more lines after it. The first of them is line 6."""
    return lambda lines: compiled(write("Master.dss", STREET + lines))


@pytest.fixture
def bare():
    """Run a script in OpenDSS without the loader."""
    opendssdirect.dss.Basic.AllowChangeDir(False)
    contexts = []

    def bare(script):
        contexts.append(opendssdirect.dss.NewContext())
        contexts[-1](script)
        return contexts[-1]

    yield bare
    for context in contexts:
        context.Basic.ClearAll()


@pytest.fixture
def volts():
    """Solve a circuit, and return its complex node voltages as pairs."""

    def volts(dss):
        dss("set maxiterations=100 maxcontroliter=100 tolerance=1e-9\nsolve")
        assert dss.Solution.Converged()
        return np.array(dss.Circuit.AllBusVolts())

    return volts


@pytest.fixture
def ask():
    """The value of a property, as OpenDSS prints it."""

    def ask(feeder, name):
        feeder.dss.Text.Command(f"? {name}")
        return feeder.dss.Text.Result()

    return ask
