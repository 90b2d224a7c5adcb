"""Claims a results folder for a run, without losing what is in it."""

import shutil
import tomllib
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import tomli_w

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.edits import EDITS
from mosaik_nctc.report.page import REPORT
from mosaik_nctc.report.stored_map import MAP
from mosaik_nctc.report.writing import PAGES
from mosaik_nctc.results.lock import FolderLock, contents
from mosaik_nctc.results.parts import CHECKPOINT, SCENARIO, SUMMARY
from mosaik_nctc.results.reader import read_summary
from mosaik_nctc.results.tables import TABLES
from mosaik_nctc.results.writer import draft_path, write_whole
from mosaik_nctc.scenario.objects import stored_form
from mosaik_nctc.scenario.paths import DATA_FOLDER, is_object_file
from mosaik_nctc.simulation.prepare import PreparedRun
from mosaik_nctc.simulation.resume import saved_start
from mosaik_nctc.simulation.setups import Start

# The summary goes first, so that a folder which is half cleared never opens as results.
OWN_FILES = (
    SUMMARY,
    CHECKPOINT,
    REPORT,
    MAP,
    EDITS,
    *(f"{name}.parquet" for name in TABLES),
    SCENARIO,
)
# A run's scenario.toml spells out even these tables, and has no comments.
SPELT_OUT = {"weather", "forecast", "day_ahead", "real_time", "settlement", "parties", "output"}


def require_free(folder: Path, force: bool, resume: bool | None = None) -> None:
    """`resume` is None for a caller that cannot resume, and so must not advise it."""
    if force and resume:
        raise InputError("--force starts again and --resume goes on. Pass only one of them.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the results.")
    if force or not folder.is_dir() or (resume and _holds_a_run(folder)):
        return
    if (folder / SUMMARY).exists():
        go_on = "" if resume is None else " --resume goes on with an unfinished run."
        raise InputError(
            f"{folder} already holds results. Choose another folder, or pass --force to "
            f"overwrite them.{go_on}"
        )
    if any(path != draft_path(folder / SCENARIO) for path in contents(folder)):
        raise InputError(
            f"{folder} already holds other files. Choose another folder, or pass --force."
        )


def _holds_a_run(folder: Path) -> bool:
    """Also one that was stopped before its first summary, and left only files of its own."""
    own = {folder / name for name in (*OWN_FILES, DATA_FOLDER)}
    only_own = set(contents(folder)) <= own | set(map(draft_path, own))
    return (folder / SCENARIO).exists() and ((folder / SUMMARY).exists() or only_own)


def _is_users_scenario(scenario: Path) -> bool:
    """False if a run wrote it. An unreadable file beside a summary is a run's, damaged."""
    try:
        text = scenario.read_text(encoding="utf-8")
        tables = tomllib.loads(text).keys()
    except (OSError, ValueError):
        return scenario.exists() and not _opens(scenario.parent)
    return not tables >= SPELT_OUT or any(line.lstrip()[:1] == "#" for line in text.splitlines())


def _opens(folder: Path) -> bool:
    try:
        return "complete" in read_summary(folder)
    except InputError:
        return False


def _foreign_files(folder: Path, replaced: list[Path]) -> list[Path]:
    """Those of these files that no command of ours wrote."""
    if _is_users_scenario(folder / SCENARIO):
        return [folder / SCENARIO]
    if not replaced or _holds_a_run(folder) or _opens(folder):
        return []
    other_command = any((folder / name).exists() for name in PAGES if name != SUMMARY)
    return [path for path in replaced if not (other_command and path.name == REPORT)]


def _require_nothing_lost(folder: Path, prepared: PreparedRun) -> None:
    """A file of the user's may have the name of one of a run's."""
    replaced = [folder / name for name in OWN_FILES if (folder / name).exists()]
    read = [Path(path) for path in prepared.about["input_sha256"]]
    for path in replaced:
        if any(file.is_relative_to(path) for file in read):
            raise InputError(
                f"{path} is an input of this run, and its results would replace it. Choose "
                "another folder, or move the input."
            )
    if foreign := _foreign_files(folder, replaced):
        raise InputError(
            f"{foreign[0]} was not written by a run, and the results would replace it. Choose "
            "another folder, or rename the file."
        )


@dataclass(frozen=True, kw_only=True)
class _LockedStart(Start):
    lock: FolderLock


def claim(folder: Path, prepared: PreparedRun, force: bool) -> Start:
    """For a run in a user's world. The Recorder takes the lock over, until the run ends."""
    lock = FolderLock(folder)
    try:
        claim_locked(lock, prepared, force)
    except BaseException:
        lock.release()
        raise
    return _LockedStart(lock=lock)


def claim_locked(
    lock: FolderLock, prepared: PreparedRun, force: bool, resume: bool = False
) -> Start:
    """With `force`, an earlier run's files go. Other files always stay, whatever their names.

    With `resume`, the run starts after the folder's last finished day: at the first step if there
    is none, and past the last step if the run is complete.
    """
    folder = lock.folder
    require_free(folder, force, resume)
    if resume and (folder / SCENARIO).exists() and (start := saved_start(folder, prepared)).step:
        if start.step < prepared.axis.steps:
            (folder / REPORT).unlink(missing_ok=True)  # it tells of the run as it stopped
        return start
    _require_nothing_lost(folder, prepared)
    document, data = stored_form(prepared.scenario)
    text = tomli_w.dumps(document)
    if data and (folder / DATA_FOLDER).is_file():
        raise InputError(
            f"{folder / DATA_FOLDER} is a file, and the run keeps its data in a folder of that "
            "name. Choose another folder, or rename the file."
        )
    try:
        for path in (folder / name for name in OWN_FILES):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        write_whole(folder / SCENARIO, lambda draft: draft.write_text(text, encoding="utf-8"))
        if edits := "".join(f"{command}\n" for command in prepared.edit_commands):
            write_whole(folder / EDITS, lambda draft: draft.write_text(edits, encoding="utf-8"))
        _keep_data(folder, data)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Choose another folder."
        ) from None
    return Start()


def _keep_data(folder: Path, data: dict[str, Path]) -> None:
    """Copy the files of a scenario's objects, and remove those that only an earlier run used."""
    copies = {folder / name: original for name, original in data.items()}
    for copy, original in copies.items():
        copy.parent.mkdir(exist_ok=True)
        write_whole(copy, partial(shutil.copyfile, original))
    for path in list((folder / DATA_FOLDER).glob("*")):
        if is_object_file(path) and path not in copies:
            path.unlink()
            if not any(path.parent.iterdir()):
                path.parent.rmdir()
