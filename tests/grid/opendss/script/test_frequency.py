import numpy as np
import pytest

from mosaik_nctc._errors import InputError

OVERHEAD = """\
New Circuit.road basekv=0.4 {source}
New Linecode.wire r1=0.3 x1=0.4 r0=0.9 x0=1.2 units=km {code}
New Line.span bus1=sourcebus bus2=end linecode=wire length=0.3 units=km
New Load.farm bus1=end kv=0.4 kw=20 pf=0.8
{last}
"""


def overhead(source="", code="", last=""):
    return OVERHEAD.format(source=source, code=code, last=last)


@pytest.mark.parametrize(
    "hint",
    [
        {"source": "frequency=50"},
        {"source": "basefreq=50"},
        {"code": "basefreq=50"},
        {"last": "Set frequency=50"},
        {"last": "Set basefrequency=50"},
        {"last": "Set DefaultBaseFrequency=50"},
        {"source": "frequency=50", "code": "basefreq=60"},
    ],
)
def test_a_feeder_that_relied_on_a_remembered_50_hz_gets_it(write, compiled, bare, volts, hint):
    feeder = compiled(write("Master.dss", overhead(**hint)))
    remembered = bare("Set DefaultBaseFrequency=50\n" + overhead(**hint))
    np.testing.assert_allclose(volts(feeder.dss), volts(remembered), atol=1e-7)
    assert feeder.dss.Circuit.AllBusVMag().min() > 200
    assert "50 Hz was taken" in feeder.notes[0]


@pytest.mark.parametrize("hint", [{}, {"source": "frequency=60", "code": "basefreq=50"}])
def test_otherwise_60_hz_is_taken_and_said(write, compiled, bare, volts, hint):
    feeder = compiled(write("Master.dss", overhead(**hint)))
    np.testing.assert_allclose(volts(feeder.dss), volts(bare(overhead(**hint))), atol=1e-7)
    assert "60 Hz was taken" in feeder.notes[0]


def test_a_source_at_another_frequency_than_the_stated_one_is_refused(write, compiled):
    master = write("Master.dss", "Set DefaultBaseFrequency=60\n" + overhead("frequency=50"))
    with pytest.raises(InputError, match="runs at 50 Hz but the circuit is solved at 60 Hz"):
        compiled(master)
