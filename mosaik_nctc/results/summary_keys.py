"""What each key of `summary.json` means."""

SUMMARY_KEYS = {
    "format tables": "The folder's format, and the tables that it holds",
    "scenario": "The name of the scenario's file, without its ending. Null if it had none",
    "named_strategy": "The `name` of the scenario's strategy, and a line `about` it. Null if it "
    "named none, or changed a key that the strategy sets",
    "checksums": "For each table, the CRC-32 of each day's part, or a dash for a day without rows",
    "complete converged failure": "Whether the run reached its end, and why not",
    "steps finished_days": "What the tables and the figures cover",
    "rounds": "The most rounds of negotiation in a day, with those spent waiting for messages",
    "messages message_bytes lost_messages": "Between aggregators and the coordinator: every copy "
    "sent, its size, and those that were lost or too late. See [Links](links.md)",
    "unheard_steps unheard_days": "Steps in which an aggregator fell back for want of a go, and "
    "days on which one missed the terms or its grant",
    "fallback_days": "Days without agreement, on which the DSO cut the last plans until they held",
    "agreement": "What a published method's last round left: the mismatch, and the miss in AC",
    "v_min_pu v_max_pu max_loading_pct": "The extremes of the AC power flow",
    "v_min_v v_max_v v_min_at v_max_at": "The lowest and highest per-unit voltage in volts, and "
    "their connections",
    "dso": "With `[dso]`, from that table: its margins and fit at the end, its model's largest "
    "error and where, the sum of `broken`, and the steps in which a margin was at its largest",
    "frequency_hz": "The feeder's frequency as solved",
    "peak_flexible_kw peak_export_kw": "The most that all devices together drew, and fed in",
    "network_limits": "The voltage floor, the voltage ceiling and the limit on loading",
    "outside_steps outside_steps_by_limit outside": "Steps in which the network was outside those "
    "limits, whoever caused it: in all, for each limit, and for every place",
    "customers customers_outside_limits": "The feeder's live loads, and how many were ever outside "
    "a voltage limit. Devices on a bus without a load count as one more customer",
    "customers_outside": "For each of those and each limit: how far past it they were at worst, "
    "their volts then, and the most steps outside at one of their connections",
    "violation_steps violated": "Steps in which the devices broke a limit, and every place with "
    "all steps in which they broke it there",
    "earlier_version_steps": "Steps that version 0.1.0 ran before this one resumed. In them, "
    "`violated` counts only the worst place",
    "inherited_violation_steps": "Steps in which a limit is broken without devices, at the same "
    "taps. The real step may hold: taps that rose for the devices can be too high without them",
    "unsettled_steps": "Steps in which regulators or capacitors did not come to rest",
    "binding": "Every limit that moved prices or called for a cap, with all steps in which it did "
    "either",
    "delivered_kwh": "Net energy to EVs",
    "requested_kwh unmet_kwh short_sessions": "Of the charging sessions that ended",
    "open_kwh": "Energy outstanding at the end: what cars that are plugged in then still need",
    "final_soc_pct": "The batteries' mean charge as it ends; without any, that of V2G cars",
    "final_room_c": "The mean room temperature as it ends",
    "kinds": "How many devices there are of each kind",
    "unreachable_kwh": "The part of the unmet energy that no charger could have given in time",
    "planned_unserved_kwh": "EVs' energy that the day-ahead plans expected not to fit",
    "capped_kwh": "Cut by the DSO in real time. A request cut in ten steps counts ten times",
    "discomfort_kh": "Kelvin-hours under the comfort band, over all houses",
    "curtailed_kwh": "PV that was not fed in",
    "pv_available_kwh": "What the PV could feed in over the whole run",
    "loss_kwh loss_cost": "The whole feeder's losses, and their cost at day-ahead prices",
    "energy_cost": "The devices' energy at day-ahead prices. Nobody pays this sum",
    "wholesale_cost": "What aggregators paid the market: day-ahead and imbalance",
    "waiting_cost": "The area under each owner's own curve for what they gave up, paid or not",
    "shortfall_cost": "Unmet energy and cold rooms, at the values below",
    "wear_cost": "The wear of batteries and cars that fed in",
    "stored_kwh stored_worth": "What each kind of device has gained in store by the end, less "
    "what cars still need, and all of it at the run's mean day-ahead price",
    "social_cost": "Wholesale, waiting, shortfall, losses and wear, less `stored_worth`. No "
    "transfer counts. It, waiting, wear and the store are null if the run failed within a day, or "
    "if version 0.1.0 began it",
    "time_value_per_kwh unmet_value_per_kwh cold_value_per_kh": "The values that the run used",
    "objective": (
        "The day-ahead problems' cost, each with its look-ahead. Each method has its own, so "
        "compare methods and strategies by `social_cost`"
    ),
    "terminal_gap_steps": "Steps in which the MPC's terminal condition was missed by over 0.1 kWh",
    "aggregator_profit aggregators": "In all, and for each by item of the ledger",
    "owners_paid reimbursement": "What owners paid net, and what they were paid for waiting",
    "network_charges compensation dso_income": "Paid to the DSO, refunded by it, and the rest",
    "currency price_level_per_kwh base_price_per_kwh": "The money that the run used",
    "assumptions": "What was taken as known, synthetic or default",
    "files_read": "How each input file was understood, with every row dropped or changed",
    "recorded_sessions": "Where each kWh of a charging log went",
    "versions input_sha256": "The software and the input files",
}
