"""Finds the cases that an earlier sweep finished in a folder, whichever version ran them."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.results.legacy import with_network_state
from mosaik_nctc.results.parts import SCENARIO, DamageError
from mosaik_nctc.results.reader import open_results
from mosaik_nctc.scenario.load import read_draft
from mosaik_nctc.scenario.migrations import with_defaults
from mosaik_nctc.scenario.objects import stored_form
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.studies.batch.job import Job, lasting_path


@dataclass(frozen=True)
class KeptCase:
    name: str
    """Its folder's name: the fingerprint that it had when it was run."""
    summary: Json

    @property
    def earlier_version(self) -> bool:
        """Version 0.1.0 wrote no checksums, and judged the limits differently."""
        return "checksums" not in self.summary


class KeptCases:
    """A fingerprint changes with each new key of the scenario, even one at its default. So a case
    that is not under its own is looked for by its stored settings, as this version reads them."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def find(self, job: Job) -> tuple[KeptCase | None, str]:
        """The finished case of this job, or else why the one that was found cannot be used."""
        own = job.fingerprint
        kept, refusal = self._open(own, job)
        if kept:
            return kept, ""
        for name in self._by_settings.get(_as_text(job.stored), ()):
            kept, reason = (None, "") if name == own else self._open(name, job)
            if kept:
                return kept, ""
            refusal = refusal or reason
        return None, refusal

    @cached_property
    def _by_settings(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for file in sorted(self._root.glob(f"[!.]*/{SCENARIO}")):
            with suppress(InputError):
                # A key that is absent did not exist yet, so the run behaved as in format 1.
                stored = read_draft(file)
                stored.document = with_defaults(stored.document, 1, Scenario)
                settings = _as_text(stored_form(stored.checked())[0])
                names.setdefault(settings, []).append(file.parent.name)
        return names

    def _open(self, name: str, job: Job) -> tuple[KeptCase | None, str]:
        folder = self._root / name
        try:
            summary = open_results(folder).summary
            if not summary["complete"]:
                return None, ""
            kept = KeptCase(name, with_network_state(folder, summary))
        except InputError as error:
            return None, error.finding if isinstance(error, DamageError) else ""
        changes = [] if name == job.fingerprint else _changes(kept, job)
        return (None, f"{folder} stays, but {' and '.join(changes)}.") if changes else (kept, "")


def _as_text(document: Json) -> str:
    """The format only chooses defaults, and those are spelt out."""
    return json.dumps(document | {"format": None}, sort_keys=True, default=str)


def _changes(kept: KeptCase, job: Job) -> list[str]:
    """Like `--resume`, this lets a case of version 0.1.0 stand. Its row then says so."""
    digests = job.digests
    files = [
        f"{path} has changed"
        for path, digest in kept.summary["input_sha256"].items()
        if digests.get(lasting_path(path)) != digest
    ]
    return files[:1] + [
        f"{package} was version {was}, and is {version}"
        for package, version in job.versions.items()
        if (was := kept.summary["versions"].get(package)) != version
        and not (package == "mosaik-nctc" and kept.earlier_version)
    ]
