"""Parameter sweeps with the persistent solver, beside fresh solves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.reporting import cell, note, table
from benchmarks.speed.timing import (
    AGREEMENT,
    LABELS,
    OURS,
    Instance,
    Settings,
    Timing,
    make_solver,
    time_solve,
)
from benchmarks.speed.workloads import WORKLOADS
from pyomo_lop.arrays import Vector

SWEEPS = {"pendulum": ("initial_angle", 0.0, 0.5), "obstacle": ("intensity", 1.0, 1.2)}


@dataclass(frozen=True)
class Sweep:
    timings: list[Timing]
    answers: Vector
    """For each step, the objective, or the variables of a complementarity problem."""

    @property
    def seconds(self) -> float:
        return sum(timing.seconds for timing in self.timings)


def report_sweeps(
    models: Sequence[str], names: Sequence[str], size: int, steps: int, settings: Settings
) -> Iterator[str]:
    lines = []
    for model in models:
        instance = Instance(WORKLOADS[model].build(size))
        use_ipopt = "ipopt" in names and not WORKLOADS[model].as_nlp
        baselines: dict[str, Sweep] = {}
        for name in (name for name in names if name in OURS):
            other = "ipopt" if use_ipopt else name
            if other not in baselines:
                baselines[other] = _sweep(model, instance, make_solver(other, settings), steps)
            own = _sweep(model, instance, make_solver(name, settings, persistent=True), steps)
            lines.append(
                [model, len(instance.variables), name, LABELS[other], *_figures(own, baselines[other])]
            )
    yield f"### Sweeps of {steps} steps"
    columns = "fresh, s", "persistent, s", "of it, first solve", "iterations", "ratio", "answers differ by"
    yield table(["model", "variables", "evaluator", "fresh solver", *columns], lines)
    ranges = (
        f"`{name}` goes from {first:g} to {last:g}" for name, first, last in map(SWEEPS.__getitem__, models)
    )
    yield f"{'; '.join(ranges)}. A fresh solve starts from the values that the one before it loaded."


def _sweep(model: str, instance: Instance, solver: Any, steps: int) -> Sweep:
    parameter, first, last = SWEEPS[model]
    instance.restart()
    timings, answers = [], []
    for value in np.linspace(first, last, steps).tolist():
        instance.model.component(parameter).set_value(value)
        timings.append(time_solve(solver, instance.model))
        answers.append(instance.values() if WORKLOADS[model].as_nlp else [instance.objective()])
    sweep = Sweep(timings, np.array(answers))
    note(f"{model}, {solver.name}: {cell(sweep.seconds)} s")
    return sweep


def _figures(own: Sweep, fresh: Sweep) -> list[object]:
    worst = np.max(np.abs(own.answers - fresh.answers) / np.maximum(1.0, np.abs(fresh.answers)))
    unsolved = sum(not timing.optimal for timing in own.timings + fresh.timings)
    ratio = (
        f"{unsolved} not solved" if unsolved else own.seconds / fresh.seconds if worst <= AGREEMENT else None
    )
    iterations = sum(timing.iterations or 0 for timing in own.timings)
    return [fresh.seconds, own.seconds, own.timings[0].seconds, iterations, ratio, f"{worst:.0e}"]
