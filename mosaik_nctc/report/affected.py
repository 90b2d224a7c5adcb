"""The customers whom a run left outside the voltage limits or not fully served."""

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.grid.topology import Outline
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.charts import GREY, ORANGE, RED, NothingToShowError, literal, numbers
from mosaik_nctc.report.maps import bus_of
from mosaik_nctc.report.page import Page, enumerated
from mosaik_nctc.report.subject import Subject
from mosaik_nctc.results.customers import service_by_device
from mosaik_nctc.results.stored_run import pieces
from mosaik_nctc.results.verdict import COLD_KH, CURTAILED_KWH, UNMET_KWH

MOST_ROWS = 50
# By column: what a customer suffered, and the column's label and format.
VOLTAGES = {
    "under_voltage": ("low voltage", "Lowest, V", ",.1f"),
    "over_voltage": ("high voltage", "Highest, V", ",.1f"),
}
SERVICE = {
    "unmet_kwh": ("unmet charging", "Unmet, kWh", ",.2f"),
    "discomfort_kh": ("cold rooms", "Too cold, K·h", ",.2f"),
    "curtailed_kwh": ("curtailed PV", "Curtailed, kWh", ",.2f"),
}
NOISE = pd.Series(dict(zip(SERVICE, (UNMET_KWH, COLD_KH, CURTAILED_KWH), strict=True)))
HARMS = VOLTAGES | SERVICE


class Customers:
    def __init__(self, subject: Subject) -> None:
        results, self._summary = subject.results, subject.summary
        self.known = self._summary.get("customers_outside") is not None
        self.known &= not self._summary.get("earlier_version_steps")  # it stored no households
        at_devices = results.devices.reindex(columns=["household", "connection_name"]).dropna()
        at_devices.columns = results.households.columns
        self._at = pd.concat([results.households, at_devices]).drop_duplicates()
        table = pd.DataFrame(columns=[*HARMS, "steps", "excess_pu"], dtype=float)
        if self.known:
            table = _voltages(self._summary).join(_service(subject), how="outer")
        self.affected = table.sort_values(["excess_pu", *SERVICE], ascending=False)
        """By customer, the worst first. A column is empty where they did not suffer that."""

    def named_at(self, connection: str) -> str:
        """The customers at this connection, or else the connection."""
        names = self._at.household[self._at.connection == connection].tolist()
        more = [f"{len(names) - 2:,} more"] * (len(names) > 2)
        return enumerated([*names[:2], *more]) if names else connection

    def sentence(self) -> list[str]:
        if not self.known:
            return []
        everyone = counted(self._summary["customers"], "customer")
        if self.affected.empty:
            return [f"None of the {everyone} was affected."]
        counts = self.affected.count()
        verb = "was" if len(self.affected) == 1 else "were"
        harms = [f"{counts[key]:,} by {words}" for key, (words, *_) in HARMS.items() if counts[key]]
        return [f"{len(self.affected):,} of {everyone} {verb} affected: {enumerated(harms)}."]

    def add_table(self, page: Page) -> None:
        if self.affected.empty:
            return
        columns = {key: look[1:] for key, look in HARMS.items()} | {
            "steps": ("Steps outside", ".0f")
        }
        columns = {key: look for key, look in columns.items() if self.affected[key].count()}
        rows = [
            [str(name), _harms(own)]
            + ["-" if pd.isna(own[key]) else format(own[key], s) for key, (_, s) in columns.items()]
            for name, own in self.affected.head(MOST_ROWS).iterrows()
        ]
        caption = "The worst first, whoever caused it."
        if "steps" in columns:
            caption += " Steps are those of the connection and limit with the most."
        if len(self.affected) > MOST_ROWS:
            caption += f" These are {MOST_ROWS} of {len(self.affected):,}: "
            caption += "mosaik-nctc statement DIR --customers lists everyone."
        head = ["Customer", "Affected by", *(label for label, _ in columns.values())]
        page.table("Affected customers", [head, *rows], caption, left=2)

    def layer(self, drawn: Outline) -> Json:
        """For the map. The worse marks are drawn over the others."""
        if not self.known:
            raise NothingToShowError("An earlier version ran this, and did not name the customers.")
        table = self._at.groupby("household").connection.first().map(bus_of).to_frame("bus")
        table = table.join(self.affected)
        place = table.bus.map({bus: number for number, bus in enumerate(drawn.buses)})
        outside, short = table.excess_pu.notna(), table[list(SERVICE)].notna().any(axis=1)
        groups = {
            "Not affected": (~outside & ~short, GREY, "circle-open", 8),
            "Not fully served": (short & ~outside, ORANGE, "diamond", 11),
            "Outside the voltage limits": (outside, RED, "x", 11),
        }
        traces = [
            {
                "type": "scatter",
                "mode": "markers",
                "name": f"{name}: {len(own):,}",
                "x": numbers(drawn.x[place[own.index].to_numpy()] - drawn.x.min()),
                "y": numbers(drawn.y[place[own.index].to_numpy()] - drawn.y.min()),
                "text": [
                    literal(f"{who}: {_harms(row) or 'not affected'}")
                    for who, row in own.iterrows()
                ],
                "hoverinfo": "text",
                "marker": {"color": colour, "symbol": mark, "size": size - 4 * (len(table) > 200)},
            }
            for name, (chosen, colour, mark, size) in groups.items()
            if len(own := table[chosen])
        ]
        text = self.sentence()[0]
        return {"title": "Affected customers", "traces": traces, "text": text}


def _harms(customer: "pd.Series[float]") -> str:
    return ", ".join(words for key, (words, *_) in HARMS.items() if pd.notna(customer[key]))


def _voltages(summary: Json) -> pd.DataFrame:
    columns = ["customer", "limit", "steps", "excess_pu", "v_v"]
    rows = pd.DataFrame(summary["customers_outside"], columns=columns)
    volts = rows.pivot(index="customer", columns="limit", values="v_v")
    worst = rows.groupby("customer")[["steps", "excess_pu"]].max()
    return volts.reindex(columns=list(VOLTAGES)).join(worst).astype(float)


def _service(subject: Subject) -> pd.DataFrame:
    results = subject.results
    states = pieces(results, "states", ["device", "discomfort_kh", "curtailed_kw"])
    by_device = service_by_device(results.sessions, states, subject.step_s / 3600)
    sums = by_device.groupby(results.devices.set_index("device").household).sum()
    return sums.where(sums > NOISE).dropna(how="all")
