"""Turns validation errors into sentences that name the key and the remedy."""

from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mosaik_nctc._errors import abridged, did_you_mean
from mosaik_nctc.scenario.migrations import LATEST_FORMAT
from mosaik_nctc.scenario.nesting import tables
from mosaik_nctc.scenario.overrides import NAME_TABLES
from mosaik_nctc.scenario.schema import Scenario

MOST_FAULTS = 25
WANTED = {
    "float_type": "a number, without quotes or a unit",
    "int_type": "a whole number, without quotes",
    "bool_type": "true or false, without quotes",
    "string_type": "text in quotes",
    "list_type": "a list in square brackets",
    "tuple_type": "a list in square brackets",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "finite_number": "a finite number",
    "datetime_from_date_parsing": "a date and time, such as 2024-10-15T12:00:00",
    "datetime_type": "a date and time, such as 2024-10-15T12:00:00",
    "time_parsing": "a time of day, such as 17:30:00",
}


def sentences(error: ValidationError, document: dict[str, Any]) -> list[str]:
    by_key: dict[str, str] = {}
    for detail in error.errors(include_url=False):
        if len(by_key) == MOST_FAULTS:
            return [*by_key.values(), "There are more faults. Correct these first."]
        key, prefix, name = _locate(detail["loc"], document)
        text = _explain(detail, prefix, name)
        by_key.setdefault(key or text, f"{key}: {text}" if key else text)
    return list(by_key.values())


def option_sentences(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """For one of the scenario's tables on its own, whose keys came from `--set`."""
    prefix = next(prefix for prefix, table in tables(Scenario) if table is model)
    by_key: dict[str, str] = {}
    for detail in error.errors():
        key = str(detail["loc"][0])
        by_key.setdefault(key, f"--set {key}: {_explain(detail, prefix, key)}")
    return list(by_key.values())


def _locate(loc: tuple[int | str, ...], document: dict[str, Any]) -> tuple[str, str, str]:
    """The key as `--set` writes it, the prefix of its table in the schema, and its own name."""
    known = dict(tables(Scenario))
    shown: list[str] = []
    prefix = name = ""
    for part in loc:
        if isinstance(part, int) and shown == ["aggregator"]:
            table = document["aggregator"][part]
            label = table.get("name", part + 1) if isinstance(table, dict) else part + 1
            shown.append(abridged(str(label), 80))
        elif isinstance(part, int):
            shown[-1] += f", entry {part + 1}"
        elif not name or f"{prefix}{name}." in known:
            prefix, name = prefix + (f"{name}." if name else ""), part
            shown.append(abridged(part, 80))
            name = "NAME" if prefix == "rules." and f"rules.{name}." not in known else name
        elif name in NAME_TABLES:
            shown.append(part)
    return ".".join(shown), prefix, name


def _explain(detail: ErrorDetails, prefix: str, name: str) -> str:
    kind, value = detail["type"], detail["input"]
    fields = dict(tables(Scenario))[prefix].model_fields
    if kind == "extra_forbidden":
        homes = [p for p, model in tables(Scenario) if name in model.model_fields]
        hint = did_you_mean(name, fields)
        if homes and not hint:
            where = f"under [{homes[0][:-1]}]" if homes[0] else "at the top, before any table"
            hint = f" It belongs {where}."
        return f"unknown key.{hint or ' The keys here are: ' + ', '.join(fields) + '.'}"
    if (prefix, name) == ("", "format"):
        return (
            f"write `format = {LATEST_FORMAT}` at the top, or `format = 1` for the earlier "
            "defaults. A higher format needs a newer mosaik-nctc."
        )
    if name == "aggregator" and kind in ("missing", "list_type", "too_short"):
        return "add one `[[aggregator]]` table, with double brackets, for each aggregator."
    if kind == "missing":
        about = " ".join((fields[name].description or f"Add a [{prefix}{name}] table.").split())
        return f"is required. {about}"
    if kind == "value_error":
        text = str(detail.get("ctx", {})["error"])
        return text if text.endswith((".", "?")) else f"{text}."
    shown = (
        str(value).lower()
        if isinstance(value, bool)
        else repr(value)
        if isinstance(value, str)
        else value
    )
    shown = abridged(str(shown), 80)
    if kind == "literal_error":
        choices = detail.get("ctx", {})["expected"]
        hint = did_you_mean(str(value), choices.replace(" or ", ", ").replace("'", "").split(", "))
        return f"{shown} is not a choice. Use {choices}.{hint}"
    if kind in WANTED:
        return f"{shown} will not do. Write {WANTED[kind]}."
    return f"{shown} will not do. {detail['msg'].replace('Input should', 'It must')}."
