"""What is sound in a faulty scenario, so that the files which it names can still be checked."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from mosaik_nctc._errors import InputError
from mosaik_nctc.scenario.load import file_entries, find_scenario, parse_toml, resolve_files
from mosaik_nctc.scenario.overrides import apply
from mosaik_nctc.scenario.schema import AggregatorSettings, Scenario
from mosaik_nctc.scenario.size_limits import require_short_lists


def load_valid_part(name: str, overrides: dict[str, Any]) -> Scenario:
    """A scenario without its faulty keys. A required table that cannot do without them is None.

    It is not validated as a whole, and must not be run.
    """
    file = find_scenario(Path(name))
    document = parse_toml(file)
    for key, value in overrides.items():
        with suppress(InputError):
            apply(document, key, value)
    try:
        require_short_lists(document)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    missing = list(
        resolve_files(document, file.resolve().parent, set(map(str, overrides.values())))
    )
    for key, table, last in list(file_entries(document)):
        if any(fault.startswith(f"{key}:") for fault in missing):
            del table[last]
    if isinstance(prices := document.get("prices"), dict):
        prices.setdefault("day_ahead", "")  # the other price files do not depend on it
    parts = {}
    for key, field in Scenario.model_fields.items():
        part = _sound_part(field.annotation, document.get(key)) if key != "aggregator" else None
        if part is not None or field.is_required():
            parts[key] = part
    listed = document.get("aggregator")
    tables = listed if isinstance(listed, list) else []
    parts["aggregator"] = [a for table in tables if (a := _sound_part(AggregatorSettings, table))]
    scenario = Scenario.model_construct(**parts)
    scenario._source = file.name
    return scenario


def _sound_part(annotation: Any, value: Any) -> Any:
    """The value, less each key that is refused, or None."""
    while True:
        try:
            return TypeAdapter(annotation).validate_python(value)
        except ValidationError as error:
            faulty = [_innermost(value, fault["loc"]) for fault in error.errors(include_url=False)]
            if not any(faulty):
                return None
            for table, key in filter(None, faulty):
                table.pop(key, None)


def _innermost(table: Any, path: tuple[int | str, ...]) -> tuple[dict[Any, Any], int | str] | None:
    """The innermost key along this path that is there, and its table."""
    if not (path and isinstance(table, dict) and path[0] in table):
        return None
    return _innermost(table[path[0]], path[1:]) or (table, path[0])
