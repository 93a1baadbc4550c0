"""Dolan and Moré's performance profiles.

A solver's ratio on a problem is its cost over the lowest cost of any solver there, and infinite if it did not
solve the problem. Its profile at τ is the share of the problems on which its ratio is at most τ.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks.collection.runs import Run
from pyomo_lop.arrays import Vector

_LINES = "-", "--", "-.", ":"


def performance_ratios(runs: Sequence[Run], measure: str) -> dict[str, Vector]:
    """By solver, for those that report the measure, on the problems that all of them were given."""
    solvers = list(dict.fromkeys(run.solver for run in runs if getattr(run, measure) is not None))
    found = {(run.key, run.solver): run for run in runs}
    keys = dict.fromkeys(run.key for run in runs)
    problems = [key for key in keys if all((key, solver) in found for solver in solvers)]
    if not (solvers and problems):
        return {}
    costs = np.array([[_cost(found[key, solver], measure) for key in problems] for solver in solvers])
    lowest = costs.min(axis=0)
    return dict(zip(solvers, costs / np.where(np.isfinite(lowest), lowest, 1.0), strict=True))


def _cost(run: Run, measure: str) -> float:
    value = getattr(run, measure)
    if run.verdict != "solved" or value is None:
        return np.inf
    return max(value, 1) if measure == "iterations" else value


def draw_profile(ratios: dict[str, Vector], title: str, path: Path) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    end = 1.2 * max(2.0, *(each[np.isfinite(each)].max(initial=1.0) for each in ratios.values()))
    for (solver, own), line in zip(ratios.items(), cycle(_LINES)):
        steps = np.unique(np.append(own[np.isfinite(own)], [1.0, end]))
        shares = np.searchsorted(np.sort(own), steps, side="right") / own.size
        axes.step(steps, shares, line, where="post", label=f"{solver} ({np.isfinite(own).sum()} solved)")
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlim=(1, end), ylim=(0, 1.02), title=f"{title}, {own.size} problems")
    axes.set(xlabel="τ, a multiple of the best solver's cost", ylabel="problems solved within τ")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=130)
