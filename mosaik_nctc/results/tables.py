"""The tables of a results folder: their columns, types and meaning."""

from dataclasses import dataclass

import pyarrow as pa

FORMAT = 1


@dataclass(frozen=True)
class Table:
    about: str
    columns: str
    """Names, each with its type after a colon unless it is a number."""
    detailed: bool = False
    """Per load or device and step: `output.detailed = false` leaves it empty."""

    def schema(self, zone: str) -> pa.Schema:
        types = {
            "": pa.float64(),
            "time": pa.timestamp("us", tz=zone),
            "text": pa.string(),
            "whole": pa.int64(),
            "flag": pa.bool_(),
        }
        parts = (column.partition(":") for column in self.columns.split())
        return pa.schema([(name, types[kind]) for name, _, kind in parts])

    @property
    def names(self) -> list[str]:
        return [column.partition(":")[0] for column in self.columns.split()]


TABLES = {
    "feeder": Table(
        "The AC power flow of each step. `violation`: the devices broke a limit. `inherited`: a "
        "limit is broken without them, at the same taps. `settled`: the controls came to rest. "
        "Version 0.1.0 stored no `source_kvar`.",
        "time:time v_min_pu v_max_pu max_loading_pct source_kw loss_kw base_kw flexible_kw "
        "violation:flag inherited:flag settled:flag source_kvar",
    ),
    "voltages": Table(
        "Each connection's lowest and highest branch.",
        "time:time connection:text v_pu v_max_pu",
        detailed=True,
    ),
    "loading": Table(
        "Lines and transformers, in the steps in which they reach half of the limit.",
        "time:time element:text loading_pct",
        detailed=True,
    ),
    "limits": Table(
        "The limits that mattered. `stage` is `day_ahead` (it moved prices), `real_time` (the DSO "
        "capped for it) or `violation` (the devices broke it). Every such place has a row.",
        "time:time stage:text limit:text element:text",
    ),
    "rounds": Table(
        "Each round of each negotiation, less those spent waiting for messages, with the largest "
        "mismatch and change of price. Where a "
        "published method's plans were solved in AC, `miss_…` is how far they pass the voltage "
        "limits, the ratings and the cap. `gap_pct` is what `admm`'s sides still differ by, in "
        "per cent of the plan's value. `fell_back` marks the last round of a day without "
        "agreement.",
        "time:time round:whole mismatch_kw price_change ac_ok:flag miss_pu miss_pct miss_kw "
        "gap_pct fell_back:flag",
    ),
    "plans": Table(
        "Each party's part of each day-ahead objective, look-ahead included.",
        "time:time party:text cost unserved_kwh",
    ),
    "base_load": Table(
        "The feeder's own loads, as set.", "time:time load:text p_kw q_kvar", detailed=True
    ),
    "controls": Table(
        "Taps in pu and capacitor steps closed: the first step, then each change.",
        "time:time element:text winding:whole value",
    ),
    "devices": Table(
        "One row per device. `connection` is `wye` or `delta`, and `connection_name` is its name "
        "in the other tables. `household` is the load that it stands at.",
        "device:text kind:text aggregator:text bus:text phases:whole kv connection:text max_kw "
        "connection_name:text household:text",
    ),
    "households": Table(
        "Each of the feeder's live loads, with the connections whose voltage it has.",
        "household:text connection:text",
    ),
    "connections": Table(
        "The electrical distance of each connection with devices: how far its own voltage falls "
        "per kW drawn there, at no load.",
        "connection:text sag_pu_per_kw",
    ),
    "dispatch": Table(
        "Each device's power. Zero rows are left out.",
        "time:time device:text p_kw q_kvar",
        detailed=True,
    ),
    "states": Table(
        "As each step ends: a room's temperature and its kelvin-hours under the comfort band, the "
        "state of charge of a battery or of a plugged-in car that may feed in, and curtailed PV.",
        "time:time device:text temperature_c soc_pct discomfort_kh curtailed_kw",
    ),
    "sessions": Table(
        "Charging sessions. `reachable_kwh` is what the charger could give during the stay. One "
        "that has not `ended` with the run is not yet short. `delay_hours` is how much later the "
        "average kWh came than it would have on arrival.",
        "device:text arrival:time departure:time requested_kwh delivered_kwh reachable_kwh "
        "ended:flag delay_hours",
    ),
    "schedule": Table(
        "The day-ahead outcome. `congestion_price` and `loss_price` are the congestion and loss "
        "parts of a distribution locational marginal price (DLMP). "
        "`envelope_kw` is empty unless a negotiation or a rule gives one. The last two are "
        "only for a plan that [failed the audit](settlement.md#against-gaming): the part of it "
        "that the audit's plan has too, and the price of the item `withholding`.",
        "time:time aggregator:text connection:text own_kw agreed_kw envelope_kw congestion_price "
        "loss_price tariff_price backed_kw withheld_price",
        detailed=True,
    ),
    "terms": Table(
        "What each aggregator heard of the rules: a `price` per kWh either way, an "
        "`import_price` on what is drawn, and the most that its devices may draw and feed in.",
        "time:time aggregator:text connection:text price import_price import_kw export_kw",
        detailed=True,
    ),
    "peaks": Table(
        "The capacity tariff of every household, as a planning day or a month ends: the peak "
        "that it is billed on, the `charge` since its last row, and what its own load alone would "
        "have been charged. The ledger holds the difference.",
        "time:time household:text peak_kw charge own_charge",
    ),
    "market": Table(
        "Each aggregator's step. `regulating_price` is the one that applied. `clearing_price` is "
        "empty unless the market runs. `terminal_gap_kwh` is by how much the MPC's terminal "
        "condition was missed.",
        "time:time aggregator:text day_ahead_price regulating_price bought_kwh consumed_kwh "
        "clearing_price own_kwh terminal_gap_kwh",
    ),
    "reductions": Table(
        "What each owner gave up, and at what price per kWh.",
        "time:time device:text reduction_kwh price",
        detailed=True,
    ),
    "learning": Table(
        "What each plan expected of an owner, after `hours` of clearings: a reduction of "
        "`response` × price + `residual_kw`. Times the owners who bid, these are Liu's Θ and ζ. "
        "`regulating_trust` is the share of its forecast gap to the day-ahead price that it "
        "believed that day.",
        "time:time aggregator:text hours response residual_kw regulating_trust",
    ),
    "caps": Table(
        "What the DSO cut in real time.",
        "time:time aggregator:text connection:text asked_kw allowed_kw",
    ),
    "owner_costs": Table(
        "Each device as a planning day ends: what waiting and wear cost its owner that day, paid "
        "or not. `stored_kwh` is what it holds more than at the run's start, in kWh from the grid. "
        "For a car it is minus what it still needs.",
        "time:time device:text kind:text waiting_cost wear_cost stored_kwh",
    ),
    "links": Table(
        "The messages between each aggregator and the coordinator, both ways and with every copy. "
        "`lost` includes those that came too late. `missed_…`: the aggregator fell back, for want "
        "of the day's terms, of its grant or of this step's go.",
        "time:time aggregator:text messages:whole bytes:whole lost:whole missed_terms:flag "
        "missed_grant:flag missed_go:flag",
    ),
    "dso": Table(
        "Only with [`[dso]`](dso.md). The margins that it has tuned, for the step and for the "
        "day's plan. From the readings that arrive in the step: the largest errors of its model "
        "(measured less modelled) in voltage and in loading, and the probability that it gives to "
        "that step having been `broken`. Then its fit, and how many customers it has on a wrong "
        "phase, or with `dso.feeder` on another than that file's.",
        "time:time floor_margin_pu ceiling_margin_pu loading_margin_pct plan_floor_margin_pu "
        "plan_ceiling_margin_pu plan_loading_margin_pct error_pu error_at:text error_pct broken "
        "impedance_scale source_shift_pu moved_customers:whole",
    ),
    "ledger": Table(
        "Payments. A negative amount flows from payee to payer. Owners go by their device.",
        "time:time payer:text payee:text item:text amount",
    ),
}
