"""Fixed and dynamic envelopes: limits per connection, kept at the customer's meter."""

from functools import cached_property, partial
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._settings import Flag, NonNegative, Settings
from mosaik_nctc.grid.linear.linearised import OperatingPoint
from mosaik_nctc.grid.view import GridView
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.mechanisms.customers import shares
from mosaik_nctc.mechanisms.dayahead.dso_day import plan_margin
from mosaik_nctc.mechanisms.envelopes.dynamic import Side
from mosaik_nctc.mechanisms.envelopes.sharing import max_min_fair, most_in_all
from mosaik_nctc.mechanisms.realtime.requests import Caps, PooledRequests
from mosaik_nctc.mechanisms.rule import Mechanism, NetworkRule
from mosaik_nctc.mechanisms.terms import NetworkTerms

IMPORT, EXPORT = 1, -1


class Envelopes(NetworkRule):
    looks = cuts_at_meter = True

    class Table(Settings):
        share: Literal["equal", "proportional", "most"] | None = None
        """Dynamic envelopes, from the DSO's forecast: the same kW for each household, the same
        share of each one's devices, or the most kW in all. Absent: "proportional", unless a
        limit is fixed."""
        robust: Flag = False
        """Dynamic envelopes hold if all use theirs at once, which on an unbalanced feeder is not
        the worst case. With true they hold whoever does, and are smaller."""
        import_kw: NonNegative | None = None
        """A fixed limit on what a household draws on a connection, its own load included."""
        export_kw: NonNegative | None = None
        """A fixed limit on what it feeds in there, after its own load."""

        @property
        def fixed(self) -> bool:
            return self.import_kw is not None or self.export_kw is not None

        @model_validator(mode="after")
        def _fixed_or_dynamic(self) -> Self:
            if self.fixed and (self.share or self.robust):
                raise ValueError(
                    "`share` and `robust` are for dynamic envelopes, which `import_kw` or "
                    "`export_kw` contradicts. Remove one"
                )
            return self

    def __init__(self, table: Table, mechanism: Mechanism) -> None:
        super().__init__(table, mechanism)
        self.keys = "" if table.fixed else "voltage_margin_pu loading_margin_pct"

    @cached_property
    def _households(self) -> Vector:
        """Per connection: how many have devices on it."""
        customers = self.customers
        pairs = np.unique(np.c_[customers.connection, customers.household], axis=0)
        return np.bincount(pairs[:, 0], minlength=len(customers.connections)).astype(float)

    @cached_property
    def _own_share(self) -> Vector:
        customers = self.customers
        return shares(customers.household, np.maximum(customers.draw_kw, customers.feed_kw))

    def _own_kw(self, household_kw: Vector) -> Vector:
        """Per connection. A household's own load goes to its connections by their devices."""
        customers = self.customers
        return customers.per_connection(self._own_share * household_kw[customers.household])

    def announce(self, day: PlanningDay, grid: GridView) -> NetworkTerms:
        demands, table = grid.forecast(day.first, day.horizon_end), self.table
        own_kw = [self._own_kw(slot_kw) for slot_kw in self.customers.expected_own_kw(demands).T]
        self._expected_kw, self._first = np.array(own_kw).T, day.first
        if table.fixed:
            given = {IMPORT: table.import_kw, EXPORT: table.export_kw}
            self._limits_kw = {
                sign: limit_kw * self._households[:, None] - sign * self._expected_kw
                for sign, limit_kw in given.items()
                if limit_kw is not None
            }
        else:
            idle = grid.points(demands, 0 * self._expected_kw)
            self._limits_kw = {sign: self._dynamic(sign, idle, grid) for sign in (IMPORT, EXPORT)}
        limits_kw = {sign: limit_kw.clip(0) for sign, limit_kw in self._limits_kw.items()}
        return NetworkTerms(import_kw=limits_kw.get(IMPORT), export_kw=limits_kw.get(EXPORT))

    def _rating_kw(self, sign: int) -> Vector:
        customers = self.customers
        return customers.per_connection(customers.draw_kw if sign > 0 else customers.feed_kw)

    def _dynamic(self, sign: int, idle: list[OperatingPoint], grid: GridView) -> Matrix:
        rating_kw, settings = self._rating_kw(sign), self.mechanism.day_ahead
        if not rating_kw.any():
            return np.zeros((len(rating_kw), len(idle)))
        share = {
            "equal": partial(max_min_fair, rating_kw=rating_kw, weight=self._households),
            "proportional": partial(max_min_fair, rating_kw=rating_kw, weight=rating_kw),
            "most": partial(most_in_all, rating_kw=rating_kw),
        }[self.table.share or "proportional"]
        side = Side(grid.model, sign, plan_margin(settings), share, self.table.robust)
        return np.array([side.envelope_kw(point) for point in idle]).T

    def curtail(self, asked: PooledRequests, grid: GridView) -> Caps:
        """The controller at each meter, which sees the household's own load as it is.

        Under a dynamic envelope, own load that eases the network gives the devices no more: it
        may lie on another phase. An envelope that reaches the devices' rating was set by no
        limit of the network, so own load takes nothing from it.
        """
        slot = asked.step - self._first
        surprise_kw = self._own_kw(asked.own_kw) - self._expected_kw[:, slot]
        for sign, limits_kw in self._limits_kw.items():
            limit_kw, taken_kw = limits_kw[:, slot], sign * surprise_kw
            if not self.table.fixed:
                taken_kw = taken_kw.clip(0) * ~np.isclose(limit_kw, self._rating_kw(sign))
            asked = asked.within(sign, np.maximum(limit_kw - taken_kw, 0))
        return Caps(asked.power_kw)

    def assumptions(self) -> list[str]:
        if self.table.fixed:
            return [
                "Fixed envelopes hold per connection: a household with devices on several phases "
                "has the limit on each, and households on one connection pool theirs."
            ]
        return [
            "Envelopes are set a day ahead on the DSO's forecast, for import and export apart. "
            "Of independent customers' devices, it foresees only what [dso] has metered."
        ]
