"""An aggregator's books: the prices that it may expect, and its rows in the results."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, sum_by
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.price_forecast import expected_day_ahead, expected_regulating
from mosaik_nctc.inputs.prices import Prices
from mosaik_nctc.inputs.timeaxis import PlanningDay, TimeAxis
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings
from mosaik_nctc.mechanisms.realtime.dispatch import Dispatch, Expectation
from mosaik_nctc.mechanisms.realtime.settings import RealTimeSettings
from mosaik_nctc.parties.messages import OutsidePrices
from mosaik_nctc.parties.party import Setup
from mosaik_nctc.parties.policy import PolicySettings
from mosaik_nctc.parties.records import Records
from mosaik_nctc.settlement.ledger import Trade, entries
from mosaik_nctc.settlement.network import compensation
from mosaik_nctc.settlement.settings import SettlementSettings


class AggregatorSetup(Setup):
    aggregator: str
    contracts: Contracts
    prices: Prices
    base_price: float
    forecast: ForecastSettings
    day_ahead: DayAheadSettings
    real_time: RealTimeSettings
    settlement: SettlementSettings
    policy: PolicySettings | None = None
    independent: bool = False


class Books:
    """They are also kept for a user's own simulator, so they take only what messages say."""

    def __init__(self, setup: AggregatorSetup, axis: TimeAxis, records: Records) -> None:
        self._setup, self._axis, self._records = setup, axis, records
        self.prices = setup.prices

    def take_prices(self, outside: OutsidePrices) -> None:
        """Called before anything else in its step. An outside regulating price is a single one."""
        prices, single = self.prices, outside
        if outside.regulating is not None:
            single = outside.model_copy(update={"regulating": 0 * outside.regulating})
        self.prices = prices.model_copy(
            update={
                "day_ahead": outside.over("day_ahead", prices.day_ahead),
                "regulating": outside.over("regulating", prices.regulating),
                "spread": single.over("regulating", prices.spread),
            }
        )

    def _day_ahead(self, steps: slice, published: int) -> Vector:
        prices, forecast = self.prices, self._setup.forecast
        return expected_day_ahead(prices.day_ahead, prices.day_before, steps, published, forecast)

    def planning_price(self, day: PlanningDay) -> Vector:
        """Per slot: what the day's plan expects a kWh to cost."""
        slots = slice(day.first, day.horizon_end)
        return self._day_ahead(slots, day.first) + self.prices.tariff[slots]

    def expected_price(self, step: int, day: PlanningDay) -> Vector:
        """Per slot from this step on: what a kWh is now expected to cost."""
        return self._expected(step, day)[0]

    def expectation(self, step: int, day: PlanningDay) -> Expectation:
        price, spread = self._expected(step, day)
        return Expectation(np.r_[price[0] - spread / 2, price[1:]], spread)

    def _expected(self, step: int, day: PlanningDay) -> tuple[Vector, float]:
        """The day's own day-ahead prices are known once it has been bought."""
        setup, ahead = self._setup, slice(step, day.horizon_end)
        price, spread = self._day_ahead(ahead, day.end), 0.0
        if setup.real_time.method == "market":
            hours = self._axis.step_hours
            price, spread = expected_regulating(self.prices, price, step, hours, setup.forecast)
        return price + self.prices.tariff[ahead], spread

    def agree(
        self, day: PlanningDay, own_kw: Matrix, agreed_kw: Matrix, grant: Grant | None
    ) -> None:
        """Matrices are connections by slots."""
        setup, shape = self._setup, agreed_kw.shape
        self._own_kw, self._agreed_kw = own_kw, agreed_kw
        self.envelope_kw = grant.envelope_kw.reshape(shape) if grant else None
        self._congestion, self._losses, self._dynamic = (
            np.zeros(shape) if price is None else price.reshape(shape)
            for price in (
                getattr(grant, f"{part}_price", None) for part in ("congestion", "loss", "tariff")
            )
        )
        self.network_price = self._congestion + self._losses

        steps, connections = day.end - day.first, setup.contracts.connections
        self._compensation = 0.0
        if grant and grant.plan_kw is None and setup.settlement.compensation:
            own_kwh, agreed_kwh = (
                self._axis.step_hours * kw[:, :steps].sum(0) for kw in (own_kw, agreed_kw)
            )
            price = (
                self.prices.day_ahead[day.first : day.end] + self.prices.tariff[day.first : day.end]
            )
            self._compensation = compensation(own_kwh, agreed_kwh, price)
        columns = {
            "own_kw": own_kw,
            "agreed_kw": agreed_kw,
            "envelope_kw": np.full(shape, None) if self.envelope_kw is None else self.envelope_kw,
            "congestion_price": self._congestion,
            "loss_price": self._losses,
            "tariff_price": self._dynamic,
        }
        schedule = {
            "time": self._axis.starts_s(day.first, day.end).repeat(len(connections)).tolist(),
            "aggregator": [setup.aggregator] * (steps * len(connections)),
            "connection": connections * steps,
            **{key: values[:, :steps].T.ravel().tolist() for key, values in columns.items()},
        }
        self._records.add({"schedule": schedule})

    def settle(
        self,
        step: int,
        day: PlanningDay,
        dispatch: Dispatch,
        payments: dict[str, Vector] | None = None,
    ) -> None:
        """`payments` are by item of the ledger: what else each bid's owner is paid per hour."""
        setup, hours, contracts = self._setup, self._axis.step_hours, self._setup.contracts
        slot, owners, prices = step - day.first, contracts.names, self.prices
        owner_kwh = hours * sum_by(dispatch.device, dispatch.power_kw, len(owners))
        agreed_kwh, drawn_kwh = (
            hours * self._agreed_kw[:, slot],
            contracts.per_connection(owner_kwh),
        )
        charged_kwh = drawn_kwh - agreed_kwh * (setup.settlement.congestion == "deviation")
        short = np.sign(owner_kwh.sum() - agreed_kwh.sum())
        reduced_kw, owner_price = dispatch.reductions()
        paid = {"reimbursement": reduced_kw * owner_price, **(payments or {})}
        trade = Trade(
            aggregator=setup.aggregator,
            bought_kwh=float(agreed_kwh.sum()),
            day_ahead_price=float(prices.day_ahead[step]),
            regulating_price=float(prices.regulating[step] + short * prices.spread[step] / 2),
            owners=owners,
            owner_kwh=owner_kwh,
            bills=self._bills(owner_kwh, float(prices.day_ahead[step])),
            payments={
                item: hours * sum_by(dispatch.device, rate, len(owners))
                for item, rate in paid.items()
            },
            network_charges={
                "congestion": float(charged_kwh @ self._congestion[:, slot]),
                "losses": float(charged_kwh @ self._losses[:, slot]),
                "tariff": float(np.maximum(drawn_kwh, 0).sum() * prices.tariff[step]),
                "dynamic_tariff": float(agreed_kwh @ self._dynamic[:, slot]),
            },
            compensation=self._compensation if slot == 0 else 0.0,
        )
        market = {
            "aggregator": setup.aggregator,
            "day_ahead_price": trade.day_ahead_price,
            "regulating_price": trade.regulating_price,
            "bought_kwh": trade.bought_kwh,
            "consumed_kwh": trade.consumed_kwh,
            "clearing_price": dispatch.clearing_price,
            "own_kwh": hours * float(self._own_kw[:, slot].sum()),
            "terminal_gap_kwh": hours * dispatch.terminal_gap_kw,
        }
        self._records.add({"ledger": entries(trade), "market": {k: [v] for k, v in market.items()}})
        if len(reduced := np.flatnonzero(reduced_kw)):
            reductions = {
                "device": [owners[device] for device in dispatch.device[reduced]],
                "reduction_kwh": (hours * reduced_kw[reduced]).tolist(),
                "price": owner_price[reduced].tolist(),
            }
            self._records.add({"reductions": reductions})

    def _bills(self, owner_kwh: Vector, day_ahead_price: float) -> dict[str, Vector]:
        bills: dict[str, Vector] = {}
        for kind, rows in self._setup.contracts.rows.items():
            if item := KINDS[kind].bill:
                price = day_ahead_price if item == "feed_in" else self._setup.base_price
                bills.setdefault(item, np.zeros(len(owner_kwh)))[rows] = price * owner_kwh[rows]
        return bills

    def save(self) -> Json:
        """It comes back as `setup.state["books"]`."""
        return {}
