"""What a study gives: a paper's figures beside ours, and the series behind its plots."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from mosaik_nctc._wire import Json

Status = Literal["calibrated", "predicted", "cannot be compared"]


@dataclass
class Reproduction:
    study: str
    lines: list[Json] = field(default_factory=list)
    series: dict[str, pd.DataFrame] = field(default_factory=dict)
    """By figure. The first column is its horizontal axis."""
    titles: dict[str, str] = field(default_factory=dict)
    note: str = ""

    def add(
        self,
        quantity: str,
        paper: float | None,
        ours: float,
        status: Status = "predicted",
        others: list[float] | None = None,
    ) -> None:
        """`others` is the same figure on further feeders that fit the calibration."""
        ours = ours if isinstance(ours, int) else float(ours)
        line: Json = {
            "study": self.study,
            "quantity": quantity,
            "paper": paper,
            "ours": ours,
            "status": "cannot be compared" if paper is None else status,
            "difference": None if paper is None or isinstance(paper, bool) else ours - paper,
        }
        if others:
            line["spread"] = [float(min(ours, *others)), float(max(ours, *others))]
        self.lines.append(line)

    def figure(self, name: str, title: str, series: pd.DataFrame) -> None:
        """`name` goes into the CSV file's name, and `title` heads the figure in the report."""
        self.series[name], self.titles[name] = series, title

    def finding(self, claim: str, holds: object) -> None:
        """The paper's value is true, and ours says whether our runs bear it out."""
        self.add(f"Finding: {claim}", True, bool(holds))
