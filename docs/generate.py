"""Writes the reference pages from the code: python docs/generate.py"""

import json
from datetime import time
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main

from mosaik_nctc.cli import app
from mosaik_nctc.results.summary_keys import SUMMARY_KEYS
from mosaik_nctc.results.tables import TABLES
from mosaik_nctc.scenario.migrations import MIGRATIONS
from mosaik_nctc.scenario.nesting import table_model, tables
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.scenario.strategies import STRATEGIES

GENERATED = "<!-- Written by docs/generate.py. Edit the code that it reads. -->"

SCENARIO = """# Scenario keys

A scenario is a TOML file. Paths are relative to it. Money is in the prices' currency, and prices
are per kWh. An unknown key is an error. A dash marks a key that may be left out and has no value.

`--set key=value` changes a key for one call, and `--set key=` removes it. Aggregators go by name,
or by `*` for all: `--set aggregator.north.evs.count=40`. Setting `hours` replaces `days`, and
`count` replaces `at`. Overrides apply in order. A path in an override is relative to the scenario
file or, if it is not there, to the working folder.

Removing a key gives the default of the scenario's `format`. A loaded or stored scenario spells out
every key, so changing its `format` changes nothing else.
"""

STRATEGY_RULES = """\
A scenario keeps its own `day_ahead.method` if that negotiates, and otherwise gets `"admm"`.

- In a file or dict, a key that contradicts `strategy` is an error.
- As an override, `strategy` replaces the file's strategy and methods. If it also replaces an
  earlier override, the run's assumptions say so.
- An override after it changes it: `--set strategy=price_only --set real_time.dso_check=true`.
- A strategy with a rule uses the scenario's own table of it, or else its defaults. In a file, other
  rules compose with it. As an override, and in `compare`, a strategy leaves out the rules of the
  other strategies, and the assumptions say so. `[rules.inverters]` stays, and so do
  [your own rules](own-rules.md#giving-it).

A strategy of your own is a table of overrides, which every command takes by its name. `strategy`
names the one that it starts from, `about` gives its line in reports, and `""` removes a key.

```toml
[strategies.managed]
about = "Dimming behind an energy manager, with the German tariff."
strategy = "dimming"
rules.dimming.energy_manager = true
rules.time_of_use.preset = "germany"
```

A stored `scenario.toml` holds the keys and not the name, so it does not depend on the presets.
"""

COMMANDS = """# Commands

`SCENARIO` is a TOML file or the name of a bundled study.

| Exit status | Meaning |
|---|---|
| 0 | The study ran, whatever it found |
| 2 | Bad input, a full disk, or a party that died |
| 3 | A negotiation or power flow did not converge. The results so far are kept and marked |
| 130 | Interrupted |
"""

RESULTS = """# The results folder

It holds `summary.json`, `scenario.toml` (every setting as used; `run` accepts it), `report.html`,
`scenario-data/` (what the scenario was given as Python objects, if anything),
`edits.dss` (its [edits](feeders.md#edits) as OpenDSS commands, if any),
`map.json` (the feeder's drawing), `checkpoint.json` (for `--resume`) and the tables below.
Each table is a folder of Parquet files,
one per day: `pandas.read_parquet("results/feeder.parquet")` reads it, and so does
`open_results("results").feeder`.

Times are zone-aware and stamp the start of a step. Power is the mean over the step, and positive
when consumed. EV energy is measured at the grid. [Limits](method.md#limits) defines a violation.
"""

WHOLE = """## Whole or refused

The summary has a CRC-32 of every part of every table. `open_results` checks them all, and a table's
again as it is read. So `statement`, `report`, `validate` and `--resume` refuse a folder with a part
that is missing, changed, swapped or extra, and name the file. A sweep runs such a case again.
`report` also checks `sweep.csv`, a validation's tables, and that a comparison's folders still hold
its runs. The checksums detect accidents, not forgery, and do not cover the summary's own figures or
`scenario.toml`. `pandas.read_parquet` checks nothing, and reads what is left of a refused folder.

A folder of version 0.1.0 has no checksums. It opens if every part can be read and holds the steps
of its own day, and the tables add up to the summary's energy, money and extremes. A changed value
that enters none of these goes unnoticed there.

## One writer at a time

`run`, `compare`, `sweep`, `capacity`, `plan`, `validate` and `add_to_world` lock their folder
through the file `.lock`, and a second writer is refused, even with `--force`.
The lock ends with its process,
so the file that a killed run leaves blocks nobody. Reading needs no lock. On a network drive, the
lock reaches other machines only if the drive supports file locks.
"""


def cell(text):
    return " ".join((text or "").split()).replace("|", "\\|")


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def default_of(key, field):
    if by_format := MIGRATIONS.get(key):
        return ", ".join(f"`{json.dumps(v)}` in format {n}" for n, v in by_format.items())
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None:
        return "–"
    return f"`{value}`" if isinstance(value, time) else f"`{json.dumps(value)}`"


def choices_of(annotation):
    if get_origin(annotation) is Literal:
        return [f"`{json.dumps(choice)}`" for choice in get_args(annotation)]
    return [choice for part in get_args(annotation) for choice in choices_of(part)]


def scenario_page():
    parts, seen = [SCENARIO], {}
    for prefix, model in tables(Scenario):
        if not model.model_fields:
            continue
        name = prefix.rstrip(".")
        title = "The top level" if not name else f"`[{name}]`"
        listed = name in ("aggregator", "grid.edit", "plan.cable", "plan.transformer")
        parts.append(f"## {f'`[[{name}]]`' if listed else title}\n")
        if model in seen:
            parts.append(f"The same keys as `[{seen[model]}]`.\n")
            continue
        seen[model], rows = name, []
        for key, field in model.model_fields.items():
            if table_model(field.annotation) and not field.description:
                continue
            choices = choices_of(field.annotation)
            listed = f" One of {', '.join(choices)}." if len(choices) > 1 else ""
            default = (
                "a table" if table_model(field.annotation) else default_of(prefix + key, field)
            )
            rows.append([f"`{key}`", default, cell(field.description) + listed])
        parts.append(markdown(["Key", "Default", "Meaning"], rows))
    return [*parts, *strategies_section()]


def strategies_section():
    def shown(key, value):
        if value is None or callable(value):
            return f"{'its own' if value else 'no'} `{key}`"
        return f"`{key} = {json.dumps(value)}`"

    rows = [
        [f"`{name}`", own.about, ", ".join(shown(*item) for item in sorted(own.sets.items()))]
        for name, own in STRATEGIES.items()
    ]
    return ["## Strategies\n", markdown(["Name", "Is", "Sets"], rows), STRATEGY_RULES]


def commands_page():
    parts = [COMMANDS]
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        usage = " ".join([name, *((p.metavar or p.name).upper() for p in arguments)])
        parts.append(f"## `mosaik-nctc {usage}`\n")
        parts += [cell(paragraph) + "\n" for paragraph in command.help.split("\n\n")]
        rows = [
            [f"`{(p.metavar or p.name).upper() if p in arguments else p.opts[0]}`", cell(p.help)]
            for p in command.params
        ]
        parts.append(markdown(["Argument", "Meaning"], rows))
    return parts


def results_page():
    keys = [[", ".join(f"`{k}`" for k in key.split()), text] for key, text in SUMMARY_KEYS.items()]
    rows = [
        [f"`{name}`" + "\\*" * table.detailed, f"`{', '.join(table.names)}`", cell(table.about)]
        for name, table in TABLES.items()
    ]
    return [
        RESULTS,
        "## The summary\n",
        markdown(["Key", "Meaning"], keys),
        "## The tables\n",
        markdown(["Table", "Columns", "Holds"], rows),
        "\\* Empty with `output.detailed = false`.\n",
        WHOLE,
    ]


def pages():
    made = {"scenario.md": scenario_page, "commands.md": commands_page, "results.md": results_page}
    return {name: "\n".join([GENERATED + "\n", *page()]) for name, page in made.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")
