"""Multistart: solves from many points, to find the best local minimum or several equilibria.

The first start is the model's own. The others are a Latin hypercube: each variable's range is cut into as
many equal parts as there are such starts, and each part is used once.
"""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.batch.many import check_integer, solve_many
from pyomo_lop.batch.outcome import Outcome
from pyomo_lop.errors import InputError
from pyomo_lop.options import POSITIVE
from pyomo_lop.plugin.translate.components import Components, gather
from pyomo_lop.plugin.translate.translation import translate


@dataclass(frozen=True, eq=False)
class Search:
    solutions: list[Outcome]
    """Distinct, with the best objective first, or without an objective in the order of their starts."""
    hits: list[int]
    """How many starts led to each."""
    outcomes: list[Outcome] = field(repr=False)
    """Of every start, in order. An outcome's `case` is its start."""

    @property
    def best(self) -> Outcome | None:
        return self.solutions[0] if self.solutions else None


def multistart(
    model: Any,
    starts: int = 20,
    *,
    seed: int = 0,
    radius: float = 10.0,
    distinct: float = 1e-3,
    load_solutions: bool = True,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Search:
    """Solve a model from `starts` points, and load the best solution if there is one.

    A variable is drawn between its bounds. Where one is missing, it goes as far as `radius`·max(1, |value|)
    from its value. Two solutions differ if some variable does by more than `distinct`·max(1, |value|).
    The last four keywords are those of `solve_many`.
    """
    check_integer("starts", starts, 1)
    check_integer("seed", seed, 0)
    for name, value in ("radius", radius), ("distinct", distinct):
        if not isinstance(value, numbers.Real) or value not in POSITIVE:
            raise InputError(f"{name} must be a positive number, not {value!r}.")
    components = gather(model)
    names, low, high = _ranges(components, radius)
    points = low + (high - low) * _latin_hypercube(starts - 1, len(names), seed)
    cases = [{}, *(dict(zip(names, point, strict=True)) for point in points.tolist())]
    outcomes = solve_many(
        model, cases, options=options, workers=workers, executor=executor, progress=progress
    )
    solved = [outcome for outcome in outcomes if outcome.solved]
    if components.objective is not None:
        solved.sort(key=lambda outcome: int(components.objective.sense) * outcome.objective)
    search = Search(*_distinct(solved, names, distinct), outcomes)
    if load_solutions and search.best:
        search.best.load(model)
    return search


def _ranges(components: Components, radius: float) -> tuple[list[str], Vector, Vector]:
    """The free variables and where to draw them. The solver's bounds include those that conditions state."""
    translation = translate(components, "numpy")
    problem = translation.problem()
    columns = translation.model_columns
    centre, lower, upper = (
        problem.clip(problem.start)[columns],
        problem.lower[columns],
        problem.upper[columns],
    )
    reach = radius * np.maximum(1.0, np.abs(centre))
    low = np.where(np.isfinite(lower), lower, centre - reach)
    high = np.where(np.isfinite(upper), upper, centre + reach)
    return [variable.name for variable in translation.model_variables], low, high


def _latin_hypercube(count: int, dimension: int, seed: int) -> Vector:
    generator = np.random.default_rng(seed)
    parts = generator.random((count, dimension)).argsort(axis=0)
    return (parts + generator.random((count, dimension))) / max(count, 1)


def _distinct(solved: Sequence[Outcome], names: list[str], gap: float) -> tuple[list[Outcome], list[int]]:
    """The first of each group of nearby solutions, and the sizes of the groups."""
    leaders: list[Outcome] = []
    points: list[Vector] = []
    hits: list[int] = []
    for outcome in solved:
        x = np.array([outcome.values[name] for name in names])
        for group, point in enumerate(points):
            if (np.abs(x - point) <= gap * np.maximum(1.0, np.abs(point))).all():
                hits[group] += 1
                break
        else:
            leaders.append(outcome)
            points.append(x)
            hits.append(1)
    return leaders, hits
