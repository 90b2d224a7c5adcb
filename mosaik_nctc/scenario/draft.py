"""A scenario between being read and being checked."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from mosaik_nctc._errors import InputError
from mosaik_nctc.scenario import errors
from mosaik_nctc.scenario.objects import replace_with_files
from mosaik_nctc.scenario.overrides import apply
from mosaik_nctc.scenario.paths import make_absolute, missing_files
from mosaik_nctc.scenario.schema import Scenario, as_document
from mosaik_nctc.scenario.size_limits import require_short_lists


@dataclass
class Draft:
    document: dict[str, Any]
    """TOML's tables, with absolute paths, and files in place of objects."""
    source: str
    """The name that messages call the scenario by."""
    folder: Path
    """What its paths are relative to."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the run's assumptions."""
    before_strategy: dict[str, Any] = field(default_factory=dict)
    """By each key that its strategy has changed: the value before, for another to start from."""

    def __post_init__(self) -> None:
        replace_with_files(self.document)
        make_absolute(self.document, [self.folder])

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        folder = scenario._folder or Path.cwd()
        document = as_document(scenario)
        for own, table in zip(scenario.aggregator, document["aggregator"], strict=True):
            for key in own.evs.implied_habits if own.evs else ():
                del table["evs"][key]  # so that they follow an override of `behaviour`
        return cls(
            document,
            scenario._source,
            folder,
            list(scenario._notes),
            dict(scenario._before_strategy),
        )

    def override(self, key: str, value: Any) -> None:
        """A path in `value` is relative to the scenario or, failing that, to the working folder."""
        apply(self.document, key, value)
        replace_with_files(self.document)
        self.notes += make_absolute(self.document, [self.folder, Path.cwd()])

    def refusal(self, *faults: object) -> InputError:
        return InputError("\n".join(f"{self.source}: {fault}" for fault in faults))

    def checked(self) -> Scenario:
        """Raises `InputError`, which lists every fault found."""
        try:
            require_short_lists(self.document)
        except InputError as error:
            raise self.refusal(error) from None
        faults = list(missing_files(self.document))
        try:
            scenario = Scenario.model_validate(self.document)
        except ValidationError as error:
            faults = errors.sentences(error, self.document) + faults
        if faults:
            raise self.refusal(*faults)
        scenario._source, scenario._folder = self.source, self.folder
        scenario._notes, scenario._before_strategy = tuple(self.notes), self.before_strategy
        return scenario
