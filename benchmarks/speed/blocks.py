"""Many small solves, each on one block of a large model, as in the initialisation of a flowsheet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from statistics import median
from typing import Any

import pyomo.environ as pyo

from benchmarks.reporting import geometric_mean, table
from benchmarks.speed.timing import AGREEMENT, LABELS, Instance, Settings, difference, make_solver, time_solve
from models.process.cascade import cascade, cascade_solution

_EQUATIONS = 1, 2, 5, 10, 20
"""The blocks take these sizes in turn."""


def report_blocks(names: Sequence[str], size: int, repeats: int, settings: Settings) -> Iterator[str]:
    solvers = {name: make_solver(name, settings) for name in names}
    compared = [name for name in names if name != "ipopt"] if "ipopt" in names else []
    lines: list[list[object]] = []
    for copies in dict.fromkeys([1, max(1, size // sum(_EQUATIONS))]):
        model = pyo.ConcreteModel()
        model.unit = pyo.Block(range(copies), _EQUATIONS, rule=lambda block, _, tanks: cascade(tanks, block))
        rows = [_seconds(model, equations, copies, solvers, repeats) for equations in _EQUATIONS]
        for equations, row in zip(_EQUATIONS, rows, strict=True):
            times = ["not solved" if seconds is None else 1e3 * seconds for seconds in row.values()]
            lines.append([copies * sum(_EQUATIONS), equations, *times, *(_ratio(row, n) for n in compared)])
        if compared:
            means = (geometric_mean(_ratio(row, name) for row in rows) for name in compared)
            lines.append(["**geometric mean**", *[""] * (len(names) + 1), *means])
    yield "### Solves of one block"
    yield f"Milliseconds for `solve(block)`; runs of each: {repeats}, median shown."
    columns = *(LABELS[name] for name in names), *(f"{LABELS[name]} / Ipopt" for name in compared)
    yield table(["variables in the model", "equations in the block", *columns], lines)


def _seconds(
    model: Any, equations: int, copies: int, solvers: dict[str, Any], repeats: int
) -> dict[str, float | None]:
    """None for a solver that missed the known answer even once."""
    runs: dict[str, list[float]] = {name: [] for name in solvers}
    answer = cascade_solution(equations)
    for repeat in range(repeats):
        instance = Instance(model.unit[repeat % copies, equations])
        start = instance.values()
        for name, solver in solvers.items():
            timing = time_solve(solver, instance.model)
            if timing.optimal and max(map(difference, instance.values(), answer)) <= AGREEMENT:
                runs[name].append(timing.seconds)
            instance.set_values(start)
    return {name: median(each) if len(each) == repeats else None for name, each in runs.items()}


def _ratio(row: dict[str, float | None], name: str) -> float | None:
    own, reference = row[name], row["ipopt"]
    return own / reference if own and reference else None
