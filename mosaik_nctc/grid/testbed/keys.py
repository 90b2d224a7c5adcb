"""The keys of `[grid]` that a feeder takes where there is no scenario."""

from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.settings import GridSettings

GRID_KEYS = ("load_scale", "voltage_bases_kv", "ratings_a", "edit", "controls")


def grid_settings(argument: str, master: object, keys: Mapping[str, Any]) -> GridSettings:
    """`argument` is what the user calls the master."""
    if not isinstance(master, str | PathLike) or not Path(master).is_file():
        raise InputError(
            f"{argument}={master!r} is no file. Name the feeder's OpenDSS master file."
        )
    if unknown := keys.keys() - set(GRID_KEYS):
        raise InputError(f"{min(unknown)} is unknown. Give any of: {', '.join(GRID_KEYS)}.")
    try:
        return GridSettings(feeder=fspath(Path(master).resolve()), **keys)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{fault['loc'][0]}={fault['input']!r} will not do. {fault['msg']}."
        ) from None


def without_table(error: InputError, argument: str) -> str:
    """A circuit's error, for a user who wrote no table `grid`."""
    return str(error).replace("grid.feeder:", f"{argument}:").removeprefix("grid.")
