"""Writes `stored/` and `totals.json` again. Once format 1 is released, they must not change."""

import json
import os
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as parquet

from mosaik_nctc import run

here = Path(__file__).resolve().parent
stored = here / "stored"
shutil.rmtree(stored, ignore_errors=True)
run(here / "study.toml", stored)
(stored / "report.html").unlink(missing_ok=True)
for path in (stored / "scenario.toml", stored / "summary.json"):
    text = path.read_text(encoding="utf-8")
    path.write_text(text.replace(json.dumps(f"{here}{os.sep}")[1:-1], "../"), encoding="utf-8")

totals = {}
for path in sorted(stored.glob("*.parquet")):
    table = parquet.read_table(path)
    numbers = [field.name for field in table.schema if pa.types.is_floating(field.type)]
    sums = {name: sum(filter(None, table[name].to_pylist())) for name in numbers}
    totals[path.stem] = {"rows": len(table), "sums": sums}
(here / "totals.json").write_text(json.dumps(totals, indent=1) + "\n", encoding="utf-8")
