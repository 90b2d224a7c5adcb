"""Checks messages as they arrive, and blames the sender for a bad one."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from mosaik_nctc._errors import InputError
from mosaik_nctc.parties.messages import Message, bad_message

M = TypeVar("M", bound=Message)
MOST_FAULTS = 5
# By role, the simulators whose entities are parties of their own.
BUNDLES = {"Fleet": "Fleets", "Aggregator": "Aggregators"}


def require_inputs(
    entity: str, sent: Mapping[str, Mapping[str, Any]], taken: Collection[str]
) -> None:
    """Refuse values sent to an output.

    mosaik lets any attribute be connected either way, so a wrong one shows only as it arrives.
    """
    for attr, senders in sent.items():
        if senders and attr not in taken:
            cure = (
                f"Connect to one of its inputs: {', '.join(taken)}"
                if taken
                else "Remove the connection. To add power, use P_load[MW] or P_gen[MW] of a Bus"
            )
            raise InputError(
                f"{min(senders)} is connected to {attr} of {entity}, which is only an output and "
                f"would ignore it. {cure}."
            )


def party_id(source: str) -> str:
    """Of the entity with this full id."""
    sid, _, eid = source.partition(".")
    return eid if sid in BUNDLES.values() else sid


def read_message(sender: str, attr: str, kind: type[M], value: object, step: int) -> M:
    """The message, if it is well formed and about this step."""
    try:
        message = value if isinstance(value, kind) else kind.decode(value)
    except ValidationError as error:
        faults = [
            f"{'.'.join(map(str, fault['loc'])) or 'the whole message'}: "
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()[:MOST_FAULTS]
        ]
        raise bad_message(sender, attr, "; ".join(faults)) from None
    if message.step != step:
        when = "late" if message.step < step else "early"
        raise bad_message(
            sender, attr, f"step: it is {when}, being about {message.step}, not {step}"
        )
    return message


class Inbox:
    """The messages of one sub-step, by attribute."""

    def __init__(self, inputs: dict[str, dict[str, dict[str, Any]]], step: int) -> None:
        self.by_entity, self._step = inputs, step
        self.raw = {attr: got for own in inputs.values() for attr, got in own.items()}

    def by_sender(self, attr: str, kind: type[M], steps_late: int = 0) -> list[tuple[str, M]]:
        step = self._step - steps_late
        sent = ((party_id(source), own) for source, own in sorted(self.raw.get(attr, {}).items()))
        return [(sender, read_message(sender, attr, kind, own, step)) for sender, own in sent]

    def all(self, attr: str, kind: type[M], steps_late: int = 0) -> list[M]:
        return [message for _, message in self.by_sender(attr, kind, steps_late)]

    def one(self, attr: str, kind: type[M], steps_late: int = 0) -> M | None:
        return next(iter(self.all(attr, kind, steps_late)), None)
