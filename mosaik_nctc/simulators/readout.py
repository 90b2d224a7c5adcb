"""Readout: each finished step's results as plain numbers, for outside simulators.

It reads the rows that the Recorder gets, so the two cannot differ.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator
from math import inf, nan
from typing import Any

from mosaik_api_v3.types import CreateResultChild, InputData, OutputData, OutputRequest

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.parties.party import Party, Setup
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.inbox import Inbox

MODELS = {
    "Feeder": ["v_min_pu", "v_max_pu", "max_loading_pct", "source_kw", "loss_kw", "flexible_kw"],
    "Aggregator": ["clearing_price", "p_kw", "bought_kw", "day_ahead_price", "regulating_price"],
    "Connection": ["congestion_price", "loss_price", "agreed_kw"],
    "Device": ["p_kw", "q_kvar"],
    "Voltage": ["v_min_pu", "v_max_pu"],
}


class ReadoutSetup(Setup):
    names: dict[str, list[str]]
    """By model."""


class Readout(Adapter[Party[ReadoutSetup]]):
    """What the results leave empty is NaN here, and so is everything after the last step."""

    SETUP, PARTY = ReadoutSetup, Party
    INPUTS = ("record",)
    CHILDREN, CHILDREN_ARE_INPUTS = MODELS, False

    def prepare(self) -> None:
        self._entities = {
            f"{model}-{name}": (model, name)
            for model, names in self.party.setup.names.items()
            for name in names
        }
        self._values: dict[str, Json] = {}
        self._unsaved_steps = 0

    def finalize(self) -> None:
        if steps := getattr(self, "_unsaved_steps", 0):
            logging.getLogger("mosaik_nctc").warning(
                "The world stopped within a planning day, so the results lack its %s. Run it "
                "until parties.until, or shorten the scenario with time.hours.",
                counted(steps, "step"),
            )

    def children(self) -> list[CreateResultChild]:
        return [
            {"eid": eid, "type": model, "extra_info": {"name": name}}
            for eid, (model, name) in self._entities.items()
        ]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        self._values = {}
        return super().step(time, inputs, max_advance)

    def act(self, inbox: Inbox) -> None:
        step, day = self.party.step, self.party.day
        if step == day.first:
            self._schedule: dict[int, list[Json]] = defaultdict(list)
        senders = sorted(inbox.raw["record"].items())
        records = [record for _, sent in senders for record in sent.get("records", [sent])]
        failed = any("failure" in record for record in records)
        self._unsaved_steps = 0 if failed or step + 1 == day.end else step + 1 - day.first
        if failed:
            return

        def rows(table: str) -> Iterator[Json]:
            for columns in (record["tables"].get(table, {}) for record in records):
                for row in zip(*columns.values(), strict=True):
                    yield dict(zip(columns, row, strict=True))

        values, hours = self._values, self.party.axis.step_hours
        values["Feeder-feeder"] = next(rows("feeder"))
        for row in rows("market"):
            power = {"p_kw": row["consumed_kwh"] / hours, "bought_kw": row["bought_kwh"] / hours}
            values[f"Aggregator-{row['aggregator']}"] = row | power
        for name in self.party.setup.names["Device"]:
            values[f"Device-{name}"] = {"p_kw": 0.0, "q_kvar": 0.0}
        values |= {f"Device-{row['device']}": row for row in rows("dispatch")}
        for row in rows("schedule"):
            self._schedule[row["time"]].append(row)
        for row in self._schedule[self.party.axis.time_s(step)]:
            others_kw = values.get(eid := f"Connection-{row['connection']}", {}).get("agreed_kw", 0)
            values[eid] = row | {"agreed_kw": row["agreed_kw"] + others_kw}
        for row in rows("voltages"):
            known = values.get(eid := f"Voltage-{row['connection'].split('.')[0]}", {})
            values[eid] = {
                "v_min_pu": min(row["v_pu"], known.get("v_min_pu", inf)),
                "v_max_pu": max(row["v_max_pu"], known.get("v_max_pu", 0.0)),
            }

    def get_data(self, outputs: OutputRequest) -> OutputData:
        data: dict[str, Any] = {}
        for eid, attrs in outputs.items():
            known = self._values.get(eid, {})
            data[eid] = {attr: nan if known.get(attr) is None else known[attr] for attr in attrs}
        return data
