"""Writes a scenario for a feeder, with the reason for each value beside it."""

import os
import textwrap
from collections.abc import Iterator
from glob import escape
from pathlib import Path
from typing import Any

import tomli_w

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.synthetic import HOUSEHOLD_PEAK_KW
from mosaik_nctc.scenario.migrations import LATEST_FORMAT
from mosaik_nctc.scenario.strategies import STRATEGIES
from mosaik_nctc.simulation.assumptions import some
from mosaik_nctc.studies.onboarding import fitting
from mosaik_nctc.studies.onboarding.feeder_findings import in_volts
from mosaik_nctc.studies.onboarding.fitting import Fit, fit
from mosaik_nctc.studies.onboarding.pandapower.conversion import Conversion
from mosaik_nctc.studies.onboarding.pandapower.folder import fit_network, is_network, write_files

WIDTH = 98


def write_scenario(master: Path, out: Path, force: bool) -> tuple[Fit, Conversion | None]:
    """`master` may be a pandapower network. Its feeder is then written beside the scenario."""
    if out.is_dir():
        raise InputError(f"{out} is a folder. Name a file, such as {out / 'study.toml'}.")
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: a scenario is a TOML file. Name it {out.stem}.toml.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Choose another name, or overwrite it with --force.")
    try:
        fitted, conversion = (
            fit_network(master, out, force) if is_network(master) else (fit(master), None)
        )
    except InputError as error:
        raise InputError(str(error).removeprefix("grid.feeder: ")) from None
    text = "\n".join(_lines(fitted, _path_from(out.resolve().parent, fitted.master))) + "\n"
    try:
        if conversion:
            write_files(conversion.files, fitted.master.parent)
        write_files({out.name: text}, out.parent)
    except OSError as error:
        raise InputError(
            f"{out} cannot be written: {error.strerror}. Choose another folder: the scenario "
            "need not lie beside the feeder."
        ) from None
    return fitted, conversion


def _path_from(folder: Path, file: Path) -> str:
    """Relative if the two lie near each other, so that they can be moved together."""
    near = any(file.is_relative_to(parent) for parent in [folder, *folder.parents][:-1][:3])
    return (Path(os.path.relpath(file, folder)) if near else file).as_posix()


def _comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    lines = textwrap.wrap(printable, WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(f"# {line}" for line in lines)


def _setting(key: str, value: Any, why: str) -> str:
    line = tomli_w.dumps({key: value}).strip()
    if isinstance(value, list):  # on one line, if it fits
        entries = (tomli_w.dumps({"k": entry}).strip().removeprefix("k = ") for entry in value)
        if len(short := f"{key} = [{', '.join(entries)}]") <= WIDTH:
            line = short
    return f"{_comment(why)}\n{line}"


def _lines(fitted: Fit, feeder: str) -> Iterator[str]:
    yield _comment(f"{fitted.evs} EVs on {fitted.master.name}: a first study, to edit.")
    yield "# Its trips and prices are synthetic. `mosaik-nctc check` says more about the feeder."
    yield f"format = {LATEST_FORMAT}\nseed = {fitting.SEED}"
    yield _setting(
        "strategy",
        "transactive",
        f"Negotiates with the DSO, and pays owners to wait. One of: {', '.join(STRATEGIES)}.",
    )
    yield "\n[time]"
    yield "# From noon to noon, so that the day holds one whole night of charging."
    yield f"start = {fitted.time.start.isoformat()}"
    yield _setting(
        "zone",
        fitted.time.zone,
        "A feeder names no time zone. Load shapes, trips and synthetic prices follow the clock of "
        "this one, and a yearly shape starts on 1 January. Before you add real prices or meter "
        'data, set the feeder\'s own zone, such as "Europe/Copenhagen" or "America/Chicago".',
    )
    yield "days = 1"
    large = fitted.loads > fitting.MANY_LOADS
    yield _setting(
        "step_minutes",
        fitted.time.step_minutes,
        f"Half hours keep a first run on {fitted.loads:,} loads short. Markets use 15 minutes."
        if large
        else "The step of most balancing markets.",
    )
    yield "\n[grid]"
    yield _setting("feeder", feeder, " ".join(["It is only read, never changed.", *fitted.notes]))
    yield from _base_load(fitted)
    yield from _limits(fitted)
    yield "\n[prices]"
    yield _setting(
        "day_ahead",
        "synthetic",
        "Synthetic, in EUR. For real ones, name a file from Energinet, ENTSO-E or SMARD, and set "
        "time.start to a date that it covers.",
    )
    yield 'regulating = "synthetic"\n\n[[aggregator]]\nname = "fleet"\n\n[aggregator.evs]'
    yield from _fleet(fitted)


def _base_load(fitted: Fit) -> Iterator[str]:
    grid = fitted.grid
    if grid.voltage_bases_kv:
        yield _setting(
            "voltage_bases_kv",
            grid.voltage_bases_kv,
            f"The feeder's own voltage bases will not do: {fitted.base_fault}. These, line to "
            "line, are a guess from its nameplates. Check them: all per-unit values rest on them.",
        )
    shaped = f"{fitted.shaped_loads:,} of its {fitted.loads:,} loads follow a load shape"
    yield _setting(
        "base_load",
        grid.base_load,
        f"{shaped}, so those are used."
        if grid.base_load == "feeder"
        else f"{shaped}, so all are synthetic households whose common peak is the loads' kW in "
        "January. October is 23% lower: move time.start to see the winter.",
    )
    peak = f"the source then gives up to {fitted.found.peak_source_kw:,.0f} kW."
    yield _setting(
        "load_scale",
        grid.load_scale,
        f"The load as written: {peak}"
        if grid.load_scale == 1
        else f"Lowered, since the power flow does not converge at the full load: {peak}",
    )


def _limits(fitted: Fit) -> Iterator[str]:
    grid, found = fitted.grid, fitted.found
    for key, word, extremes in (
        ("v_min_pu", "lowest", found.lowest_pu),
        ("v_max_pu", "highest", found.highest_pu),
    ):
        (place, pu), usual = next(iter(extremes.items())), type(grid).model_fields[key].default
        why = f"Without devices, the {word} voltage is {pu:.3f} pu, at {place}. "
        if getattr(grid, key) == usual:
            why += "This is the default limit; put in your own."
        else:
            why += f"The usual {usual:g} would leave too little room, so the limit is WIDENED."
        why += f" The limit is {in_volts([getattr(grid, key)], fitted.customer_bases_v)}."
        yield _setting(key, getattr(grid, key), why)
    rated = {name: pct for name, pct in found.loading_pct.items() if name not in grid.unrated}
    why = "Of each line's and transformer's normal rating."
    if fullest := next(iter(rated), None):
        why += f" Without devices, {fullest} is the fullest, at {rated[fullest]:.0f}%."
    if any(pct > grid.max_loading_pct for pct in rated.values()):
        why += " While an element is over the limit anyway, devices may add one point to it."
    if fitted.default_rated_lines:
        why += (
            f" {fitted.default_rated_lines:,} lines have OpenDSS's default of 400 A: give true "
            'ratings as ratings_a = { "line.name" = 240 }.'
        )
    yield _setting("max_loading_pct", grid.max_loading_pct, why)
    if grid.unrated:
        yield _setting(
            "unrated",
            grid.unrated,
            f"These reach {fitting.UNRATED_FROM_PCT}% of that default without any device, so it "
            "is hardly their rating. Their loading is NOT limited until you rate them.",
        )


def _fleet(fitted: Fit) -> Iterator[str]:
    why = (
        f"The loads stand for about {fitted.households:,} households, at one per load or per "
        f"{HOUSEHOLD_PEAK_KW:g} kW. "
    )
    few = fitted.evs == fitting.MOST_EVS
    why += "This many EVs keep a first run short." if few else "Every second one gets an EV."
    yield _setting("count", fitted.evs, why)
    yield _setting("charger_kw", 7.4, "A common home charger: 32 A at 230 V.")
    whole, others = fitted.whole_feeder_loads, fitted.no_customers
    reasons = {"These seem to stand for a whole feeder": whole, "These are no customers": others}
    if whole or others:
        yield _setting(
            "loads",
            ["*", *(f"!{pattern}" for pattern in [*map(escape, whole), *others])],
            " ".join(
                f"{why}, so they get no devices: {some(n)}." for why, n in reasons.items() if n
            ),
        )
