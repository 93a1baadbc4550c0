"""Parameter sweeps with the persistent solver, beside fresh solves."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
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


@dataclass(frozen=True)
class Schedule:
    parameter: str
    values: Callable[[int], list[float]]
    """For this many steps."""


SWEEPS = {
    "pendulum": Schedule("initial_angle", lambda steps: np.linspace(0.0, 0.5, steps).tolist()),
    "obstacle": Schedule("intensity", lambda steps: np.linspace(1.0, 1.2, steps).tolist()),
    "oscillator": Schedule("initial_position", lambda steps: [0.97**step for step in range(steps)]),
}


@dataclass(frozen=True)
class Sweep:
    timings: list[Timing]
    answers: Vector
    """For each step, the objective, or the variables of a complementarity problem."""

    @property
    def seconds(self) -> float:
        return sum(timing.seconds for timing in self.timings)

    @property
    def later_iterations(self) -> Vector:
        """Of each solve but the first; NaN where the solver does not tell."""
        return np.array([timing.iterations for timing in self.timings[1:]], float)


def report_sweeps(
    models: Sequence[str], names: Sequence[str], size: int, steps: int, settings: Settings
) -> Iterator[str]:
    lines = []
    for model in models:
        instance = Instance(WORKLOADS[model].build(size))
        sweep = partial(_sweep, model, instance, steps)
        use_ipopt = "ipopt" in names and not WORKLOADS[model].as_nlp
        ipopt = {LABELS["ipopt"]: sweep(make_solver("ipopt", settings))} if use_ipopt else {}
        for name in (name for name in names if name in OURS):
            cold = sweep(make_solver(name, settings), cold=True)
            own = sweep(make_solver(name, settings, persistent=True))
            for label, other in {**ipopt, f"{LABELS[name]}, cold": cold}.items():
                lines.append([model, len(instance.variables), name, label, *_figures(own, other)])
    yield f"### Sweeps of {steps} steps"
    times = "its seconds", "persistent, s", "of it, first solve", "ratio"
    counts = "its iterations", "persistent's", "worst ratio in a step"
    yield table(["model", "variables", "evaluator", "beside", *times, *counts, "answers differ by"], lines)
    ranges = (
        f"`{each.parameter}` goes from {each.values(steps)[0]:g} to {each.values(steps)[-1]:g}"
        for each in map(SWEEPS.__getitem__, models)
    )
    yield (
        f"{'; '.join(ranges)}. Ipopt starts from the values that the solve before it loaded, and a cold "
        "solve from the model's first values. Iterations leave out the first solve."
    )


def _sweep(model: str, instance: Instance, steps: int, solver: Any, cold: bool = False) -> Sweep:
    timings: list[Timing] = []
    answers = []
    for value in SWEEPS[model].values(steps):
        if cold or not timings:
            instance.restart()
        instance.model.component(SWEEPS[model].parameter).set_value(value)
        timings.append(time_solve(solver, instance.model))
        answers.append(instance.values() if WORKLOADS[model].as_nlp else [instance.objective()])
    sweep = Sweep(timings, np.array(answers))
    note(f"{model}, {solver.name}: {cell(sweep.seconds)} s, iterations {[t.iterations for t in timings]}")
    return sweep


def _figures(own: Sweep, other: Sweep) -> list[object]:
    worst = np.max(np.abs(own.answers - other.answers) / np.maximum(1.0, np.abs(other.answers)))
    unsolved = sum(not timing.optimal for timing in own.timings + other.timings)
    ratio = (
        f"{unsolved} not solved" if unsolved else own.seconds / other.seconds if worst <= AGREEMENT else None
    )
    ours, theirs = own.later_iterations, other.later_iterations
    counts = [None if np.isnan(total) else int(total) for total in (theirs.sum(), ours.sum())]
    worst_step = None if None in counts else float(np.max(ours / np.maximum(theirs, 1), initial=0))
    return [other.seconds, own.seconds, own.timings[0].seconds, ratio, *counts, worst_step, f"{worst:.0e}"]
