"""The DSO's side of the rules: it calls their hooks, and records what they do."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.view import GridView
from mosaik_nctc.mechanisms.customers import Customers, MeterReading
from mosaik_nctc.mechanisms.realtime.minimum_current import joined
from mosaik_nctc.mechanisms.realtime.requests import PooledRequests
from mosaik_nctc.mechanisms.registry import Rules
from mosaik_nctc.mechanisms.rule import Knowledge
from mosaik_nctc.mechanisms.terms import NetworkTerms, combined, part_of
from mosaik_nctc.parties.messages import Answer, Power, Request
from mosaik_nctc.parties.party import Party
from mosaik_nctc.settlement import ledger
from mosaik_nctc.settlement.owners import passed_on


class Rulebook:
    def __init__(
        self,
        dso: Party[Any],
        rules: Rules,
        customers: Customers,
        traded: dict[str, list[str]],
        state: Json,
    ) -> None:
        """`traded` holds each aggregator's connections."""
        self._dso, self._rules, self._customers = dso, rules.by_name, customers
        self._terms: dict[str, NetworkTerms] = {}
        for name, rule in self._rules.items():
            rule.customers, rule.dso = customers, cast(Knowledge, dso)
            if name in state:
                rule.restore(state[name])
        place = {name: row for row, name in enumerate(customers.connections)}
        self._rows = {n: np.array([place[c] for c in own], np.int64) for n, own in traded.items()}

    def save(self) -> Json:
        return {name: saved for name, rule in self._rules.items() if (saved := rule.save())}

    def begin_step(self, metered: Demand) -> None:
        """`metered` is the real load, which only each household's own meter sees."""
        self._own_kw = self._customers.own_kw(metered.p_kw)
        self._allowed_kw: Vector | None = None
        self._drawn_kw: dict[str, Vector | None] = {}

    def announce(self, grid: GridView) -> dict[str, NetworkTerms]:
        """By aggregator."""
        customers, day = self._customers, self._dso.day
        rules = self._rules.items() if customers.devices else ()
        self._terms = {name: terms for name, rule in rules if (terms := rule.announce(day, grid))}
        total = combined(self._terms.values())
        return {name: part_of(total, customers, own) for name, own in customers.aggregators.items()}

    def _pooled(self, requests: dict[str, Request], agreed_kw: Vector) -> PooledRequests:
        own, parts = requests.values(), None
        firsts = np.cumsum([0, *(len(self._rows[name]) for name in requests)])[:-1]
        if any(request.parts_kw is not None for request in own):
            parts = np.full((2, len(self._customers.devices)), np.nan)
            for name, request in requests.items():
                if request.parts_kw is not None:
                    parts[:, self._customers.aggregators[name]] = request.parts_kw
        return PooledRequests(
            connection=np.concatenate([self._rows[name] for name in requests]),
            power_kw=np.concatenate([request.power_kw for request in own]),
            firm_kw=np.concatenate([request.firm_kw for request in own]),
            agreed_kw=agreed_kw,
            chargers=joined([request.chargers for request in own], firsts),
            step=self._dso.step,
            own_kw=self._own_kw,
            parts=parts,
        )

    def curtail(self, requests: dict[str, Request], agreed_kw: Vector, grid: GridView) -> Answer:
        """Each rule cuts what the ones before it left. It has caps, if any request was cut."""
        step, last_kw, kept_kw = self._dso.step, self._allowed_kw, None
        left = self._pooled(requests, agreed_kw)
        asked_kw = left.power_kw
        if not asked_kw.any() or (last_kw is not None and np.allclose(asked_kw, last_kw, 0, 1e-9)):
            return Answer(step=step, phase="dispatch")
        binding: list[tuple[str, str]] = []
        for rule in self._rules.values():
            if caps := rule.curtail(left, grid):
                left, binding = replace(left, power_kw=caps.allowed_kw), binding + caps.binding
                kept_kw = caps.kept_kw
        self._allowed_kw = allowed_kw = left.power_kw
        if np.array_equal(allowed_kw, asked_kw):
            return Answer(step=step, phase="dispatch")
        owner = [name for name in requests for _ in self._rows[name]]
        cut = np.flatnonzero(np.abs(asked_kw - allowed_kw) > 1e-9)
        self._dso.records.add(
            "caps",
            aggregator=[owner[request] for request in cut],
            connection=[grid.connections[row] for row in left.connection[cut]],
            asked_kw=asked_kw[cut].tolist(),
            allowed_kw=allowed_kw[cut].tolist(),
        )
        for limit, element in binding:
            self.record_limit(step, "real_time", limit, element)
        ends = np.cumsum([len(self._rows[name]) for name in requests])
        devices = self._customers.aggregators
        return Answer(
            step=step,
            phase="dispatch",
            caps_kw=dict(zip(requests, np.split(allowed_kw, ends), strict=False)),
            kept_kw=None if kept_kw is None else {n: kept_kw[devices[n]] for n in requests},
        )

    def record_limit(self, step: int, stage: str, limit: str, element: str) -> None:
        time = self._dso.axis.time_s(step)
        self._dso.records.add_row("limits", time=time, stage=stage, limit=limit, element=element)

    def charge(self, powers: list[Power]) -> None:
        """It books the step once every aggregator's meters are in."""
        dso, customers = self._dso, self._customers
        self._drawn_kw |= {power.aggregator: power.device_kw for power in powers}
        if len(self._drawn_kw) < len(self._rows) or not customers.devices:
            return
        drawn_kw = [kw for _, kw in sorted(self._drawn_kw.items()) if kw is not None]
        reading = MeterReading(
            step=dso.step,
            slot=dso.step - dso.day.first,
            step_hours=dso.axis.step_hours,
            device_kw=np.concatenate(drawn_kw),
            own_kw=self._own_kw,
        )
        passed = dso.setup.settlement.network_to_owners_pct / 100
        for name, rule in self._rules.items():
            entries = []
            for item, amount in rule.charges(reading, self._terms.get(name)):
                for payer, own in customers.aggregators.items():
                    entries.append(ledger.Entry(payer, ledger.DSO, item, float(amount[own].sum())))
                    entries += passed_on(payer, customers.devices[own], passed * amount[own])
            dso.records.add("ledger", **ledger.columns(entries))
            for table, columns in rule.rows().items():
                dso.records.add(table, **columns)
