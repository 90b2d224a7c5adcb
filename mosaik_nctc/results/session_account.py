"""What became of the energy that recorded charging sessions asked for."""

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted

SUMS = ("delivered_kwh", "unmet_kwh", "unreachable_kwh", "open_kwh")
COUNTS = ("unreachable_sessions", "open_sessions")


class SessionAccount:
    """Running sums by aggregator. Its `state` is plain JSON, so that a run can resume."""

    def __init__(self, accounts: Json, state: Json | None) -> None:
        self._accounts = accounts
        zeros = dict.fromkeys(SUMS, 0.0) | dict.fromkeys(COUNTS, 0)
        self.state: Json = state or {name: dict(zeros) for name in accounts}

    def add(self, sessions: pd.DataFrame) -> None:
        for name, sums in self.state.items():
            own = sessions[sessions.device.str.startswith(f"{name}.")]
            short_kwh = (own.requested_kwh - own.delivered_kwh).clip(lower=0)
            unreachable_kwh = (own.requested_kwh - own.reachable_kwh)[own.ended]
            sums["delivered_kwh"] += float(own.delivered_kwh.sum())
            sums["unmet_kwh"] += float(short_kwh[own.ended].sum())
            sums["unreachable_kwh"] += float(unreachable_kwh.sum())
            sums["open_kwh"] += float(short_kwh[~own.ended].sum())
            sums["unreachable_sessions"] += int((unreachable_kwh > 1e-6).sum())
            sums["open_sessions"] += int((~own.ended).sum())

    def figures(self) -> Json:
        return {name: account | self.state[name] for name, account in self._accounts.items()}


def sentences(summary: Json) -> list[str]:
    """One per aggregator that replays a charging log."""
    return [
        f"{name} replayed {counted(own['replayed_sessions'], 'session')} of {own['file']}, "
        f"{own['unreachable_sessions']:,} with more energy than charger_kw can give. Of the file's "
        f"{own['file_kwh']:,.2f} kWh, {own['outside_run_kwh']:,.2f} lie outside the run, "
        f"{own['before_start_kwh']:,.2f} count as charged before its start, "
        f"{own['dropped_kwh']:,.2f} were dropped, {own['delivered_kwh']:,.2f} delivered and "
        f"{own['unmet_kwh']:,.2f} unmet, and {own['open_kwh']:,.2f} are outstanding at its end."
        for name, own in summary.get("recorded_sessions", {}).items()
    ]
