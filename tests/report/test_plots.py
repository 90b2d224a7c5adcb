"""The figures from Python, against the tables that they are drawn from."""

import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import plotly.io
import pytest

from mosaik_nctc import InputError, load_scenario, open_results, run
from mosaik_nctc.report import maps
from mosaik_nctc.report.periods import Periods, instants_s


@pytest.fixture
def market(compared):
    return open_results(compared / "transactive")


def values(figure, name):
    """A staircase repeats its last value, to draw the last step."""
    return np.array(next(t for t in figure.data if t.name == name).y[:-1], dtype=float)


def test_the_powers_are_those_of_the_schedule_and_the_dispatch(market):
    figure, plans = market.plot.power(), market.schedule.groupby("time")
    real_kw = market.dispatch.groupby("time").p_kw.sum().reindex(market.feeder.time, fill_value=0)
    for name, kw in {
        "Real": real_kw,
        "Agreed a day ahead": plans.agreed_kw.sum(),
        "Own plan, blind to the network": plans.own_kw.sum(),
    }.items():
        assert values(figure, name) == pytest.approx(kw.to_numpy(), abs=1e-3), name
    assert (figure.data[0].x0, figure.data[0].dx) == ("2024-10-15 12:00", 3_600_000)


def test_every_axis_names_its_unit(market):
    for name in ("voltage", "loading", "load", "power", "devices", "convergence", "owners"):
        figure = getattr(market.plot, name)()
        assert figure.layout.xaxis.title.text, name
        for axis in figure.select_yaxes():
            assert any(f", {u}" in axis.title.text for u in ("pu", "%", "kW", "EUR/kWh", "hours"))


def test_a_span_and_a_time_are_on_the_local_clock(market):
    night = market.feeder.set_index("time").v_min_pu["2024-10-16 01:00":"2024-10-16 03:00"]
    figure = market.plot.voltage("2024-10-16 01:00", "2024-10-16 04:00")
    assert values(figure, "Lowest customer") == pytest.approx(night.to_numpy(), abs=1e-5)
    places = market.plot.map(time="2024-10-16 02:59").data[-1]
    assert min(places.marker.color) == pytest.approx(night.iloc[1], abs=1e-5)
    for arguments, message in [(("2025-01-01",), "no step then"), (("01/02/24",), "is no time")]:
        with pytest.raises(InputError, match=message):
            market.plot.voltage(*arguments)
    with pytest.raises(InputError, match="Did you mean 'loading'"):
        market.plot.map("load")


def test_prices_lie_at_their_connection_and_time(market):
    heat = market.plot.prices().data[0]
    dearest = market.schedule.loc[market.schedule.congestion_price.idxmax()]
    row, step = np.unravel_index(np.argmax(heat.z), np.shape(heat.z))
    assert (heat.y[row], market.feeder.time[step]) == (dearest.connection, dearest.time)
    assert heat.y[-1] == market.connections.set_index("connection").sag_pu_per_kw.idxmax()


def test_the_payments_add_up_to_each_profit(market):
    bars = market.plot.payments().data[0]
    for name, own in market.summary["aggregators"].items():
        signs = [(f"→ {name}:" in label) - label.startswith(f"{name} →") for label in bars.y]
        assert np.dot(signs, bars.x) == pytest.approx(own["profit"], abs=0.02)


def test_each_owner_is_drawn_at_what_the_ledger_says_they_paid(market):
    north = market.plot.owners().data[0]
    paid = market.ledger.groupby("payer").amount.sum()
    paid = paid.sub(market.ledger.groupby("payee").amount.sum(), fill_value=0)
    per_kwh = paid / market.sessions.groupby("device").delivered_kwh.sum()
    assert list(north.y) == pytest.approx(list(per_kwh[list(north.text)]), abs=1e-4)


def test_a_figure_without_data_says_why(compared):
    with pytest.raises(InputError, match="No connection had a congestion price"):
        open_results(compared / "uncontrolled").plot.prices()


@pytest.mark.slow
def test_a_figure_is_saved_as_svg(market, chromium, tmp_path, monkeypatch):
    (tmp_path / "none.js").touch()  # or Kaleido fetches MathJax
    monkeypatch.setattr(plotly.io.defaults, "mathjax", (tmp_path / "none.js").as_uri())
    monkeypatch.setenv("BROWSER_PATH", chromium)
    market.plot.voltage().write_image(tmp_path / "a.svg")
    assert "Floor 0.95 pu" in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()


def test_all_kinds_of_device_are_shown(street):
    kinds = {f"aggregator.north.{kind}.count": 2 for kind in ("heat_pumps", "batteries", "pv")}
    blind = {"day_ahead.method": "price_only", "real_time.method": "schedule"}
    results = run(load_scenario(street, kinds | blind))
    assert not (results.folder / "report.html").exists()
    figure = results.plot.devices()
    total_kw = sum(values(figure, name) for name in ("EVs", "Heat pumps", "Batteries", "PV"))
    assert total_kw == pytest.approx(results.feeder.flexible_kw.to_numpy(), abs=1e-2)
    assert values(figure, "PV").min() < 0
    coldest = results.states.groupby("time").temperature_c.min().to_numpy()
    assert values(results.plot.states(), "Coldest house") == pytest.approx(coldest, abs=1e-3)


def test_a_feeder_without_coordinates_is_laid_out_as_its_tree(forked, tmp_path, command):
    results = forked(tmp_path)
    drawn = json.loads((results.folder / "map.json").read_text())
    places = dict(zip(drawn["buses"], zip(drawn["x"], drawn["y"], strict=True), strict=True))
    assert [places[bus][0] for bus in ("s", "m", "<b>a", "end")] == [0, 1, 2, 3]
    assert len(set(places.values())) == 5
    assert "line.<i>4" not in drawn["elements"], "it is open"

    before = (results.folder / "report.html").read_bytes()
    (tmp_path / "Master.dss").write_text("another feeder")
    assert command("report", results.folder)[0] == 0
    assert (results.folder / "report.html").read_bytes() == before
    (results.folder / "map.json").unlink()
    with pytest.raises(InputError, match=r"Master\.dss has moved or changed"):
        results.plot.map()


def test_the_map_is_at_the_feeders_coordinates(market, street):
    file = street.parents[2] / "opendss_models/four_wire/BusCoords.csv"
    given = pd.read_csv(file, names=["bus", "x", "y"], index_col="bus", comment="!").dropna()
    places = market.plot.map().data[-1]
    expected = (given - given.min()).loc[[text.removeprefix("bus ") for text in places.text]]
    assert np.column_stack([places.x, places.y]) == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(("most", "rule"), [(40_000, "15min"), (9000, "1h"), (400, "24h")])
def test_a_year_is_merged_by_the_local_clock_as_pandas_would(most, rule):
    times = pd.date_range("2024-01-01 12:00", periods=35_040, freq="15min", tz="Europe/Oslo")
    table = pd.DataFrame({"time": times, "kw": np.random.default_rng(1).normal(size=len(times))})
    periods = Periods(instants_s(table.time), 900, "Europe/Oslo", most)
    groups = table.set_index("time").tz_localize(None).kw.resample(rule, origin="start")
    for how in ("min", "max", "mean"):
        np.testing.assert_allclose(
            periods.reduce(table, table.kw, how), groups.agg(how), atol=1e-12
        )
    assert periods.labels == list(groups.min().index.strftime("%Y-%m-%d %H:%M"))


def test_the_map_finds_the_worst_of_more_steps_than_it_has_frames(compared, monkeypatch):
    monkeypatch.setattr(maps, "MOST_FRAMES", 8)
    results = open_results(compared / "uncontrolled")
    worst = results.feeder.time[results.feeder.v_min_pu.idxmin()]
    assert results.plot.map().layout.title.text == f"The feeder at {worst:%Y-%m-%d %H:%M}"


@pytest.mark.slow
def test_a_run_without_details_or_devices_still_has_a_report(forked, tmp_path):
    none = {f"aggregator.{name}.evs.count": 0 for name in ("north", "south")}
    for name, overrides in {"lean": {"output.detailed": False}, "empty": none}.items():
        results = forked(tmp_path / name, overrides)
        page = (results.folder / "report.html").read_text(encoding="utf-8")
        assert "<h2>Voltage band against its limits" in page
        assert ("needs a run with output.detailed" in page) == (name == "lean")


def test_tables_export_as_csv_and_a_notebook_shows_the_summary(market, command, tmp_path):
    assert command("report", market.folder, "--csv", tmp_path)[0] == 0
    feeder = pd.read_csv(tmp_path / "feeder.csv")
    assert feeder.time[0] == "2024-10-15 12:00:00+02:00"
    assert feeder.v_min_pu.min() == pytest.approx(market.summary["v_min_pu"], abs=1e-12)
    assert len(pd.read_csv(tmp_path / "fairness.csv")) == 22
    assert command("report", market.folder, "--csv", tmp_path)[0] == 2
    assert f">{market.summary['v_min_pu']:.4f}<" in market._repr_html_()


def test_a_wrong_or_damaged_folder_is_refused(market, command, tmp_path):
    status, _, message = command("report", tmp_path)
    assert (status, "holds none of summary.json" in message) == (2, True)
    folder = shutil.copytree(market.folder, tmp_path / "copy")
    (folder / "voltages.parquet/day-00000.parquet").write_text("cut")
    status, _, message = command("report", folder)
    assert (status, "is damaged or replaced" in message) == (2, True)
