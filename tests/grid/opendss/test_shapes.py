"""Shapes and the feeder's own generation against OpenDSS's time-series modes.

OpenDSS stamps a value with the end of its interval, and we with the start.
"""

import numpy as np
import pytest

PV = "new pvsystem.p bus1=e kv=0.4 pmpp=20 kva=22 "
STORAGE = "new storage.s bus1=c kv=0.4 kwrated=5 kva=5 kwhrated=20 %stored=50 %reserve=25 "
LOSSLESS = "%idlingkw=0 %effcharge=100 %effdischarge=100 "
ACTUAL = "new loadshape.kw npts=24 interval=1 useactual=yes mult=(" + "0 3 8 5 " * 6 + ") "
GENERATION = {
    "as written": "",
    "a generator in actual kW": ACTUAL + "\nnew generator.g bus1=c kv=0.4 kw=10 pf=0.9 daily=kw",
    "a generator in actual kW and kvar": (
        ACTUAL + "qmult=(" + "1 -2 0 " * 8 + ")\nnew generator.g bus1=c kv=0.4 kw=10 daily=kw"
    ),
    "a generator that stops at night": "new generator.g bus1=c kv=0.4 kw=10 pf=-0.9 daily=sun",
    "a fixed generator": "edit generator.chp status=fixed",
    "a multiplier on generators": "set genmult=0.5",
    "a disabled PV system": "disable pvsystem.barn",
    "a PV system at a power factor": PV + "irradiance=0.8 pf=-0.9 daily=sun",
    "a PV system that heats up": (
        "new tshape.t npts=24 interval=1 temp=(" + "10 30 60 " * 8 + ")\n"
        "new xycurve.pt npts=3 xarray=[0 25 75] yarray=[1.1 1 0.8]\n"
        f"{PV} daily=sun tdaily=t p-tcurve=pt"
    ),
    "storage that fills and empties": STORAGE + LOSSLESS + "state=discharging",
    "storage with triggers": (
        STORAGE + "kwhrated=200 %stored=50 daily=homes dischargetrigger=0.9 chargetrigger=0.32"
    ),
    "storage that charges by the clock": (
        STORAGE + "kwhrated=200 %stored=30 daily=homes dischargetrigger=0.9 timechargetrig=5"
    ),
    "a current source that follows a shape": "new isource.i bus1=c amps=10 angle=-30 daily=sun",
    "a shaped generator that holds its voltage": (
        "new generator.g bus1=d kv=0.4 kw=9 model=3 vpu=1 maxkvar=60 minkvar=-60 daily=homes"
    ),
    "a source in actual kV": (
        "new loadshape.v npts=24 interval=1 useactual=yes mult=(" + "5.7 5.9 " * 12 + ")\n"
        "edit vsource.source daily=v"
    ),
    "idle storage": STORAGE,
    "storage at a power factor": "edit storage.battery pf=0.9 kva=8",
    "a source that follows a shape": (
        "new loadshape.v npts=24 interval=1 mult=(" + "1 0.98 1.01 " * 8 + ")\n"
        "edit vsource.source daily=v"
    ),
}


@pytest.mark.parametrize("case", GENERATION)
def test_own_generation_gives_the_voltages_of_opendss_s_daily_mode(opened, opendss, gap_pu, case):
    feeder, dss = opened("generation", GENERATION[case]), opendss("generation", GENERATION[case])
    dss("set mode=daily stepsize=1h number=1")
    gaps_pu = []
    for hour in range(24):
        dss("solve")
        gaps_pu.append(gap_pu(feeder, feeder.solve(hour, act=True), dss))
    assert max(gaps_pu) < 1e-6, np.round(gaps_pu, 6).tolist()


@pytest.mark.parametrize(("step_minutes", "steps"), [(60, 1), (5, 11)])
def test_storage_keeps_its_power_to_the_end_of_the_step_that_empties_it(
    opened, step_minutes, steps
):
    """It can give 0.9 * 20 * (0.5 - 0.25) = 4.5 kWh, which lasts 54 minutes at 5 kW."""
    more = STORAGE + "%idlingkw=0 %effdischarge=90 state=discharging"
    feeder = opened("meshed", more, step_minutes, hours=2)
    given_kw = [-feeder.solve(step).generation_kva[0].real for step in range(len(feeder.demands))]
    assert given_kw == pytest.approx([5] * steps + [0] * (len(given_kw) - steps), abs=1e-4)


def drawn_kva(dss):
    return [complex(*dss.CktElement.TotalPowers()[:2]) for _ in dss.Loads]


@pytest.mark.parametrize(
    ("mode", "hours", "sample_s", "loads"),
    [
        ("daily", 2, 10, "seconds"),
        ("daily", 2, 120, "minutes"),
        ("daily", 30, 3600, "daily fixed exempt flat"),
        ("duty", 2, 120, "duty"),
        ("daily", 30, 60, "irregular"),
        ("daily", 48, 3 * 3600, "actual"),
        ("daily", 48, 6 * 3600, "actual_q qmult"),
        ("yearly", 240, 6 * 3600, "yearly both"),
    ],
)
def test_a_step_is_the_mean_of_what_opendss_samples(opened, opendss, mode, hours, sample_s, loads):
    wide_band = "batchedit load..* vminpu=0.5 vmaxpu=2"
    feeder, dss = opened("shapes", wide_band, 15, hours), opendss("shapes", wide_band)
    dss(f"set mode={mode} stepsize={sample_s} number=1 controlmode=off")
    names = [load.name for load in feeder.circuit.loads]
    samples = []
    for sample in range(3600 * hours // sample_s):
        if loads == "irregular":  # interpolated, so its mean is at the middle of a sample
            dss.Solution.DblHour((sample - 0.5) * sample_s / 3600)
        dss("solve")
        samples.append(drawn_kva(dss))
    seconds = np.repeat(samples, sample_s // 10, axis=0)
    expected = seconds.reshape(4 * hours, 90, -1).mean(1)
    ours = np.array([demand.p_kw + 1j * demand.q_kvar for demand in feeder.demands])
    for name in loads.split():
        column = names.index(name)
        assert ours[:, column] == pytest.approx(expected[:, column], abs=1e-4), name


def test_synthetic_households_differ_and_peak_together_at_the_loads_kw(opened):
    feeder = opened("epri_ckt5", step_minutes=30, base_load="residential")
    p_kw = np.array([demand.p_kw for demand in feeder.demands])
    nameplate_kw = sum(load.p_kw for load in feeder.circuit.loads)
    assert p_kw.sum(1).max() == pytest.approx(nameplate_kw, rel=0.03)
    assert p_kw.max(0).sum() > 1.3 * nameplate_kw
