"""The JSON Schema of what a user's own parties hear and say.

python -m mosaik_nctc.simulators.schema > docs/messages.schema.json
"""

import json
from typing import Any

from pydantic.json_schema import models_json_schema

from mosaik_nctc._wire import Json, Wire
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.parties.messages import (
    Answer,
    Award,
    Bid,
    KnownPrices,
    Offer,
    SetupMessage,
    Signal,
)

ATTRIBUTES: dict[str, type[Wire]] = {
    "setup": SetupMessage,
    "bid": Bid,
    "prices": KnownPrices,
    "signal": Signal,
    "offer": Offer,
    "award": Award,
    "answer": Answer,
}

# We always send these, but version 1 of the messages began without them.
ADDED = ("feed_kw", "households", "household")


def _inlined_schema(model: type[Wire]) -> Json:
    """A model's schema with its parts in place, and with room for fields yet to come."""
    refs, whole = models_json_schema([(model, "validation")])

    def inlined(node: Any) -> Any:
        if not isinstance(node, dict):
            return [inlined(part) for part in node] if isinstance(node, list) else node
        if "$ref" in node:
            rest = {key: value for key, value in node.items() if key != "$ref"}
            return inlined(whole["$defs"][node["$ref"].rpartition("/")[2]] | rest)
        return {
            key: inlined(value)
            for key, value in node.items()
            if not (key == "title" and isinstance(value, str))
            and not (key == "additionalProperties" and isinstance(value, bool))
        }

    return dict(inlined(refs[model, "validation"]))


def _drop_internal(answer: Json) -> None:
    """No stranger needs these, so they stay free to change."""
    del answer["terms"], answer["kept_kw"]
    answer["phase"]["enum"].remove("announce")
    for field in ("miss", "breach", "disclosure"):
        del answer["reply"]["anyOf"][0]["properties"][field]


def message_schema() -> Json:
    messages = {attr: _inlined_schema(model) for attr, model in ATTRIBUTES.items()}
    fields = messages["bid"]["properties"]
    fields["bids"]["properties"] = {
        name: _inlined_schema(kind.bids) for name, kind in KINDS.items()
    }
    fields["outlook"]["properties"] = {
        name: _inlined_schema(kind.outlook) for name, kind in KINDS.items()
    }
    _drop_internal(messages["answer"]["properties"])
    contracts = messages["setup"]["properties"]["contracts"]
    contracts["required"] = [name for name in contracts["required"] if name not in ADDED]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Messages between the parties of mosaik-nctc, version 1",
        "description": "One property per mosaik attribute. Ignore fields that you do not know.",
        "type": "object",
        "properties": messages,
    }


if __name__ == "__main__":
    print(json.dumps(message_schema(), indent=1, sort_keys=True))
