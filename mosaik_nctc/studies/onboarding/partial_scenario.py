"""The valid part of a faulty scenario, so that the files which it names can still be checked."""

from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from mosaik_nctc._errors import InputError
from mosaik_nctc.scenario.load import ScenarioLike, apply_overrides, read_draft
from mosaik_nctc.scenario.migrations import LATEST_FORMAT, with_defaults
from mosaik_nctc.scenario.paths import file_entries, missing_files
from mosaik_nctc.scenario.schema import AggregatorSettings, Scenario
from mosaik_nctc.scenario.size_limits import require_short_lists


def load_valid_part(source: ScenarioLike, overrides: Mapping[str, Any]) -> Scenario:
    """A scenario without its faulty keys. A required table that cannot do without them is None.

    It is not validated as a whole, and must not be run.
    """
    draft = read_draft(source)
    apply_overrides(draft, overrides)
    document = draft.document
    try:
        require_short_lists(document)
    except InputError as error:
        raise draft.refusal(error) from None
    missing = list(missing_files(document))
    for key, table, last in list(file_entries(document)):
        if any(fault.startswith(f"{key}:") for fault in missing):
            del table[last]
    if isinstance(prices := document.get("prices"), dict):
        prices.setdefault("day_ahead", "")  # the other price files do not depend on it
    if document.get("format") in range(1, LATEST_FORMAT + 1):
        document = with_defaults(document, document["format"], Scenario)
    parts = {}
    for key, field in Scenario.model_fields.items():
        part = _valid_part(field.annotation, document.get(key)) if key != "aggregator" else None
        if part is not None or field.is_required():
            parts[key] = part
    listed = document.get("aggregator")
    tables = listed if isinstance(listed, list) else []
    parts["aggregator"] = [a for table in tables if (a := _valid_part(AggregatorSettings, table))]
    scenario = Scenario.model_construct(**parts)
    scenario._source = draft.source
    return scenario


def _valid_part(annotation: Any, value: Any) -> Any:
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
