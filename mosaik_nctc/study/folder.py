"""Claims a results folder for a run, without losing what is in it."""

import shutil
from pathlib import Path

import tomli_w

from mosaik_nctc._errors import InputError
from mosaik_nctc.results.tables import TABLES
from mosaik_nctc.results.writer import CHECKPOINT, SCENARIO, SUMMARY, write_whole
from mosaik_nctc.study.preparation import Study
from mosaik_nctc.study.scenario import as_document
from mosaik_nctc.study.setups import Start

OWN_FILES = (SUMMARY, CHECKPOINT, SCENARIO, *(f"{name}.parquet" for name in TABLES))


def require_free(folder: Path, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the results.")
    if not force and folder.is_dir() and any(folder.iterdir()):
        holds = "results" if (folder / SUMMARY).exists() else "other files"
        raise InputError(f"{folder} already holds {holds}. Choose another folder, or pass --force.")


def claim(folder: Path, study: Study, force: bool) -> Start:
    """With `force`, an earlier run's files go. Other files always stay."""
    require_free(folder, force)
    text = tomli_w.dumps(as_document(study.scenario))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in (folder / name for name in OWN_FILES):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        write_whole(folder / SCENARIO, lambda draft: draft.write_text(text, encoding="utf-8"))
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Choose another folder."
        ) from None
    return Start()
