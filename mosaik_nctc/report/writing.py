"""Writes `report.html` for any folder that a command wrote."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import InputError
from mosaik_nctc.report.capacity import ANSWER, capacity_page
from mosaik_nctc.report.comparison import COMPARISON, comparison_page
from mosaik_nctc.report.comparison_seeds import seeds_page
from mosaik_nctc.report.page import REPORT, Page
from mosaik_nctc.report.plan import PLAN, plan_page
from mosaik_nctc.report.quality import QUALITY, quality_page
from mosaik_nctc.report.reproduction import LINES, reproduction_page
from mosaik_nctc.report.run import run_page
from mosaik_nctc.report.sweep import SWEEP
from mosaik_nctc.report.sweep_page import sweep_page
from mosaik_nctc.report.validation import validation_page
from mosaik_nctc.results import validation_scores
from mosaik_nctc.results.parts import FILE_CHECKSUMS, SUMMARY, read_file
from mosaik_nctc.results.reader import open_results
from mosaik_nctc.results.writer import write_whole

# By the file that shows which command wrote the folder.
PAGES: dict[str, Callable[[Path, Any], Page]] = {
    SUMMARY: lambda folder, _: run_page(open_results(folder)),
    COMPARISON: lambda folder, about: (
        seeds_page(folder, about) if isinstance(about, list) else comparison_page(folder, about)
    ),
    validation_scores.SUMMARY: validation_page,
    SWEEP: sweep_page,
    ANSWER: capacity_page,
    PLAN: plan_page,
    QUALITY: quality_page,
    LINES: reproduction_page,
}


def write_report(folder: Path) -> Path:
    """Where several commands were forced into one folder, the report is of the last."""
    found = [folder / name for name in PAGES if (folder / name).is_file()]
    if not found:
        raise InputError(
            f"{folder} holds none of {', '.join(PAGES)}. Name the folder that a command wrote."
        )
    marker = max(found, key=lambda path: path.stat().st_mtime_ns)
    try:
        about = json.loads(marker.read_text(encoding="utf-8"))
        listed = about.get(FILE_CHECKSUMS, {}) if isinstance(about, dict) else {}
        for name, expected in listed.items():
            read_file(folder / name, expected)
        page = PAGES[marker.name](folder.resolve(), about)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{marker}, or a table beside it, is damaged ({error!r}). Run the study again."
        ) from error
    html = page.html()
    write_whole(folder / REPORT, lambda draft: draft.write_text(html, encoding="utf-8"))
    return folder / REPORT


def write_run_reports(folder: Path) -> int:
    """Of the runs that a study keeps in its folder. Gives their number."""
    patterns = (f"[!.]*/{SUMMARY}", f"[!.]*/[!.]*/{SUMMARY}")  # a draft's name starts with a dot
    runs = sorted(path.parent for pattern in patterns for path in folder.glob(pattern))
    return len([write_report(run) for run in runs])
