"""Recorder: it writes the parties' records to the results folder."""

from pathlib import Path

from mosaik_nctc._interrupts import stop_if_interrupted
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.protocols import Tables
from mosaik_nctc.parties.party import Party, Setup
from mosaik_nctc.results.customers import household_rows
from mosaik_nctc.results.legacy import completed_tally
from mosaik_nctc.results.lock import held_lock
from mosaik_nctc.results.session_account import SessionAccount
from mosaik_nctc.results.tally import Tally
from mosaik_nctc.results.writer import Writer


class RecorderSetup(Setup):
    folder: str
    detailed: bool
    aggregators: list[str]
    default_rated: list[str]
    devices: Tables
    about: Json


class Recorder(Party[RecorderSetup]):
    """Records come by the id of their party, such as `Fleet-north`."""

    def __init__(self, setup: RecorderSetup) -> None:
        super().__init__(setup)
        state, folder, day = setup.state or {}, Path(setup.folder), self.day.index
        self._lock = held_lock(folder)  # in a user's world, nobody else keeps it
        if saved := state.get("tally"):
            saved = completed_tally(saved, folder, day, setup.default_rated)
        self._tally = Tally(setup.aggregators, setup.default_rated, self.axis.step_hours, saved)
        replayed = SessionAccount(setup.about["recorded_sessions"], state.get("replayed"))
        self._writer = Writer(
            folder, setup.time.zone, setup.detailed, self._tally, replayed, setup.about
        )
        self._writing = True
        try:
            self._writer.begin(day, state.get("checksums", {}))
            if setup.first_step == 0:
                self._writer.add(self.axis.start_s, setup.devices)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Once only: the folder is free afterwards, and later drafts are another run's."""
        if self._writing:
            self._writer.discard_drafts()
        self._writing, self._lock = False, None

    def assume(self, note: str) -> None:
        """Add to the summary's assumptions, from the next day's end on."""
        self.setup.about["assumptions"] = [note, *self.setup.about["assumptions"]]

    def _add(self, records: dict[str, Json], only: str | None = None) -> None:
        stop_if_interrupted()
        for _, record in sorted(records.items()):
            if network := record.get("network"):
                self._tally.network.describe(network)
                if self.step == 0:
                    self._writer.add(self.axis.start_s, household_rows(network["customers"]))
        for _, record in sorted(records.items()):
            tables = {name: own for name, own in record["tables"].items() if only in (None, name)}
            self._writer.add(self.axis.time_s(self.step), tables)

    def write(self, records: dict[str, Json]) -> None:
        self._add(records)
        complete = self.step + 1 == self.axis.steps
        if self.step + 1 == self.day.end:
            states = {party: record.get("state", {}) for party, record in sorted(records.items())}
            self._writer.end_day(self.day.index, states, complete)
        if complete:
            self.close()

    def fail(self, records: dict[str, Json], cause: str) -> str:
        """End a run that did not converge, and give its message. Of the step that failed, only
        the rounds that led there are results."""
        self._add(records, only="rounds")
        message = f"At {self.axis.label(self.axis.time_s(self.step))}, {cause}."
        self._writer.end_day(self.day.index, None, False, {"unconverged": True, "message": message})
        self.close()
        return message
