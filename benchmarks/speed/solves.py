"""Whole solves beside Ipopt's and POUNCE's, and the phases of ours."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean, median
from typing import Any

from benchmarks.reporting import cell, geometric_mean, note, table
from benchmarks.speed.phases import PHASES, split
from benchmarks.speed.timing import (
    AGREEMENT,
    LABELS,
    OURS,
    PEERS,
    Instance,
    Settings,
    Timing,
    difference,
    make_solver,
    time_solve,
)
from benchmarks.speed.workloads import Workload

_SMALL_REPEATS = 15


@dataclass(frozen=True)
class Comparison:
    workload: Workload
    variables: int
    timings: dict[str, Timing]
    objectives: dict[str, float]
    """Of the solvers that ended optimal."""
    phases: dict[str, dict[str, float]]

    def disagreement(self, name: str) -> float:
        """With Ipopt's objective, or else with that of the first solver."""
        reference = self.objectives.get("ipopt", next(iter(self.objectives.values())))
        return difference(self.objectives[name], reference)

    def fault(self, name: str) -> str | None:
        if name not in self.objectives:
            return "not solved"
        return "other objective" if self.disagreement(name) > AGREEMENT else None

    def ratio(self, name: str) -> float | None:
        if "ipopt" not in self.objectives or self.fault(name):
            return None
        return self.timings[name].seconds / self.timings["ipopt"].seconds


def report_solves(
    workloads: Sequence[Workload], names: Sequence[str], settings: Settings, repeats: int, with_phases: bool
) -> Iterator[str]:
    solvers = {name: make_solver(name, settings) for name in names}
    for group in dict.fromkeys(workload.group for workload in workloads):
        count = repeats * _SMALL_REPEATS if group == "small" else repeats
        rows = [compare(each, solvers, count, with_phases) for each in workloads if each.group == group]
        unit, factor = ("Milliseconds", 1e3) if group == "small" else ("Seconds", 1.0)
        yield f"### {group.capitalize()} models"
        yield f"{unit} for `solve(model)`; runs of each: {count}, median shown."
        yield _times_table(rows, names, factor)
        if any(row.phases for row in rows):
            yield f"{unit} by phase, in separate runs."
            yield _phases_table(rows, factor)
    if any(workload.as_nlp for workload in workloads) and set(names) & set(PEERS):
        yield "Ipopt and POUNCE get the complementarity problem as its equivalent bound-constrained QP."


def compare(workload: Workload, solvers: dict[str, Any], repeats: int, with_phases: bool) -> Comparison:
    own = Instance(workload.build(workload.size or 0))
    program = Instance(workload.as_nlp(workload.size or 0)) if workload.as_nlp else own
    runs: dict[str, list[Timing]] = {name: [] for name in solvers}
    objectives = {}
    # Solvers take turns, so that a slow spell of the machine falls on all of them.
    for _ in range(repeats):
        for name, solver in solvers.items():
            instance = own if name in OURS else program
            instance.restart()
            runs[name].append(time_solve(solver, instance.model))
            if runs[name][-1].optimal:
                program.set_values(instance.values())
                objectives[name] = program.objective()
    timings = {name: replace(each[0], seconds=median(t.seconds for t in each)) for name, each in runs.items()}
    note(f"{workload.name}: {', '.join(f'{name} {cell(t.seconds)} s' for name, t in timings.items())}")
    phases = {name: _phases(own, solvers[name], repeats) for name in solvers if with_phases and name in OURS}
    return Comparison(workload, len(own.variables), timings, objectives, phases)


def _phases(instance: Instance, solver: Any, repeats: int) -> dict[str, float]:
    splits = []
    for _ in range(repeats):
        instance.restart()
        splits.append(split(partial(solver.solve, instance.model)))
    return {phase: fmean(each[phase] for each in splits) for phase in PHASES}


def _times_table(rows: Sequence[Comparison], names: Sequence[str], factor: float) -> str:
    compared = [name for name in names if name != "ipopt"] if "ipopt" in names else []
    lines: list[list[object]] = []
    for row in rows:
        times = [
            cell(factor * row.timings[name].seconds) + (f" ({row.fault(name)})" if row.fault(name) else "")
            for name in names
        ]
        worst = f"{max(map(row.disagreement, row.objectives)):.0e}" if len(row.objectives) > 1 else None
        lines.append([row.workload.name, row.variables, *times, *map(row.ratio, compared), worst])
    if compared:
        lines.append(
            ["**geometric mean**", *[""] * (len(names) + 1), *(_mean(rows, n) for n in compared), ""]
        )
    ratios = [f"{LABELS[name]} / Ipopt" for name in compared]
    return table(
        ["model", "variables", *(LABELS[name] for name in names), *ratios, "objectives differ by"], lines
    )


def _mean(rows: Sequence[Comparison], name: str) -> str:
    ratios = [row.ratio(name) for row in rows]
    missing = ratios.count(None)
    return f"**{cell(geometric_mean(ratios))}**" + (f" (without {missing})" if missing else "")


def _phases_table(rows: Sequence[Comparison], factor: float) -> str:
    lines = [
        [row.workload.name, name, row.timings[name].iterations, *(factor * each for each in phases.values())]
        for row in rows
        for name, phases in row.phases.items()
    ]
    return table(["model", "evaluator", "iterations", *PHASES], lines)
