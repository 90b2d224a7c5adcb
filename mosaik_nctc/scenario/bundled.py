"""The studies that ship with the package."""

import os
import re
import shutil
from pathlib import Path

from mosaik_nctc._errors import InputError, did_you_mean

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package once installed, and beside it in a source tree.
ROOT = _PACKAGE if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent


def studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((ROOT / "scenarios").glob("*.toml"))}


def title(path: Path) -> str:
    """A bundled study's first line says what it is."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def copy_study(name: str, folder: Path, force: bool) -> Path:
    """Copy a study with its feeder and data files, and give the path of its scenario."""
    if name not in studies():
        raise InputError(
            f"There is no bundled study {name!r}.{did_you_mean(name, studies())} "
            f"The studies are: {', '.join(studies())}."
        )
    source = studies()[name]
    text = source.read_text(encoding="utf-8")
    copies = {}
    for quoted in re.findall(r'"([^"\n]+\.\w+)"', text):
        path = Path(os.path.normpath(source.parent / quoted))
        if path.is_file() and path.parent == source.parent:
            copies[folder / path.name] = path
        elif path.is_file():
            copies |= {
                folder / path.parent.name / part.name: part for part in path.parent.iterdir()
            }
            text = text.replace(f'"{quoted}"', f'"{path.parent.name}/{path.name}"')
    target = folder / source.name
    if not force and (taken := next((p for p in [target, *copies] if p.exists()), None)):
        raise InputError(f"{taken} exists. Choose another folder, or overwrite it with --force.")
    for copy, original in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(original, copy)
    folder.mkdir(parents=True, exist_ok=True)
    target.write_text(text, encoding="utf-8")
    return target
