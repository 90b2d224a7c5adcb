"""Adds a run's days up into the figures of its summary."""

from typing import Any

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.results.dso_figures import with_day
from mosaik_nctc.results.network_state import NetworkState
from mosaik_nctc.results.social_cost import OwnerCosts
from mosaik_nctc.results.verdict import UNMET_KWH
from mosaik_nctc.settlement.ledger import Role, roles

SUMS = (
    "steps violation_steps inherited_violation_steps unsettled_steps delivered_kwh requested_kwh "
    "unmet_kwh unreachable_kwh loss_kwh energy_cost objective capped_kwh short_sessions "
    "planned_unserved_kwh loss_cost terminal_gap_steps discomfort_kh curtailed_kwh open_kwh "
    "fallback_days messages message_bytes lost_messages unheard_steps unheard_days"
)
FINAL = {"soc_pct": "final_soc_pct", "temperature_c": "final_room_c"}
TERMINAL_GAP_KWH = 0.1


def add_by_role(paid: dict[str, float], ledger: pd.DataFrame, aggregators: list[str]) -> None:
    """Add the ledger's amounts to `paid`, by the roles of payer and payee: `owner>aggregator`."""
    known = {name: role.value for name, role in roles(aggregators).items()}
    sides = [ledger[side].map(known).fillna(Role.OWNER.value) for side in ("payer", "payee")]
    for (payer, payee), amounts in ledger.amount.groupby(sides):
        paid[f"{payer}>{payee}"] = paid.get(f"{payer}>{payee}", 0.0) + float(amounts.sum())


def _messages(links: pd.DataFrame) -> dict[str, int]:
    """Of one day."""
    return {
        "messages": int(links.messages.sum()),
        "message_bytes": int(links.bytes.sum()),
        "lost_messages": int(links.lost.sum()),
        "unheard_steps": links.time[links.missed_go].nunique(),
        "unheard_days": int(links.missed_terms.any() or links.missed_grant.any()),
    }


class Tally:
    """The running totals. Its `state` is plain JSON, so that a run can resume from a saved day."""

    def __init__(
        self,
        aggregators: list[str],
        default_rated: list[str],
        step_hours: float,
        state: Json | None,
    ) -> None:
        self._aggregators, self._hours = aggregators, step_hours
        self.state: Json = state or {
            "sums": dict.fromkeys(SUMS.split(), 0),
            "extremes": dict.fromkeys(
                ("v_min_pu", "v_max_pu", "max_loading_pct", "peak_flexible_kw", *FINAL.values())
            ),
            "rounds": 0,
            "income": {name: {} for name in aggregators},
            "paid": {},
        }
        self.network = NetworkState(default_rated, self.state.get("network"))
        self.state["network"] = self.network.state
        self._owner_costs = OwnerCosts(self.state.get("owner_costs"))
        self.state["owner_costs"] = self._owner_costs.state

    def add(self, tables: dict[str, pd.DataFrame], whole_day: bool = True) -> None:
        feeder, market, caps = tables["feeder"], tables["market"], tables["caps"]
        sessions, devices = tables["sessions"], tables["devices"]
        if len(devices):  # on the first day
            stores = [name for name, kind in KINDS.items() if kind.draws and kind.feeds]
            self.state["batteries"] = devices.device[devices.kind.isin(stores)].tolist()
        ended = sessions[sessions.ended]
        short_kwh = (ended.requested_kwh - ended.delivered_kwh).clip(lower=0)
        price = market.groupby("time").day_ahead_price.first()
        sums: dict[str, Any] = {
            "steps": len(feeder),
            "violation_steps": int(feeder.violation.sum()),
            "inherited_violation_steps": int(feeder.inherited.sum()),
            "unsettled_steps": int((~feeder.settled).sum()),
            "fallback_days": int(tables["rounds"].fell_back.sum()),
            **_messages(tables["links"]),
            "delivered_kwh": sessions.delivered_kwh.sum(),
            "requested_kwh": ended.requested_kwh.sum(),
            "unmet_kwh": short_kwh[short_kwh > 1e-6].sum(),
            "open_kwh": (sessions.requested_kwh - sessions.delivered_kwh)[~sessions.ended].sum(),
            "unreachable_kwh": (ended.requested_kwh - ended.reachable_kwh).sum(),
            "short_sessions": int((short_kwh > UNMET_KWH).sum()),
            "loss_kwh": feeder.loss_kw.sum() * self._hours,
            "loss_cost": (feeder.loss_kw * feeder.time.map(price)).sum() * self._hours
            if len(feeder)
            else 0.0,
            "terminal_gap_steps": int(
                market[market.terminal_gap_kwh.abs() > TERMINAL_GAP_KWH].time.nunique()
            ),
            "discomfort_kh": tables["states"].discomfort_kh.sum(),
            "curtailed_kwh": tables["states"].curtailed_kw.sum() * self._hours,
            "energy_cost": (market.consumed_kwh * market.day_ahead_price).sum(),
            "objective": tables["plans"].cost.sum(),
            "planned_unserved_kwh": tables["plans"].unserved_kwh.sum(),
            "capped_kwh": (caps.asked_kw - caps.allowed_kw).abs().sum() * self._hours,
        }
        for key, value in sums.items():
            before = self.state["sums"].get(key, 0)  # an older checkpoint may lack it
            self.state["sums"][key] = before + (value if isinstance(value, int) else float(value))
        self.state["rounds"] = max(self.state["rounds"], *tables["rounds"]["round"].tolist(), 0)
        if len(rounds := tables["rounds"]) and len(tables["plans"]) and not sums["fallback_days"]:
            self._add_agreement(rounds.iloc[-1])
        if len(feeder):
            self._extreme("v_min_pu", min, feeder.v_min_pu)
            self._extreme("v_max_pu", max, feeder.v_max_pu)
            self._extreme("max_loading_pct", max, feeder.max_loading_pct)
            self._extreme("peak_flexible_kw", max, feeder.flexible_kw.clip(lower=0))
            last = tables["states"][tables["states"].time == feeder.time.max()]
            if batteries := self.state.get("batteries"):  # cars that may feed in have one too
                last = last.assign(soc_pct=last.soc_pct.where(last.device.isin(batteries)))
            for column, key in FINAL.items():
                self.state["extremes"][key] = (
                    float(last[column].mean()) if last[column].count() else None
                )
        self._add_money(tables["ledger"])
        if len(tables["dso"]):
            self.state["dso"] = with_day(self.state.get("dso"), tables["dso"])
        if whole_day:
            self._owner_costs.add_day(tables["owner_costs"], price)
        self.network.add_day(feeder, tables["limits"])

    def _add_agreement(self, last: "pd.Series[Any]") -> None:
        """The worst that a published method's stopping rule left on any day."""
        keys = ["mismatch_kw", "miss_pu", "miss_pct", "miss_kw"]
        if pd.notna(last["miss_pu"]) and (last["round"] > 1 or not last["ac_ok"]):
            worst = self.state.setdefault("agreement", dict.fromkeys(keys, 0.0))
            worst |= {key: max(worst[key], float(last[key])) for key in keys}

    def _extreme(self, key: str, pick: Any, values: "pd.Series[float]") -> None:
        known = self.state["extremes"][key]
        self.state["extremes"][key] = float(pick([*values, *([] if known is None else [known])]))

    def _add_money(self, ledger: pd.DataFrame) -> None:
        for side, sign in (("payee", 1), ("payer", -1)):
            own = ledger[ledger[side].isin(self._aggregators)]
            totals = own.groupby([side, "item"]).amount.sum()
            for (name, item), amount in zip(totals.index, totals, strict=True):
                income = self.state["income"][name]
                income[item] = income.get(item, 0.0) + sign * float(amount)
        add_by_role(self.state["paid"], ledger, self._aggregators)

    def figures(self) -> Json:
        income = self.state["income"]

        def paid(payer: Role | None = None, payee: Role | None = None) -> float:
            flows = ((key.split(">"), amount) for key, amount in self.state["paid"].items())
            return float(sum(x for (a, b), x in flows if payer in (None, a) and payee in (None, b)))

        return {
            "rounds": self.state["rounds"],
            "agreement": self.state.get("agreement"),
            "dso": self.state.get("dso"),
            **self.state["extremes"],
            **self.state["sums"],
            **self._owner_costs.figures(self.state["sums"]["steps"]),
            "wholesale_cost": paid(payee=Role.MARKET),
            "aggregator_profit": float(sum(sum(own.values()) for own in income.values())),
            "owners_paid": paid(payer=Role.OWNER) - paid(payee=Role.OWNER),
            "reimbursement": 0.0 - sum(own.get("reimbursement", 0.0) for own in income.values()),
            "network_charges": paid(payee=Role.DSO),
            "compensation": paid(payer=Role.DSO),
            "dso_income": paid(payee=Role.DSO) - paid(payer=Role.DSO),
            "aggregators": {
                name: {"profit": float(sum(own.values())), **dict(sorted(own.items()))}
                for name, own in income.items()
            },
            **self.network.figures(self.state["extremes"]),
        }
