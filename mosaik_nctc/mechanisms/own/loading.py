"""Finds a user's rule, and which hooks it has."""

from difflib import get_close_matches
from functools import lru_cache
from hashlib import sha256
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.inputs.pickled import class_of, why_not_stored
from mosaik_nctc.inputs.user_class import UserClass
from mosaik_nctc.mechanisms.own.public import Rule
from mosaik_nctc.mechanisms.own.settings import GROUP, OwnRuleSettings, installed

ACTING = ("announce", "announce_peaks", "negotiate", "curtail", "charges")


def hooks_of(own: Any) -> frozenset[str]:
    """Those that a class, or an instance's class, has written."""
    kind, every = class_of(own), (*ACTING, "save", "restore")
    return frozenset(h for h in every if getattr(kind, h, None) not in (None, getattr(Rule, h)))


def misspelt_hooks(code: UserClass) -> list[str]:
    """A sentence on each method that is nearly a hook. It may be a helper, so it is no error."""
    kind, missing = class_of(code.given), sorted(set(ACTING) - hooks_of(code.given))
    return [
        f"{code.label}.{name} is no hook, so the DSO never calls it. Did you mean {near[0]!r}?"
        for name in dir(kind)
        if not (name.startswith("_") or hasattr(Rule, name))
        and (near := get_close_matches(name.lower(), missing, n=1, cutoff=0.8))
        and callable(getattr(kind, name))
    ]


def _entry_point(rule: str, table: OwnRuleSettings) -> EntryPoint:
    name, known = table.name or rule, installed()
    if name not in known.names:
        raise InputError(
            f"rules.{rule}: no installed package has the entry point {name!r} in the group "
            f"{GROUP}.{did_you_mean(name, known.names)} Install it wherever a party or worker "
            "runs, or give the class's `file`."
        )
    return known[name]


def load(rule: str, table: OwnRuleSettings) -> UserClass:
    source = Path(table.file) if table.file else _entry_point(rule, table)
    if isinstance(source, Path) and not source.is_file():
        raise InputError(
            f"rules.{rule}.file: there is no file {source}. Put it there, on each party's machine."
        )
    code = UserClass(f"rules.{rule}", table.name or rule, source)
    if not issubclass(class_of(code.given), Rule):
        raise InputError(f"{code.label} is no rule. Make it a subclass of mosaik_nctc.Rule.")
    if not (table.file or isinstance(code.given, type)):  # runs would share what it remembers
        raise InputError(f"{code.label} is an instance. Let the entry point name its class.")
    written = hooks_of(code.given)
    if not written.intersection(ACTING):
        raise InputError(f"{code.label} does nothing. Give it one of {', '.join(ACTING)}.")
    if ("save" in written) != ("restore" in written):
        raise InputError(f"{code.label} needs both of `save` and `restore`, or neither.")
    return code


def hooks(rule: str, table: OwnRuleSettings) -> frozenset[str]:
    """Every party asks, so a file is run for this only once for each content."""
    if table.file and (path := Path(table.file)).is_file():
        return _hooks_in_file(rule, table.file, table.name, sha256(path.read_bytes()).digest())
    return hooks_of(load(rule, table).given)


@lru_cache(maxsize=64)
def _hooks_in_file(rule: str, file: str, name: str, _digest: bytes) -> frozenset[str]:
    return hooks_of(load(rule, OwnRuleSettings(file=file, name=name)).given)


def origin(rule: str, table: OwnRuleSettings) -> list[str]:
    """Sentences for the run's assumptions."""
    options = ", ".join(f"{key} = {value!r}" for key, value in table.options.items())
    said = f"The rule {rule} is the user's own: "
    if not table.file:
        point = _entry_point(rule, table)
        package = f", of {point.dist.name} {point.dist.version}" if point.dist else ""
        return [f"{said}{point.value}{package}{options and f', with {options}'}."]
    notes = [f"{said}the class {table.name}{options and f', with {options}'}."]
    if reason := why_not_stored(Path(table.file)):
        notes.append(
            f"The object of the rule {rule} could not be stored ({reason}), so this run cannot be "
            "repeated or resumed from its folder."
        )
    return notes
