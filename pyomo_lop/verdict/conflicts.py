"""Say which constraints and bounds contradict each other."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_lop.arrays import Vector, largest, scatter_add
from pyomo_lop.errors import EvaluationError, listing
from pyomo_lop.problem.model import Problem
from pyomo_lop.problem.start import defined_start
from pyomo_lop.verdict.optimality import row_scales

# A multiplier this much smaller than the largest is an interior-point method's zero.
_NEGLIGIBLE = 1e-5


def evident_conflict(problem: Problem, tol: float) -> str | None:
    """Crossed bounds, and violated rows that no variable can change."""
    names = problem.names
    for name, lower, upper in (
        (names.variable, problem.lower, problem.upper),
        (names.row, problem.row_lower, problem.row_upper),
    ):
        if (lower > upper).any():
            return _crossed(name, lower, upper)
    pattern = problem.functions.jacobian_pattern
    movable = (problem.lower < problem.upper)[pattern.columns]
    constant = scatter_add(pattern.rows, movable.astype(float), problem.m) == 0
    if not constant.any():
        return None
    try:
        x = defined_start(problem, 0.0)
    except EvaluationError:
        return None
    rows = problem.functions.values(x)[1]
    violations = np.abs(problem.violation(rows)) * constant
    violations *= violations > tol * row_scales(x, rows, problem.functions.derivatives(x)[1], tol)[1]
    if not violations.any():
        return None
    return _listed(
        violations, lambda i: f"{names.row(i)} has no free variable and is violated by {violations[i]:.3g}"
    )


def describe_conflict(problem: Problem, x: Vector, y: Vector, tol: float) -> str:
    """The rows violated at a point of least violation, and the limits that its multipliers y lean on."""
    names = problem.names
    violations = np.abs(problem.violation(problem.functions.values(x)[1]))
    violations *= violations > max(tol, _NEGLIGIBLE * largest(violations))
    text = "Violated: " + _listed(violations, lambda i: f"{names.row(i)} by {violations[i]:.3g}")

    jacobian = problem.functions.derivatives(x)[1]
    forces = np.abs(y) * jacobian.pattern.row_maxima(jacobian.values)
    z = -jacobian.transpose_dot(y)
    bounds = np.where(z > 0, problem.lower, problem.upper)
    at_bound = np.abs(x - bounds) <= _NEGLIGIBLE * np.maximum(1.0, np.abs(x))
    weights = np.concatenate([forces * (violations == 0), np.abs(z) * at_bound])
    weights *= weights > _NEGLIGIBLE * largest(forces)

    def opponent(k: int) -> str:
        if k < problem.m:
            return names.row(k)
        j = k - problem.m
        relation = "=" if problem.lower[j] == problem.upper[j] else ">=" if z[j] > 0 else "<="
        return f"the bound {names.variable(j)} {relation} {bounds[j]:.6g}"

    return f"{text}. In conflict with: {_listed(weights, opponent)}" if weights.any() else text


def _crossed(name: Callable[[int], str], lower: Vector, upper: Vector) -> str:
    return _listed(
        (lower > upper).astype(float),
        lambda k: f"{name(k)} has the lower bound {lower[k]:.12g} above its upper bound {upper[k]:.12g}",
    )


def _listed(weights: Vector, describe: Callable[[int], str]) -> str:
    """The heaviest few of the entries with a positive weight."""
    heaviest = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    return listing(map(describe, heaviest.tolist()), heaviest.size, "; ")
