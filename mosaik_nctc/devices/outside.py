"""Devices whose physics is another simulator's. We know only what they state and report.

A load is planned as a store that its use empties, and a battery as one of our own.
"""

import logging
from dataclasses import replace

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, clip
from mosaik_nctc._errors import InputError
from mosaik_nctc._settings import Positive
from mosaik_nctc._wire import Json, Wire, WireMatrix, WireVector
from mosaik_nctc.devices import battery
from mosaik_nctc.devices.direct_control import DirectControl, RangeBids
from mosaik_nctc.devices.placement import CountedSettings
from mosaik_nctc.devices.protocols import DispatchWindow, Tables, Valuation, state_rows
from mosaik_nctc.devices.quadratic_program import Limit, QPFlexibility, QuadraticProgram
from mosaik_nctc.devices.surroundings import Roster, Surroundings
from mosaik_nctc.inputs.timeaxis import PlanningDay

Statement = dict[str, Vector]
"""What one device says as a step starts. By attribute: one number, or one per step from now on."""
# Other people's models round. More than this share over a limit is a mistake, such as W for kW.
OVERSHOOT = 0.05
# No error in a battery's efficiency moves its level by this share of its capacity in one step.
JUMP = 0.25
# A store that must be full needs some room between its two bounds.
LEEWAY_KWH = 1e-3
NOTE = (
    "Outside devices are planned on what their simulators state, and settled on what they report. "
    "Of their owners' cold, waiting and unmet energy, social_cost has only the cold that they "
    "report."
)


class LoadSettings(CountedSettings):
    max_kw: Positive
    """The rating of each."""


class Outlook(Wire):
    """Each load as a store, in kWh from the grid. Matrices are loads by slots from now on."""

    stored_kwh: WireVector
    capacity_kwh: WireVector
    final_kwh: WireVector
    """What it held as the run began. A plan should end with as much, if it can."""
    max_kw: WireMatrix
    use_kw: WireMatrix
    """What leaves the store."""
    min_kwh: WireMatrix
    """The least that it should hold as the slot ends."""


class Bids(RangeBids):
    """One bid per load."""

    ahead: Outlook


def load_roster(settings: LoadSettings, surroundings: Surroundings) -> Roster:
    roster = Roster.alike("outside_load", settings, settings.max_kw, {"max_kw": settings.max_kw})
    return replace(roster, notes=[NOTE])


def battery_roster(settings: battery.BatterySettings, surroundings: Surroundings) -> Roster:
    roster = battery.roster(settings, surroundings)
    return replace(roster, names=[f"outside_{name}" for name in roster.names], notes=[NOTE])


def _refilling(outlook: Outlook, level_kwh: Matrix, hours: float) -> tuple[Matrix, Vector]:
    """The power that keeps each store at these levels as far as it can, and what it ends with."""
    stored_kwh, power_kw = outlook.stored_kwh, np.zeros_like(outlook.max_kw)
    for slot, use_kw in enumerate(outlook.use_kw.T):
        wanted_kw = (level_kwh[:, slot] - stored_kwh) / hours + use_kw
        power_kw[:, slot] = np.clip(wanted_kw, 0, outlook.max_kw[:, slot])
        stored_kwh = stored_kwh + hours * (power_kw[:, slot] - use_kw)
    return power_kw, stored_kwh


def _due_kwh(outlook: Outlook, hours: float) -> Matrix:
    """The least at each slot's end from which all later needs can still be met."""
    due_kwh, gain_kwh = outlook.min_kwh.copy(), hours * (outlook.max_kw - outlook.use_kw)
    for slot in range(due_kwh.shape[1] - 1, 0, -1):
        before_kwh = np.minimum(due_kwh[:, slot] - gain_kwh[:, slot], outlook.capacity_kwh)
        due_kwh[:, slot - 1] = np.maximum(due_kwh[:, slot - 1], before_kwh)
    return due_kwh


def _left_alone_kw(outlook: Outlook, hours: float) -> Matrix:
    level_kwh = np.maximum(outlook.final_kwh[:, None], _due_kwh(outlook, hours))
    return _refilling(outlook, level_kwh, hours)[0]


class Outside:
    """The Fleet's side of the devices. `hear` comes before each bid, `meter` before `draw`."""

    NUMBERS: tuple[str, ...]
    LISTS: tuple[str, ...] = ()
    """These may also be one number per step."""
    _names: list[str]
    _max_kw: float
    _min_kw = 0.0

    def hear(self, statements: list[Statement]) -> None:
        self._said = statements

    def meter(self, power_kw: Vector, cold_kh: dict[str, float]) -> None:
        """`cold_kh` is by name, of those that report it."""
        self._drawn_kw, self._cold_kh = power_kw, cold_kh
        self._within("p_kw", power_kw, self._min_kw, self._max_kw)

    def draw(self, step: int, award_kw: Vector) -> Vector:
        return self._drawn_kw

    def _stated(self, attr: str, default: Vector | float | None = None, slots: int = 1) -> Matrix:
        """Devices by slots. A list's last entry holds to the end."""
        rows = np.empty((len(self._names), slots))
        for device, said in enumerate(self._said):
            if attr in said:
                rows[device] = said[attr][np.minimum(np.arange(slots), len(said[attr]) - 1)]
            elif default is None:
                raise InputError(
                    f"{self._names[device]} has stated no {attr}. Connect its simulator to that "
                    "input of parties.outside, with initial_data if it is time_shifted."
                )
            else:
                rows[device] = np.broadcast_to(default, len(rows))[device]
        return rows

    def _within(self, attr: str, said: Matrix, low: Matrix | float, high: Matrix | float) -> Matrix:
        kept = np.clip(said, low, high)
        for place in map(tuple, np.argwhere(np.abs(said - kept) > OVERSHOOT * np.abs(kept) + 1e-3)):
            raise InputError(
                f"{self._names[place[0]]} gave {said[place]:g} as {attr}, which can be at "
                f"{'most' if said[place] > kept[place] else 'least'} {kept[place]:g} by its table "
                "in the scenario and what else it states. Check the unit and the sign: drawing is "
                "positive."
            )
        return np.asarray(kept)


class Loads(Outside):
    NUMBERS = ("stored_kwh", "capacity_kwh", "min_kw", "target_kw")
    LISTS = ("use_kw", "max_kw", "min_kwh")

    def __init__(self, private: Json, names: list[str], surroundings: Surroundings) -> None:
        self._names, self._max_kw = names, float(private["max_kw"])
        self._hours = surroundings.axis.step_hours
        self._first_kwh: Vector | None = None

    def begin_day(self, day: PlanningDay) -> Outlook:
        self._end = day.horizon_end
        return self._outlook(day.slots)

    def _outlook(self, slots: int) -> Outlook:
        stored_kwh = self._stated("stored_kwh")[:, 0]
        full_kwh = self._within("capacity_kwh", self._stated("capacity_kwh"), 0, np.inf)
        if self._first_kwh is None:
            self._first_kwh = stored_kwh
        max_kw = self._stated("max_kw", self._max_kw, slots)
        return Outlook(
            stored_kwh=stored_kwh,
            capacity_kwh=full_kwh[:, 0],
            final_kwh=np.minimum(self._first_kwh, full_kwh[:, 0]),
            max_kw=self._within("max_kw", max_kw, 0, self._max_kw),
            use_kw=self._within("use_kw", self._stated("use_kw", None, slots), 0, np.inf),
            min_kwh=self._within("min_kwh", self._stated("min_kwh", 0.0, slots), 0, full_kwh),
        )

    def bids(self, step: int) -> Bids:
        self._now = now = self._outlook(self._end - step)
        max_kw, hours = now.max_kw[:, 0], self._hours
        min_kw = self._within("min_kw", self._stated("min_kw", 0.0)[:, 0], 0, max_kw)

        def to_reach_kw(level_kwh: Vector) -> Vector:
            return clip((level_kwh - now.stored_kwh) / hours + now.use_kw[:, 0], min_kw, max_kw)

        alone_kw = np.maximum(_left_alone_kw(now, hours)[:, 0], min_kw)
        target_kw = self._stated("target_kw", alone_kw)[:, 0]
        return Bids(
            device=np.arange(len(max_kw)),
            target_kw=self._within("target_kw", target_kw, min_kw, max_kw),
            least_kw=to_reach_kw(_due_kwh(now, hours)[:, 0]),
            most_kw=to_reach_kw(now.capacity_kwh),
            ahead=now,
        )

    def costs(self, bids: Bids, power_kw: Vector) -> dict[str, Vector]:
        return {}

    def advance(self, step: int, power_kw: Vector) -> Tables:
        cold_kh = np.array([*self._cold_kh.values()], float)
        return state_rows([*self._cold_kh], discomfort_kh=cold_kh) if self._cold_kh else {}

    def stored_kwh(self, step: int) -> Vector:
        assert self._first_kwh is not None
        gained_kwh = self._hours * (self._drawn_kw - self._now.use_kw[:, 0])
        return self._now.stored_kwh + gained_kwh - self._first_kwh

    def save(self) -> Json:
        return {}  # their state is their simulator's, so such a run is never resumed

    def restore(self, state: Json) -> None: ...


class Batteries(Outside, battery.Owners):
    NUMBERS = ("stored_kwh", "min_kw", "max_kw")
    _told_of_jump = False

    def hear(self, statements: list[Statement]) -> None:
        first, self._min_kw = not hasattr(self, "_said"), -self._max_kw
        super().hear(statements)
        stored_kwh, expected_kwh = self._stated("stored_kwh")[:, 0], self._stored_kwh
        self._stored_kwh = self._within("stored_kwh", stored_kwh, 0, self._start.capacity_kwh)
        if first:
            self._start = self._start.model_copy(update={"stored_kwh": self._stored_kwh})
        elif not self._told_of_jump:
            self._warn_of_jump(expected_kwh)

    def _warn_of_jump(self, expected_kwh: Vector) -> None:
        jump_kwh = np.abs(self._stored_kwh - expected_kwh)
        for device in np.flatnonzero(jump_kwh > JUMP * self._start.capacity_kwh)[:1]:
            self._told_of_jump = True
            logging.getLogger("mosaik_nctc").warning(
                f"{self._names[device]} states {self._stored_kwh[device]:.3g} as stored_kwh, where "
                f"its last statement and p_kw give {expected_kwh[device]:.3g}. Check the units and "
                "the sign: stored_kwh is no share, and drawing is positive. This is said only once."
            )

    def _range_kw(self) -> tuple[Vector, Vector]:
        rating_kw, (least_kw, most_kw) = self._max_kw, super()._range_kw()
        max_kw = self._within("max_kw", self._stated("max_kw", rating_kw)[:, 0], 0, rating_kw)
        min_kw = self._within("min_kw", self._stated("min_kw", -rating_kw)[:, 0], -rating_kw, 0)
        return np.maximum(least_kw, min_kw), np.minimum(most_kw, max_kw)


class Flexibility(QPFlexibility):
    def __init__(
        self, outlook: Outlook, max_kw: Vector, slots: int, step_hours: float, valuation: Valuation
    ) -> None:
        self._outlook, self._max_kw, self._valuation = outlook, max_kw, valuation
        self._hours = step_hours
        super().__init__(self._model(outlook, outlook.max_kw), step_hours)

    def _model(self, outlook: Outlook, most_kw: Matrix) -> QuadraticProgram:
        """The first state is the store. The controls are the power and the unserved use."""
        (loads, slots), hours = most_kw.shape, self._hours
        gain, drift = np.zeros((loads, slots, 2, 2)), np.zeros((loads, slots, 2))
        gain[:, :, 0], drift[..., 0] = hours, -hours * outlook.use_kw
        drift[:, 0, 0] += outlook.stored_kwh
        full_kwh, least_kwh = outlook.capacity_kwh[:, None], outlook.min_kwh.copy()
        reachable_kwh = _refilling(outlook, np.tile(full_kwh, slots), hours)[1]
        final_kwh = np.minimum(outlook.final_kwh, reachable_kwh)
        least_kwh[:, -1] = np.maximum(least_kwh[:, -1], final_kwh)
        most_kwh = np.maximum(full_kwh, drift[..., 0].cumsum(1)) + LEEWAY_KWH
        return QuadraticProgram(
            np.arange(loads),
            self._max_kw,
            slots,
            self._valuation,
            memory=np.tile(np.diag([1.0, 0.0]), (loads, 1, 1)),
            gain=gain,
            drift=drift,
            most=np.stack([most_kw, np.full(most_kw.shape, np.inf)], axis=2),
            power=np.array([1.0, 0.0]),
            costs=np.tile([0.0, self._valuation.unserved_price], (slots, 1)),
            limits=[Limit((-1, 0, 0, 0), -least_kwh), Limit((1, 0, 0, 0), most_kwh)],
        )

    def unsteered(self) -> Matrix:
        return _left_alone_kw(self._outlook, self._hours)

    def steering(self, bids: Bids) -> DirectControl:
        def choose(window: DispatchWindow) -> Vector:
            """Solved in every step, since any statement may have changed."""
            now = self._model(bids.ahead, np.clip(window.allowance_kw, 0, bids.ahead.max_kw))
            return now.power_kw(now.solve(window.price))[:, 0]

        return DirectControl(bids, choose)
