"""The table `[rules.NAME]` of a user's own rule, and the names that it may use."""

import re
from importlib.metadata import EntryPoints, entry_points
from typing import Self

from pydantic import model_validator

from mosaik_nctc._settings import Settings
from mosaik_nctc.inputs.user_class import Options

GROUP = "mosaik_nctc.rules"
# The ledger's items that aggregators do not pay to the DSO, and the columns beside all items.
TAKEN = (
    "day_ahead imbalance charging heating feed_in reimbursement wear curtailment compensation "
    "consumption network_charge savings party role total profit"
)


class OwnRuleSettings(Settings):
    file: str | None = None
    """For [a rule of your own](own-rules.md), under any NAME: a Python file, or the `.pickle` in
    which a run stored an object. It is run, so it must be one that you trust. Absent: an entry
    point in the group `mosaik_nctc.rules`."""
    name: str | None = None
    """The subclass of `mosaik_nctc.Rule` in that file, or else the entry point. Absent: the entry
    point NAME."""
    options: Options = {}
    """Keyword arguments for the class."""

    @model_validator(mode="after")
    def _names_its_class(self) -> Self:
        if self.file and not self.name:
            raise ValueError("add `name`, the class in its file")
        return self


def installed() -> EntryPoints:
    return entry_points(group=GROUP)


def fault_of_item(name: object) -> str:
    """Why this cannot name an item of the ledger, as a rule's own name does. Or nothing."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w -]{0,63}", name):
        return "will not do as a name. Use up to 64 letters, digits, spaces, _ and -"
    return "means something else in the ledger. Choose another name" * (name in TAKEN.split())
