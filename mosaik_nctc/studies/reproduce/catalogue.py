"""The table of studies, and the folder that they are written to."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.report.reproduction import LINES, NOTES
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.writer import write_json
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.studies.reproduce import dalsgaard, energies, hu, liu, madras, methods
from mosaik_nctc.studies.reproduce.lines import Reproduction
from mosaik_nctc.studies.reproduce.trials import RunCache

STUDIES: dict[str, Callable[[RunCache, Reproduction], None]] = {
    "hu-2017-table-1": hu.table_1,
    "hu-2017-table-2": hu.table_2,
    "dalsgaard-2016-cases": dalsgaard.cases,
    "dalsgaard-2016-fairness": dalsgaard.fairness,
    "iit-madras-2017": madras.prices,
    "hu-2017-energies": energies.retailers,
    "liu-2018": liu.market,
    "methods": methods.side_by_side,
}


def chosen(
    name: str | None, scenario: Scenario | None
) -> dict[str, Callable[[RunCache, Reproduction], None]]:
    """All studies, or those whose name is or begins with these whole words."""
    if scenario is not None:
        if name != "methods":
            raise InputError(
                "--scenario: the papers' studies have scenarios of their own. To set all methods "
                "side by side on yours, run: mosaik-nctc reproduce methods --scenario FILE"
            )
        return {name: partial(methods.side_by_side, base=scenario)}
    found = {k: study for k, study in STUDIES.items() if not name or f"{k}-".startswith(f"{name}-")}
    if not found:
        raise InputError(
            f"There is no study {name!r}.{did_you_mean(name or '', STUDIES)} "
            f"The studies are: {', '.join(STUDIES)}."
        )
    return found


def reproductions(
    studies: dict[str, Callable[[RunCache, Reproduction], None]], tell: Callable[[str], None]
) -> Iterator[Reproduction]:
    """`tell` gets a line of progress as each run starts."""
    label, runs = "", 0

    def on_run() -> None:
        nonlocal runs
        runs += 1
        tell(f"{label}: run {runs}")

    run_once = RunCache(on_run)
    for number, (name, study) in enumerate(studies.items(), 1):
        label, runs, reproduction = (
            f"Study {number} of {len(studies)}, {name}",
            0,
            Reproduction(name),
        )
        with threadpool_limits(1):
            study(run_once, reproduction)
        yield reproduction


def write(folder: Path, done: list[Reproduction]) -> None:
    """The lines as JSON, and each figure's series as `STUDY.FIGURE.csv`."""
    for stale in (path for name in STUDIES for path in folder.glob(f"{name}.*.csv")):
        stale.unlink()
    for reproduction in done:
        for figure, table in reproduction.series.items():
            table.to_csv(folder / f"{reproduction.study}.{figure}.csv", index=False)
    lines = [line for reproduction in done for line in reproduction.lines]
    text = json.dumps(lines, indent=2, allow_nan=False, ensure_ascii=False)
    (folder / LINES).write_text(text + "\n", encoding="utf-8")
    titles = {f"{s.study}.{name}": title for s in done for name, title in s.titles.items()}
    write_json(
        folder / NOTES, {reproduction.study: reproduction.note for reproduction in done} | titles
    )
    write_report(folder)
