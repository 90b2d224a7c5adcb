"""The report of the strategies on several seeds."""

from pathlib import Path

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.report import comparison, standings, sweep
from mosaik_nctc.report.page import Page, Rows, run_link, scenario_name
from mosaik_nctc.report.run import provenance
from mosaik_nctc.report.subject import Subject
from mosaik_nctc.results.contest import Contest
from mosaik_nctc.results.parts import DamageError
from mosaik_nctc.results.reader import open_results
from mosaik_nctc.results.verdict import assumed_under

KEYS = ["strategy", "seed"]


def run_folder(strategy: str, seed: int, several_seeds: bool) -> str:
    return f"seed-{seed}/{strategy}" if several_seeds else strategy


def _by_seed(entries: list[Json]) -> dict[int, dict[str, Json]]:
    seeds: dict[int, dict[str, Json]] = {}
    for entry in entries:
        seeds.setdefault(entry["seed"], {})[entry["strategy"]] = entry
    return seeds


def _with_their_seeds(lines: dict[int, list[str]]) -> list[str]:
    """Each line once, with the seeds for which it holds unless it holds for all."""
    told = []
    for line in dict.fromkeys(line for own in lines.values() for line in own):
        seeds = [str(seed) for seed, own in lines.items() if line in own]
        some = f"Seed{'s' * (len(seeds) > 1)} {', '.join(seeds)}: "
        told.append(line if len(seeds) == len(lines) else some + line)
    return told


def notes_over_seeds(entries: list[Json]) -> list[str]:
    """How to read the costs, the gains and the counts of violations."""
    return _with_their_seeds(
        {
            seed: [*comparison.reservations(own), *comparison.cautions(own)]
            for seed, own in _by_seed(entries).items()
        }
    )


def assumed_over_seeds(entries: list[Json]) -> list[str]:
    return _with_their_seeds({seed: assumed_under(own) for seed, own in _by_seed(entries).items()})


def network_states(entries: list[Json]) -> list[str]:
    """For each strategy, in how many of its runs the network was outside its limits."""
    if len(seeds := _by_seed(entries)) == 1:
        return comparison.network_states(*seeds.values())
    told: dict[str, list[str]] = {}
    for name, own in Contest(entries).runs.items():
        done = [entry for entry in own if entry["complete"]]
        unfinished = [f"{len(own) - len(done)} of {len(own)} did not finish."] * (done != own)
        told.setdefault(" ".join([*sweep.network_states(done), *unfinished]), []).append(name)
    return [f"{', '.join(names)}: {line}" for line, names in told.items()]


def _cases(entries: list[Json]) -> pd.DataFrame:
    failed = {"status": "not_converged"}
    rows = [
        e | {"status": "done", "passes": not e["faults"], "faults": " ".join(e["faults"])}
        if e["complete"]
        else {k: e[k] for k in KEYS} | failed
        for e in entries
    ]
    return sweep.as_cases(pd.DataFrame(rows), KEYS)


def run_rows(entries: list[Json]) -> Rows:
    cases = _cases(entries)
    rows = sweep.case_rows(cases, KEYS, sweep.page_figures(cases))
    gains = (f"{e['gain']['total']:z,.2f}" if e["gain"] else "-" for e in entries)
    column = [f"{comparison.GAINS['total']}, {entries[0]['currency']}", *gains]
    return [[*row, cell] for row, cell in zip(rows, column, strict=True)]


def seeds_page(folder: Path, entries: list[Json]) -> Page:
    for entry in entries:
        own = folder / run_folder(entry["strategy"], entry["seed"], several_seeds=True)
        if entry | open_results(own).summary != entry:
            raise DamageError(own, f"holds another run than {comparison.COMPARISON} tells of")
    contest = Contest(entries)
    longest = max(entries, key=lambda entry: entry["steps"])
    run = open_results(
        folder / run_folder(longest["strategy"], longest["seed"], several_seeds=True)
    )
    seeds = f"Each strategy ran on the seeds {contest.seeds[0]} to {contest.seeds[-1]}."
    subject = Subject(run)
    about = f"{subject.about.rpartition(' Seed ')[0]} {seeds}"
    page = standings.standings_page(scenario_name(longest, folder), about, subject.span, contest)
    page.notes("The network", network_states(entries))
    head, *rows = run_rows(entries)
    linked = [
        [run_link(name, folder, run_folder(name, int(seed), several_seeds=True)), seed, *rest]
        for name, seed, *rest in rows
    ]
    page.table("Runs", [head, *linked], sweep.LINKS, len(KEYS) + 1)
    page.notes("Cautions", notes_over_seeds(entries))
    failed = (entry for entry in entries if entry["failure"])
    page.notes("Failures", ("{strategy}, seed {seed}: {failure}".format_map(e) for e in failed))
    assumed = assumed_over_seeds(entries)
    provenance(page, entries[0] | {"assumptions": assumed, "recorded_sessions": {}})
    return page
