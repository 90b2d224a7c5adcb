import json
from datetime import UTC, datetime

import numpy as np
import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.prices import PriceFormat, read_prices


def utc(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


def hourly(write, heading, *cells):
    rows = (f"2024-10-13T{hour:02}:00Z;{cell}" for hour, cell in enumerate(cells))
    return write(f"time;{heading}", *rows)


@pytest.mark.parametrize(
    ("heading", "currency", "per_kwh"),
    [
        ("Price [EUR/MWh]", "EUR", 0.05),
        ("Price (Eur/M Wh)", "EUR", 0.05),
        ("price_per_kwh", "DKK", 50),
        ("priceEurPerMwh", "EUR", 0.05),
        ("Preis ct/kWh", "EUR", 0.5),
        ("Pris (øre/kWh)", "NOK", 0.5),
        ("Rate (p/kWh)", "GBP", 0.5),
        ("PTF (TRY/MWh)", "TRY", 0.05),
        ("Price [m€/kWh]", "EUR", 0.05),
        ("price_meur_per_kwh", "EUR", 0.05),
        ("price_zone_k_eur_per_mwh", "EUR", 0.05),
        ("Price (mills/kWh)", "USD", 0.05),
        ("Price [k€/MWh]", "EUR", 50),
        ("Price (1000 DKK/MWh)", "DKK", 50),
    ],
)
def test_the_header_gives_the_unit(write, heading, currency, per_kwh):
    series = read_prices(hourly(write, heading, 50, 50), currency=currency)
    assert series.price_per_kwh.tolist() == [per_kwh, per_kwh]


@pytest.mark.parametrize(
    ("heading", "currency", "layout", "message"),
    [
        ("price", "EUR", {}, "Set unit"),
        ("price [EUR/MW]", "EUR", {}, "Set unit"),
        ("price [m€/MWh]", "EUR", {}, "Set unit"),
        ("price [0.01 EUR/kWh]", "EUR", {}, "Set unit"),
        ("price_per_kwh", None, {}, "Set currency"),
        ("pris [kr/kWh]", None, {}, "Set currency"),
        ("pris [øre/kWh]", "EUR", {}, "not in EUR"),
        ("price [zł/MWh]", "EUR", {}, "not in EUR"),
        ("price [EUR/MWh]", "EUR", {"unit": "per_kwh"}, "by its header"),
        ("price [EUR/MWh]", "EUR", {"price_column": "cost"}, "no column 'cost'"),
    ],
)
def test_no_unit_or_currency_is_guessed(write, heading, currency, layout, message):
    with pytest.raises(InputError, match=message):
        read_prices(hourly(write, heading, 1, 2), currency=currency, layout=PriceFormat(**layout))


def test_a_column_of_currencies_counts_like_the_header(write):
    cells = "1;PLN", "2;PLN"
    assert read_prices(hourly(write, "Price [Currency/MWh];Currency", *cells)).currency == "PLN"
    with pytest.raises(InputError, match="says 'PLN', unlike the heading"):
        read_prices(hourly(write, "Price [EUR/MWh];Currency", *cells))


def test_settings_name_any_columns(write):
    path = write("kl;a;b", "2024-10-13T00:00Z;1;10", "2024-10-13T01:00Z;2;20")
    layout = PriceFormat(time_column="KL", price_column="b", unit="per_mwh")
    assert read_prices(path, currency="sek", layout=layout).price_per_kwh.tolist() == [0.01, 0.02]


def test_energinets_quarter_hours_are_read_by_area_from_csv_and_json(write):
    names = ["TimeUTC", "TimeDK", "PriceArea", "DayAheadPriceEUR", "DayAheadPriceDKK"]
    rows = [
        [f"2025-10-01T10:{minute}:00", f"2025-10-01T12:{minute}:00", area, euros, euros * 7.5]
        for minute, area, euros in [(30, "DK1", 1), (30, "DK2", 2), (15, "DK1", 3), (15, "DK2", 4)]
    ]
    records = {"total": 4, "records": [dict(zip(names, row, strict=True)) for row in rows]}
    lines = [";".join(map(str, row)).replace(".", ",") for row in [names, *rows]]
    for path in (write(*lines), write(json.dumps(records), name="prices.json")):
        series = read_prices(path, market="day_ahead", area="dk2", currency="DKK")
        assert series.price_per_kwh.tolist() == [0.03, 0.015]
        assert series.end_s.tolist() == [utc("2025-10-01 10:30"), utc("2025-10-01 10:45")]
        with pytest.raises(InputError, match="Set area"):
            read_prices(path, currency="DKK")


def test_an_empty_dkk_price_takes_the_rate_of_its_row_or_stays_a_gap(write):
    path = write(
        "HourUTC;ImbalancePriceEUR;ImbalancePriceDKK;"
        "BalancingPowerPriceUpEUR;BalancingPowerPriceUpDKK",
        "2024-10-13 00:00;10;;20;150",
        "2024-10-13 01:00;10;;20;",
    )
    series = read_prices(path, currency="DKK")
    assert series.price_per_kwh.tolist() == [0.075]
    assert any("Could not convert 1 row" in note for note in series.notes)


def test_sequences_are_never_mixed(write):
    path = write(
        "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh)",
        "01/02/2025 00:00:00 - 01/02/2025 00:15:00,BZN|DE-LU,Sequence Sequence 1,10",
        "01/02/2025 00:00:00 - 01/02/2025 00:15:00,BZN|DE-LU,Sequence Sequence 2,20",
    )
    with pytest.raises(InputError, match="Set sequence"):
        read_prices(path)
    series = read_prices(path, layout=PriceFormat(sequence=2))
    assert (series.start_s[0], series.price_per_kwh.tolist()) == (utc("2025-02-01"), [0.02])


@pytest.mark.parametrize(
    ("header", "area"),
    [
        (
            "Imbalance settlement period (UTC),+ Imbalance Price [EUR/MWh] - SCA|AT,"
            "- Imbalance Price [EUR/MWh] - SCA|AT,Status",
            "Final",
        ),
        ("ISP (UTC),+Imbalance Price (EUR/MWh),-Imbalance Price (EUR/MWh),Area", "SCA|AT"),
    ],
)
def test_entsoes_two_imbalance_prices_are_one_only_where_they_agree(write, header, area):
    row = "13.10.2024 00:00 - 13.10.2024 00:15,{},{}," + area
    single = read_prices(write(header, row.format(30, 30)), market="regulating", area="AT")
    assert single.price_per_kwh.tolist() == [0.03]
    path = write(header, row.format(30, 90))
    with pytest.raises(InputError, match="Set price_column"):
        read_prices(path)
    dual = read_prices(path, layout=PriceFormat(price_column=header.split(",")[2]))
    assert (dual.price_per_kwh, dual.up_price_per_kwh, dual.down_price_per_kwh) == (
        0.09,
        0.09,
        0.03,
    )


@pytest.mark.parametrize(
    "lines",
    [
        [
            "Start date;End date;Denmark 1 [€/MWh] Original resolutions",
            "Oct 13, 2024 11:00 PM;Oct 14, 2024 12:00 AM;1,234.50",
        ],
        [
            "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh];Dänemark 1 [€/MWh]",
            "13.10.2024;23:00;00:00;-;1.234,50",
        ],
    ],
)
def test_smard_in_english_and_in_its_older_layout(write, lines):
    series = read_prices(write(*lines), area="DK1")
    assert (series.start_s, series.end_s) == (utc("2024-10-13 21:00"), utc("2024-10-13 22:00"))
    assert series.price_per_kwh == 1.2345


def test_a_missing_row_is_a_gap_and_a_new_resolution_is_not(write):
    minutes = [m for m in [*range(0, 1440, 60), *range(1440, 1560, 15)] if m not in (1200, 1470)]
    start = utc("2025-09-30")
    series = read_prices(write("time,EUR/kWh", *(f"{start + 60 * m},1" for m in minutes)))
    assert np.array_equal(series.end_s - series.start_s, [3600] * 23 + [900] * 7)
    assert "2 gaps" in series.notes[-1]


def test_a_lone_row_in_the_repeated_hour_is_not_placed_by_guess(write):
    rows = (f"2024-10-27 0{hour}:00;{hour}" for hour in range(5))
    series = read_prices(write("time (CET/CEST);EUR/kWh", *rows))
    assert series.price_per_kwh.tolist() == [0, 1, 3, 4]
    assert any("clock repeats" in note for note in series.notes)


@pytest.mark.parametrize("heading", ["Prix (centimes/kWh)", "céntimos €/kWh", "Hinta senttiä/kWh"])
def test_cents_in_other_languages_are_hundredths(write, heading):
    series = read_prices(hourly(write, heading, "25", "25"), currency="EUR")
    assert series.price_per_kwh.tolist() == [0.25, 0.25]
