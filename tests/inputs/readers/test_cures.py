"""Every setting that a refusal names does cure it. All files here are synthetic."""

import ast
import io
import json
import re
from pathlib import Path

import openpyxl
import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs import readers
from mosaik_nctc.inputs.readers.listings import LISTINGS

T = [f"2024-10-13T{hour}:00Z" for hour in range(10, 24)]
STAY = f"{T[0]},{T[1]}"
OSLO = {"zone": "Europe/Oslo"}


def hours(header, *rows):
    rows = rows * 2 if len(rows) == 1 else rows
    return "\n".join([f"time,{header}", *(f"{t},{row}" for t, row in zip(T, rows, strict=False))])


def dated(*times, header="time (UTC)"):
    return "\n".join([f"{header},EUR/kWh", *(f"{time},{n + 1}" for n, time in enumerate(times))])


def two_sheets():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for sheet in (book.active, book.create_sheet("b")):
        for line in PLAIN.split("\n"):
            sheet.append(line.split(","))
    book.save(saved)
    return saved.getvalue()


PLAIN = hours("EUR/kWh", "1")
LOCAL = dated("2024-10-13 10:00", "2024-10-13 11:00", header="time")
LISTS = json.dumps({day: [{"time": t, "EUR/kWh": 1} for t in T] for day in ("today", "next")})
TWO_OF = "time,{},{}\n" + "\n".join(f"{t},{n},{ord(n)}" for t in T[:2] for n in "AB")
UNKNOWN_SLOTS = "date (UTC)" + "".join(f",v{n}" for n in range(24)) + "\n2024-10-13" + ",1" * 24
UNTIL_MIDNIGHT = "time,a_kw" + "".join(
    f"\n2024-07-{15 + hour // 24} {hour % 24:02}:00Z,1" for hour in range(1, 25)
)
SWAPPED = [f"2024-{day:02}-10" for day in range(1, 13)] + ["2024-10-13"]

# The kind, the file, the settings with which it is refused, and each cure. None removes a setting.
CASES = [
    ("prices", two_sheets(), {}, {"sheet": "b"}),
    ("prices", two_sheets(), {"sheet": "c"}, {"sheet": "b"}),
    ("prices", LISTS, {}, {"sheet": "next"}),
    ("prices", PLAIN, {"encoding": "roman"}, {"encoding": "cp1252"}),
    ("prices", hours("€/kWh", "1").encode("cp1252"), {"encoding": "utf-8"}, {"encoding": "cp1252"}),
    ("prices", f'"time"~EUR/kWh\n"{T[0]}"~1\n"{T[1]}"~2', {}, {"separator": "~"}),
    ("prices", f"time~EUR/kWh~{'a' * 490}\n{T[0]}~1~\n{T[1]}~2~", {}, {"separator": "~"}),
    ("prices", f"time~EUR/kWh\n{T[0]}~1,5\n{T[1]}~2,5", {"separator": ","}, {"separator": "~"}),
    ("prices", hours("EUR/kWh", '"1,234"'), {}, {"decimal": ","}),
    ("prices", hours("EUR/kWh", "1.5"), {"decimal": ","}, {"decimal": "."}),
    ("prices", dated("01/02/2024 10:00", "01/02/2024 11:00"), {}, {"day_first": True}),
    ("prices", dated("13-10-24 10:00", "13-10-24 11:00"), {}, {"day_first": True}),
    (
        "prices",
        dated("13/10/2024 10:00", "13/10/2024 11:00"),
        {"day_first": False},
        {"day_first": True},
    ),
    (
        "prices",
        dated(*SWAPPED),
        {"step_minutes": 1440},
        {"swapped_dates": True},
        {"swapped_dates": False},
    ),
    ("prices", LOCAL, {}, OSLO),
    ("prices", LOCAL, {"zone": "Oslo"}, OSLO),
    ("prices", f"All times in UTC\n{LOCAL}", {}, {"zone": "UTC"}),
    ("prices", LOCAL.replace("time", "time (CET)"), {}, OSLO, {"zone": "Etc/GMT-1"}),
    ("prices", LOCAL.replace("time", "time (IST)"), {}, {"zone": "Asia/Kolkata"}),
    ("prices", dated(T[0], "2024-10-13 13:00", header="time"), {}, OSLO),
    ("prices", dated("2024-03-31 01:00", "2024-03-31 02:00", header="time"), OSLO, {"zone": "UTC"}),
    (
        "prices",
        dated(*(f"2024-10-27 0{h}:00" for h in "012234"), header="time"),
        {"zone": "UTC"},
        OSLO,
    ),
    (
        "prices",
        dated(*(f"2024-10-13 {h}:00" for h in (0, 23, 24))),
        {},
        {"stamp": "end"},
        {"stamp": "start"},
    ),
    (
        "prices",
        dated("2024-10-13,1", "2024-10-13,2", header="date (UTC),hour"),
        {},
        {"stamp": "end"},
        {"stamp": "start"},
    ),
    (
        "prices",
        dated("2024-10-13,1", "2024-10-13,2", header="date (UTC),period"),
        {},
        {"step_minutes": 30},
    ),
    ("prices", dated(T[0], T[3]), {}, {"step_minutes": 180}),
    ("prices", PLAIN, {"step_minutes": 120}, {"step_minutes": 60}, {"step_minutes": None}),
    ("prices", hours("EUR/kWh", "1", "", "2", ""), {}, {"step_minutes": 120}),
    (
        "prices",
        dated(f"{T[1]},{T[0]},{T[2]}", header="start,end,close"),
        {},
        {"end_column": "close"},
    ),
    ("prices", dated(f"{STAY},{T[2]}", header="start,end,until"), {}, {"end_column": "end"}),
    ("prices", dated(STAY, f"{T[1]},{T[2]}", header="a,b"), {}, {"time_column": "a"}),
    ("prices", dated(1728820800, 1728824400, header="t"), {}, {"time_column": "t"}),
    ("prices", hours("EUR/kWh,EUR/kWh", "1,2"), {}, {"price_column": "EUR/kWh#2"}),
    ("prices", PLAIN, {"price_column": "cost"}, {"price_column": "EUR/kWh"}),
    ("prices", TWO_OF.format("node", "EUR/kWh"), {"area": "A"}, {"area_column": "node"}),
    ("prices", TWO_OF.format("area", "EUR/kWh"), {}, {"area": "A"}),
    ("prices", TWO_OF.format("area", "EUR/kWh"), {"area": "C"}, {"area": "A"}),
    ("prices", TWO_OF.format("sequence", "EUR/kWh"), {}, {"sequence": "A"}),
    ("prices", hours("kr/kWh", "1"), {}, {"currency": "DKK"}),
    ("prices", PLAIN, {"currency": "DKK"}, {"currency": "EUR"}),
    ("prices", hours("price EUR", "1"), {}, {"unit": "per_mwh"}),
    ("prices", PLAIN, {"unit": "per_mwh"}, {"unit": None}),
    (
        "prices",
        hours("円/kWh", "1").replace("time", "受渡日").encode("cp932"),
        {"currency": "JPY"},
        {"encoding": "cp932"},
    ),
    (
        "prices",
        dated(*(f"2024-10-13,{n + 1}" for n in range(24)), header="date (UTC),nr").replace(
            "EUR", "price EUR"
        ),
        {},
        {"time_column": "nr"},
    ),
    (
        "load",
        "date (UTC),nr,kWh\n2024-10-13,1,5\n2024-10-13,2,6",
        {"load_column": "nr"},
        {"step_minutes": 1440},
    ),
    (
        "load",
        hours("Verbrauch (kWh),Eigendeckung (kWh)", "2,1"),
        {},
        {"value_column": "Verbrauch (kWh)"},
        {"rename": {"verbrauch": "a"}},
    ),
    ("sessions", f"start,stay,kWh\n{T[0]},1:00,1", {}, {"duration_column": "stay"}),
    (
        "sessions",
        f"start,stay,kWh\n{T[0]},1:00,1",
        {"departure_column": "stay"},
        {"duration_column": "stay"},
    ),
    (
        "sessions",
        "name,cpid,start,end,kWh" + "".join(f"\ntown,{n},{STAY},{n}" for n in range(5)),
        {},
        {"ev_column": "cpid"},
    ),
    ("load", UNKNOWN_SLOTS, {"unit": "kWh", "step_minutes": 60}, {"step_minutes": 1440}),
    ("load", hours("a", "1"), {}, {"unit": "kW"}),
    ("load", hours("a_kw,b", "1,2"), {}, {"unit": "kW"}, {"value_column": "a_kw"}),
    ("load", hours("a_kw", "1"), {"unit": "W"}, {"unit": None}),
    ("load", hours("a,unit", "1,kW"), {"unit": "W"}, {"unit": None}),
    ("load", hours("kW,b_kw", "1,2"), {}, {"value_column": "kW"}),
    ("load", hours("a_kw,a_kwh", "1,2"), {}, {"value_column": "a_kw"}),
    ("load", hours("p [kW],q [kvar]", "1,2"), {}, {"value_column": "p [kW]"}),
    ("load", hours("a_kw,a_kvar", "1,2"), {"value_column": "a_kvar"}, {"value_column": "a_kw"}),
    ("load", hours("load,a_kw,a_kvar,b_kvar", "x,1,2,3"), {}, {"reactive_column": "a_kvar"}),
    (
        "load",
        hours("a_kw", "1"),
        {"value_column": "a_kw", "export_column": "a_kw"},
        {"export_column": None},
    ),
    (
        "load",
        hours("Consumed (Wh),Imported from Grid (Wh),Exported to Grid (Wh)", "3,2,1"),
        {},
        {"value_column": "Imported from Grid (Wh)", "export_column": "Exported to Grid (Wh)"},
    ),
    ("load", TWO_OF.format("site", "a_kw"), {}, {"load_column": "site"}),
    ("load", UNTIL_MIDNIGHT, {}, {"stamp": "end"}, {"stamp": "start"}),
    ("load", hours("dataid,grid_kw,roof_kw", "661,1,2"), {}, {"value_column": "grid_kw"}),
    ("load", hours("a_kw", "1"), {"rename": {"b": "c"}}, {"rename": {"a": "c"}}),
    ("load", hours("a_kwh", *range(14)), {}, {"cumulative": True}, {"cumulative": False}),
    ("load", hours("a_kwh", "2", "1"), {"cumulative": True}, {"cumulative": False}),
    ("load", hours("a_kw", "1"), {"cumulative": True}, {"cumulative": None}),
    ("sessions", f"start,end,energy\n{STAY},1", {}, {"unit": "kWh"}),
    ("sessions", f"start,end,kWh\n{STAY},1", {"unit": "Wh"}, {"unit": None}),
    (
        "sessions",
        f"start,end,kW,kWh\n{STAY},1,1",
        {"energy_column": "kW"},
        {"energy_column": "kWh"},
    ),
    ("sessions", f"inn,end,kWh\n{STAY},1", {}, {"arrival_column": "inn"}),
    ("sessions", "start,inn,end,kWh" + f"\n2024-10-13,{STAY},1" * 2, {}, {"arrival_column": "inn"}),
    ("weather", hours("luft,ghi", "9,500"), {}, {"temperature_column": "luft"}),
    ("weather", hours("temp,solar", "9,500"), {}, {"irradiance_on": "roof"}),
    (
        "weather",
        hours("temp,ghi,dni,dhi", "9,500,600,100"),
        {"irradiance_on": "roof"},
        {"irradiance_on": None},
        {"irradiance_column": "ghi"},
    ),
]


@pytest.fixture
def read(understood, write):
    def read(kind, file, settings):
        path = write(file if isinstance(file, bytes) else file.encode())
        return understood(kind, path, **{k: v for k, v in settings.items() if v is not None})

    return read


def refusal(read, kind, file, settings):
    with pytest.raises(InputError) as caught:
        read(kind, file, settings)
    return str(caught.value)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]}-{'-'.join(case[3])}")
def test_the_setting_that_a_refusal_names_cures_it(read, case):
    kind, file, settings, *cures = case
    message = refusal(read, kind, file, settings)
    known = {*LISTINGS[kind][0].model_fields, "area", "currency"}
    named = set(re.findall(r"\b(?:[Ss]et|[Cc]hange|[Rr]emove) (\w+)", message)) & known
    assert named, message
    for cure in cures:
        assert named & set(cure), message
        assert read(kind, file, settings | cure)[0]


def test_no_refusal_names_a_setting_untested(read):
    messages = "\n".join(refusal(read, *case[:3]) for case in CASES)
    settings = {name for layout, _ in LISTINGS.values() for name in layout.model_fields}
    cure = re.compile(rf"\b(?:[Ss]et|[Cc]hange|[Rr]emove) (?:{'|'.join(settings)}|area|currency)\b")
    texts = {
        node.value
        for file in Path(readers.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Constant) and cure.search(str(node.value))
    }
    notes = ("Read the text as", ", for want of a rate", "set ")  # The last are assumptions'.
    assert [t for t in texts if t not in messages and not t.startswith(notes)] == []
