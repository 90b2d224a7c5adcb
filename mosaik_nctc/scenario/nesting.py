"""How the schema's tables nest."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel

from mosaik_nctc._settings import Settings
from mosaik_nctc.mechanisms.own.settings import OwnRuleSettings
from mosaik_nctc.mechanisms.registry import RULES


def table_model(annotation: Any) -> type[BaseModel] | None:
    """The settings class inside a field's type, if the field is a table."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_model, get_args(annotation))), None)


def tables(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, type[BaseModel]]]:
    """This table and all inside it, each with the dotted prefix of its keys."""
    yield prefix, model
    for name, field in model.model_fields.items():
        if inner := table_model(field.annotation):
            yield from tables(inner, f"{prefix}{name}.")
        elif (prefix, name) == ("", "rules"):
            yield "rules.", Settings
            for rule, kind in RULES.items():
                yield from tables(kind.Table, f"rules.{rule}.") if kind.Table else ()
            yield "rules.NAME.", OwnRuleSettings
