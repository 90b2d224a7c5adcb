"""The folder that a converted network gets beside its scenario."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from os.path import lexists
from pathlib import Path
from tempfile import TemporaryDirectory

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script.text import is_json
from mosaik_nctc.results.writer import write_whole
from mosaik_nctc.studies.onboarding.fitting import START, Fit, fit
from mosaik_nctc.studies.onboarding.pandapower.conversion import MASTER, Conversion, convert
from mosaik_nctc.studies.onboarding.pandapower.network import SAVE_AGAIN

OTHER_FORMATS = (".p", ".pkl", ".pickle", ".xlsx", ".sqlite", ".db")


def is_network(path: Path) -> bool:
    return path.suffix.lower() in (".json", *OTHER_FORMATS) or is_json(path)


def fit_network(network: Path, out: Path, force: bool) -> tuple[Fit, Conversion]:
    """Tries the feeder in a scratch folder, so that a refusal leaves nothing behind."""
    if network.suffix.lower() in OTHER_FORMATS and not is_json(network):
        raise InputError(f"{network}: of pandapower's formats, only JSON is read. {SAVE_AGAIN}")
    folder = out.parent.resolve() / f"{out.stem}-feeder"
    if lexists(folder) and not (force and folder.is_dir()):
        cure = ", or overwrite its files with --force" if folder.is_dir() else ""
        raise InputError(f"{folder} exists, where the feeder would go. Choose another --out{cure}.")
    conversion = convert(network)
    with TemporaryDirectory() as scratch:
        master = Path(scratch).resolve() / MASTER
        try:
            write_files(conversion.files, master.parent)
            fitted = fit(master, _start(conversion.profile_span), conversion.no_customers)
        except (InputError, OSError) as error:
            fault = str(error).removeprefix("grid.feeder: ").replace(str(master), MASTER)
            raise InputError(f"{network}, converted to OpenDSS: {fault}") from None
    return replace(fitted, master=folder / MASTER), conversion


def write_files(files: dict[str, str], folder: Path) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_whole(
            folder / name, partial(Path.write_text, data=text, encoding="utf-8", errors="replace")
        )


def _start(span: tuple[datetime, datetime] | None) -> datetime:
    """The usual weekday and season in the profiles' own year, or else their first noon."""
    if span is None:
        return START
    first, last = span
    start = START.replace(year=first.year)
    start += timedelta(days=(START.weekday() - start.weekday()) % 7)
    if first <= start <= last - timedelta(days=1):
        return start
    return datetime.combine(
        first.date() + timedelta(days=first.time() > START.time()), START.time()
    )
