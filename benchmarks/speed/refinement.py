"""Iterations on a coarse grid and on a fine one. Newton's method should need as many on both."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from benchmarks.reporting import cell, table
from benchmarks.speed.solves import compare
from benchmarks.speed.timing import LABELS, Settings, make_solver
from benchmarks.speed.workloads import WORKLOADS

DISCRETISED = "pendulum", "bryson_denham", "oscillator", "torsion", "bearing", "heating"
_REFINEMENT = 30


def report_refinement(
    models: Sequence[str], names: Sequence[str], size: int, settings: Settings
) -> Iterator[str]:
    solvers = {name: make_solver(name, settings) for name in names}
    lines = []
    for model in models:
        grids = [
            compare(replace(WORKLOADS[model], size=variables), solvers, repeats=1, with_phases=False)
            for variables in (size, _REFINEMENT * size)
        ]
        counts = [
            " → ".join(grid.fault(name) or cell(grid.timings[name].iterations) for grid in grids)
            for name in names
        ]
        lines.append([model, " → ".join(cell(grid.variables) for grid in grids), *counts])
    yield "### Refinement"
    yield f"Iterations on a grid, and on one with about {_REFINEMENT} times the variables."
    yield table(["model", "variables", *(LABELS[name] for name in names)], lines)
