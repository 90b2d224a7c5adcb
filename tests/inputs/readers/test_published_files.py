"""The publishers' files against their raw rows, read with the standard library alone."""

import csv
import json
from collections import defaultdict
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.prices import read_prices
from mosaik_nctc.inputs.readers.sessions import read_sessions


def raw(path, separator):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=separator))


def utc(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


def number(text):
    return float(text.replace(",", "."))


def per_mwh(series):
    return dict(zip(series.start_s.tolist(), series.price_per_kwh * 1000, strict=True))


@pytest.fixture
def prices(shared):
    return shared / "data" / "prices"


@pytest.mark.parametrize("currency", ["DKK", "EUR"])
@pytest.mark.parametrize(
    ("file", "market", "column"),
    [
        ("energinet_elspot_dk2.csv", "day_ahead", "SpotPrice"),
        ("energinet_regulating_dk2.csv", "regulating", "ImbalancePrice"),
    ],
)
def test_energinet_equals_its_rows(prices, file, market, column, currency):
    series = read_prices(prices / file, market=market, area="DK2", currency=currency)
    rows = raw(prices / file, ";")
    assert per_mwh(series) == pytest.approx(
        {utc(row["HourUTC"]): number(row[column + currency]) for row in rows}
    )
    assert (series.start_s[1:] == series.end_s[:-1]).all()


def test_energinets_danish_clock_gives_the_same_hours_as_its_utc(prices, write):
    path = prices / "energinet_elspot_dk2.csv"
    local = write(*(line.partition(";")[2] for line in path.read_text().splitlines()))
    assert per_mwh(read_prices(local, currency="DKK")) == per_mwh(read_prices(path, currency="DKK"))


def test_up_and_down_prices_in_kroner_follow_the_peg_to_the_euro(prices):
    path = prices / "energinet_regulating_dk2.csv"
    series, rows = read_prices(path, currency="DKK"), raw(path, ";")[::-1]
    for side, found in (("Up", series.up_price_per_kwh), ("Down", series.down_price_per_kwh)):
        euros = np.array([number(row[f"BalancingPowerPrice{side}EUR"]) for row in rows])
        assert found == pytest.approx(euros * 7.46 / 1000, rel=2e-3)


def test_entsoes_older_export_runs_unbroken_through_spring(prices):
    path = prices / "entsoe_dk1_2024.csv"
    series = read_prices(path)
    cells = [row["Day-ahead Price [EUR/MWh]"] for row in raw(path, ",")]
    published = [float(cell) for cell in cells if cell not in ("", "-")]
    assert series.price_per_kwh * 1000 == pytest.approx(published)
    assert (series.start_s == utc("2023-12-31 23:00") + 3600 * np.arange(len(published))).all()
    assert (series.end_s - series.start_s == 3600).all()
    assert (series.area, series.currency) == ("DK1", "EUR")


def test_entsoes_current_export_runs_unbroken_through_both_changes(prices):
    path = prices / "entsoe_fi_2025_quarter_hours.csv"
    series = read_prices(path, market="day_ahead", area="FI")
    march = range(utc("2025-03-26 23:00"), utc("2025-03-31 22:00"), 900)
    october = range(utc("2025-09-30 22:00"), utc("2025-10-31 23:00"), 900)
    cells = [float(row["Day-ahead Price (EUR/MWh)"]) for row in raw(path, ",")]
    assert per_mwh(series) == pytest.approx(dict(zip([*march, *october], cells, strict=True)))
    assert (series.end_s - series.start_s == 900).all()


@pytest.mark.parametrize(("area", "name"), [("DK1", "Dänemark 1"), ("de_lu", "Deutschland/Lux")])
def test_smard_equals_its_rows(prices, area, name):
    path = prices / "smard_2024_may_october.csv"
    rows = raw(path, ";")
    column = next(column for column in rows[0] if column.startswith(name))
    may = range(utc("2024-04-30 22:00"), utc("2024-05-31 22:00"), 3600)
    october = range(utc("2024-09-30 22:00"), utc("2024-10-31 23:00"), 3600)
    expected = dict(zip([*may, *october], (number(row[column]) for row in rows), strict=True))
    series = read_prices(path, area=area)
    assert per_mwh(series) == pytest.approx(expected)
    assert (series.end_s - series.start_s == 3600).all()


def test_entsoe_and_smard_agree_on_dk1_in_may(prices):
    entsoe = per_mwh(read_prices(prices / "entsoe_dk1_2024.csv"))
    smard = per_mwh(read_prices(prices / "smard_2024_may_october.csv", area="DK1"))
    may = range(utc("2024-04-30 22:00"), utc("2024-05-31 22:00"), 3600)
    assert [smard[hour] for hour in may] == [entsoe[hour] for hour in may]


def test_energinet_and_smard_agree_on_dk2_across_the_autumn_change(prices):
    energinet = per_mwh(read_prices(prices / "energinet_elspot_dk2.csv", currency="EUR"))
    smard = per_mwh(read_prices(prices / "smard_2024_may_october.csv", area="DK2"))
    hours = range(utc("2024-10-20 00:00"), utc("2024-10-31 23:00"), 3600)
    assert [smard[h] for h in hours] == pytest.approx([energinet[h] for h in hours], abs=1e-3)


@pytest.mark.parametrize(
    ("file", "asked", "message"),
    [
        ("energinet_elspot_dk2.csv", {}, "DKK or EUR. Set currency"),
        ("energinet_elspot_dk2.csv", {"area": "DK1"}, "only for 'DK2'"),
        ("energinet_elspot_dk2.csv", {"market": "regulating"}, "holds day-ahead prices"),
        ("energinet_regulating_dk2.csv", {"market": "day_ahead"}, "holds regulating prices"),
        ("entsoe_dk1_2024.csv", {"area": "DK2"}, "only for 'DK1'"),
        ("entsoe_dk1_2024.csv", {"currency": "DKK"}, "in EUR, not in DKK"),
        ("entsoe_fi_2025_quarter_hours.csv", {"market": "regulating"}, "holds day-ahead prices"),
        ("smard_2024_may_october.csv", {}, "Set area"),
        ("smard_2024_may_october.csv", {"area": "DE-AT-LU"}, "holds no prices"),
        ("smard_2024_may_october.csv", {"market": "regulating"}, "holds day-ahead prices"),
    ],
)
def test_a_file_does_not_pass_for_what_it_is_not(prices, file, asked, message):
    with pytest.raises(InputError, match=message):
        read_prices(prices / file, **asked)


def as_rows(sessions):
    users = [name.partition("#")[0] for name in sessions.ev]
    return sorted(
        zip(sessions.arrival_s, sessions.departure_s, sessions.energy_kwh, users, strict=True)
    )


def test_trondheim_equals_its_rows_and_every_kwh_is_accounted_for(shared):
    path = shared / "data" / "sessions" / "trondheim.csv"
    sessions, rows = read_sessions(path, zone=None), raw(path, ";")

    def oslo(text):
        clock = datetime.strptime(text, "%d.%m.%Y %H:%M")
        return clock.replace(tzinfo=ZoneInfo("Europe/Oslo")).timestamp()

    assert as_rows(sessions) == sorted(
        (oslo(r["Start_plugin"]), oslo(r["End_plugout"]), number(r["El_kWh"]), r["User_ID"])
        for r in rows
        if r["End_plugout"] not in ("NA", r["Start_plugin"])
    )
    total_kwh = sum(number(row["El_kWh"]) for row in rows)
    dropped_kwh = sum(t.energy_kwh for t in sessions.tallies if t.action == "dropped")
    assert sessions.energy_kwh.sum() + dropped_kwh == pytest.approx(total_kwh)
    assert (sessions.file_rows, sessions.file_kwh) == (6878, pytest.approx(total_kwh))
    counts = {tally.reason: tally.rows for tally in sessions.tallies}
    assert (counts["no_departure"], counts["long"]) == (34, 456)
    assert counts["short"] + counts["no_duration"] == 173
    stays = defaultdict(list)
    for ev, *stay in zip(sessions.ev, sessions.arrival_s, sessions.departure_s, strict=True):
        stays[ev].append(stay)
    assert all(a[1] <= b[0] for own in stays.values() for a, b in pairwise(own))


def test_acn_data_equals_its_records_as_a_list_or_under_items(shared, write):
    path = shared / "data" / "sessions" / "acn_caltech.json"
    records = json.loads(path.read_text())
    expected = sorted(
        (
            parsedate_to_datetime(record["connectionTime"]).timestamp(),
            parsedate_to_datetime(record["disconnectTime"]).timestamp(),
            record["kWhDelivered"],
            record["userID"] or f"charger-{record['stationID']}",
        )
        for record in records
    )
    for file in (path, write(json.dumps({"_meta": {}, "_items": records}))):
        sessions = read_sessions(file, zone="Europe/Copenhagen")
        assert as_rows(sessions) == expected
        assert sessions.zone == "America/Los_Angeles"
