"""`open_feeder`: a feeder for the user's own optimiser or linear model."""

from os import PathLike
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.testbed.keys import grid_settings, without_table
from mosaik_nctc.grid.user_model.feeder_model import FeederModel
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario


def open_feeder(master: ScenarioLike, **grid: Any) -> FeederModel:
    """An OpenDSS feeder as tables, with its AC power flow and sensitivities.

    `master` is the master file, or a scenario, whose feeder is taken with its edits and ratings.
    `load_scale`, `voltage_bases_kv`, `ratings_a`, `edit` and `controls` are as in `[grid]`.

    ```
    feeder = open_feeder("four-wire")
    feeder.solve({"house9": 7.4}).v_pu.min()
    feeder.linearise().v_pu_per_kw
    ```
    """
    if not _is_master(master):
        own = load_scenario(master).grid
        return FeederModel(_settings(own.feeder, grid, own) if grid else own)
    settings = _settings(master, grid)
    try:
        return FeederModel(settings)
    except InputError as error:
        raise InputError(f"open_feeder: {without_table(error, 'master')}") from None


def _is_master(master: object) -> bool:
    """A bundled study's name has no suffix, and is no file."""
    if not isinstance(master, str | PathLike):
        return False
    path = Path(master)
    return path.suffix.lower() != ".toml" and (bool(path.suffix) or path.is_file())


def _settings(
    master: object, keys: dict[str, Any], own: GridSettings | None = None
) -> GridSettings:
    try:
        given = grid_settings("master", master, keys)
    except InputError as error:
        raise InputError(f"open_feeder: {error}") from None
    return own.model_copy(update={key: getattr(given, key) for key in keys}) if own else given
