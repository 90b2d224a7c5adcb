"""`mosaik-nctc read`. The files written here are synthetic."""

import csv
import io

import pandas as pd
import pytest


@pytest.fixture
def read(command, tmp_path):
    def call(kind, text, *options):
        (tmp_path / "file.csv").write_text(text, encoding="utf-8")
        return command("read", kind, tmp_path / "file.csv", *options)

    return call


def test_prices_come_per_kwh_in_utc_and_in_order(read):
    text = "Zeit;Preis [EUR/MWh]\n13.10.2024 01:00;-0,07\n13.10.2024 00:00;1.234,56\n"
    status, out, notes = read("prices", text, "--zone", "Europe/Berlin")
    assert (status, out.splitlines()) == (
        0,
        [
            "time,price_per_kwh",
            "2024-10-12T22:00:00+00:00,1.23456",
            "2024-10-12T23:00:00+00:00,-7e-05",
        ],
    )
    assert "EUR per kWh" in notes


def test_names_stay_text_and_dropped_rows_are_told(read):
    names = ["=1+1", "@sum", 'a,"b"', "ø"]
    rows = [(name, f"2024-10-13 1{n}:00Z", "2024-10-14 07:00Z", 5) for n, name in enumerate(names)]
    table = pd.DataFrame([*rows, ("x", rows[0][1], "", 2)], columns=["ev", "start", "end", "kWh"])
    _, out, notes = read("sessions", table.to_csv(index=False))
    header, *cells = csv.reader(io.StringIO(out))
    assert header == ["ev", "arrival", "departure", "energy_kwh"]
    assert [row[0] for row in cells] == ["'=1+1", "'@sum", 'a,"b"', "ø"]
    assert "Dropped 1 row (2.00 kWh) without a departure" in notes
    assert read("sessions", out)[1] == out


def test_energy_per_interval_comes_as_power_and_reads_back(read):
    text = "time,B,A\n01/02/2024 10:00,1,2\n01/02/2024 10:15,0.5,0\n"
    _, out, _ = read("load", text, "--zone", "UTC", "--set", "unit=kWh", "--set", "day_first=true")
    assert out.splitlines()[:3] == [
        "time,load,p_kw",
        "2024-02-01T10:00:00+00:00,a,8",
        "2024-02-01T10:00:00+00:00,b,4",
    ]
    assert read("load", out)[1] == out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "--zone"),
        (("--zone", "Oslo"), "'Oslo' is not a time zone"),
        (("--area", "DK1"), "--area applies only to prices"),
        (("--set", "dayfirst=true"), "Did you mean 'day_first'"),
    ],
)
def test_an_open_question_prints_no_table(read, options, message):
    status, out, error = read(
        "load", "time,a [kW]\n2024-10-13 10:00,1\n2024-10-13 11:00,2", *options
    )
    assert (status, out) == (2, "")
    assert message in error


def test_a_refusal_offers_only_the_option_that_applies(read):
    _, _, error = read("load", "time,a\n2024-10-13 10:00Z,1\n2024-10-13 11:00Z,2")
    assert error.strip().endswith("Here, use --set unit=VALUE.")


def test_a_meter_takes_the_name_of_its_load(read):
    text = "time,M1 [kW]\n2024-10-13 10:00Z,1\n2024-10-13 11:00Z,2"
    assert ",house,1" in read("load", text, "--set", 'rename={ m1 = "house" }')[1]


def test_entsoe_and_smard_print_the_same_may(command, shared):
    def may(file):
        _, out, _ = command("read", "prices", shared / "data/prices" / file, "--area", "DK1")
        return [row for row in out.splitlines() if "2024-04-30T22" <= row < "2024-05-31T22"]

    entsoe = may("entsoe_dk1_2024.csv")
    assert len(entsoe) == 31 * 24
    assert entsoe == may("smard_2024_may_october.csv")


def test_the_printed_summary_tells_of_dropped_rows(command, street, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("ev,start,end,kWh\na,2024-10-15 13:00,2024-10-15 14:00,2\nb,2024-10-15 13:00,,3")
    settings = ("--set", f"aggregator.north.evs.sessions={log}", "--set", "time.hours=3")
    _, out, _ = command("run", street, *settings, "--out", tmp_path / "out")
    assert "- log.csv: Dropped 1 row (3.00 kWh) without a departure" in out
    assert "3.00 were dropped, 2.00 delivered and 0.00 unmet" in out
