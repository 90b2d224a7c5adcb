"""The frequency of a feeder.

OpenDSS on Windows remembers `DefaultBaseFrequency` between runs, so a 50 Hz script may never set
it. At 60 Hz a 50 Hz source then gives no voltage at all, and a 50 Hz reactance grows by a fifth.
"""

from typing import Any

from mosaik_nctc.grid.opendss.script.diagnosis import ScriptError
from mosaik_nctc.grid.opendss.script.notes import Notes

DEFAULT_HZ = 60.0
EUROPEAN_HZ = 50.0


def frequencies_hz(dss: Any) -> set[float]:
    """Those of the solution and the sources, and those at which impedances are given."""
    found = {float(dss.Solution.Frequency()), *_sources_hz(dss).values()}
    for elements in (dss.Vsources, dss.Lines, dss.Transformers, dss.Reactors):
        found.update(float(dss.Properties.Value("basefreq")) for _ in elements)
    return found


def end_frequency_scan(dss: Any, notes: Notes) -> None:
    """Return to the fundamental if the script was left solving at a harmonic."""
    left_hz = dss.Solution.Frequency()
    if left_hz not in (DEFAULT_HZ, EUROPEAN_HZ, *_sources_hz(dss).values()):
        dss.Text.Command("get basefrequency")
        fundamental_hz = float(dss.Text.Result())
        if fundamental_hz != left_hz:
            dss.Solution.Frequency(fundamental_hz)
            notes.add(f"The script ends at {left_hz:g} Hz; it is solved at {fundamental_hz:g} Hz")


def silent_sources(dss: Any) -> dict[str, float]:
    """The sources that give no voltage, as their frequency is not that of the solution."""
    solved_hz = dss.Solution.Frequency()
    return {name: hz for name, hz in _sources_hz(dss).items() if abs(hz - solved_hz) > 1e-3}


def require_live_sources(dss: Any) -> None:
    """Refuse a circuit in which a source is silent."""
    for name, source_hz in silent_sources(dss).items():
        raise ScriptError(
            f"Vsource.{name} runs at {source_hz:g} Hz but the circuit is solved at "
            f"{dss.Solution.Frequency():g} Hz, so it gives no voltage. Use one frequency "
            "throughout, and state it with `Set DefaultBaseFrequency` before `New Circuit`."
        )


def _sources_hz(dss: Any) -> dict[str, float]:
    return {source.Name(): float(source.Frequency()) for source in dss.Vsources}
