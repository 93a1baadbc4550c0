"""One row for each solver and problem, and the CSV file that keeps them."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Run:
    collection: str
    problem: str
    solver: str
    verdict: str
    claim: str = ""
    iterations: int | None = None
    seconds: float | None = None
    """Of the whole process, so None for a run in this one."""
    objective: float | None = None
    maximise: int | None = None
    violation: float | None = None
    stationarity: float | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.collection, self.problem


_NUMBERS: dict[str, Any] = dict.fromkeys(("iterations", "maximise"), int) | dict.fromkeys(
    ("seconds", "objective", "violation", "stationarity"), float
)


def write_runs(path: Path, runs: Iterable[Run]) -> list[Run]:
    """Each run is on disk as soon as it arrives, so an interruption loses none."""
    written = []
    with path.open("w", buffering=1, newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(column.name for column in fields(Run))
        for run in runs:
            writer.writerow(astuple(run))
            written.append(run)
    return written


def read_runs(paths: Iterable[Path]) -> list[Run]:
    """A later run of a solver on a problem replaces an earlier one."""
    runs = {}
    for path in paths:
        with path.open(newline="", encoding="utf-8") as stream:
            for row in csv.DictReader(stream):
                numbers = {name: kind(row[name]) if row[name] else None for name, kind in _NUMBERS.items()}
                cells: dict[str, Any] = row | numbers
                run = Run(**cells)
                runs[run.key, run.solver] = run
    return list(runs.values())
