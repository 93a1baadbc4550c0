"""The one test of a point, on the user's own problem.

Every error is relative to the size of the terms that make it up at that point, never to anything at the
start. docs/statuses.md gives the formulas.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_lop.arrays import EPSILON, SparseMatrix, Vector, highest, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem
from pyomo_lop.problem.mpec import branch_problem, nearest_branch

# Large terms excuse a residual by at most this factor, beyond their rounding error. Otherwise diverging
# variables would look feasible, and diverging multipliers stationary.
_LARGEST_EXCUSE = 1e3
# The stationarity residual, relative to the whole gradient, that nothing excuses.
_INEXCUSABLE = 2e-5
_ROUNDING = 50 * EPSILON
# Terms that cancel inside a function are only estimated, and may have lost digits already.
_HIDDEN_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Assessment:
    x: Vector
    y: Vector
    z: Vector
    objective: float
    violation: float
    """The largest absolute violation of a constraint."""
    infeasibility: float
    stationarity: float
    complementarity: float

    @property
    def error(self) -> float:
        errors = self.infeasibility, self.stationarity, self.complementarity
        # max would skip a NaN, such as overflowing multipliers give.
        return math.inf if math.isnan(sum(errors)) else max(errors)


def natural_residuals(problem: Problem, x: Vector, rows: Vector) -> Vector:
    """x − mid(l, u, x − F) for each pair, written so that a large x does not swallow F."""
    variables = problem.pairs.variables
    paired = x[variables]
    return np.clip(
        rows[problem.pairs.rows], paired - problem.upper[variables], paired - problem.lower[variables]
    )


def assess(problem: Problem, x: Vector, y: Vector, tol: float, with_curvature: bool = False) -> Assessment:
    """The errors at x, which lies within the bounds, with row multipliers y.

    `with_curvature` evaluates the Hessian, to count the terms that cancel inside the gradients too.
    """
    if problem.pairs:
        return _assess_pairs(problem, x, y, tol, with_curvature)
    objective, rows = problem.functions.values(x)
    gradient, jacobian = problem.functions.derivatives(x)
    violation = infeasibility = 0.0
    if problem.m:
        violations = np.abs(problem.violation(rows))
        sizes, scales = row_scales(x, rows, jacobian, tol)
        violation, infeasibility = highest(violations), highest(violations / scales)
    if not problem.has_objective or not problem.n:
        return Assessment(
            x, np.zeros(problem.m), np.zeros(problem.n), objective, violation, infeasibility, 0.0, 0.0
        )

    slope, terms = gradient, np.abs(gradient)
    gradient_size = max(1.0, highest(terms))
    row_error = row_gap = 0.0
    if problem.m:
        y, row_error, row_gap = _row_complementarity(problem, rows, y, sizes, gradient_size)
        slope = gradient - jacobian.transpose_dot(y)
        terms += jacobian.absolute().transpose_dot(np.abs(y))
    noise = _ROUNDING * terms
    if with_curvature:
        hidden = _curvature_terms(problem, x, y)
        terms, noise = terms + hidden, noise + _HIDDEN_ROUNDING * hidden

    # What the rows leave of the gradient is a bound multiplier if a bound is near, and else a residual.
    magnitudes = np.abs(x)
    reach = np.maximum(1.0, magnitudes)
    distances = np.minimum(np.abs(x - np.where(slope > 0, problem.lower, problem.upper)), reach)
    near = distances < reach
    inexcusable = _INEXCUSABLE * gradient_size
    products = np.maximum(np.abs(slope) - np.minimum(noise, inexcusable), 0.0)
    products *= np.maximum(distances - EPSILON * magnitudes, 0.0)
    largest_scale = min(_LARGEST_EXCUSE * gradient_size, max(gradient_size, inexcusable / tol))
    errors = np.minimum(products / np.maximum(np.minimum(terms, largest_scale), 1.0), distances) / reach
    bound_errors = errors * near

    # The products add up to an estimate of the objective's error. Being a sum, it gets more room than tol.
    gap = (float(np.add.reduce(products)) + row_gap) / max(1.0, abs(objective))
    complementarity = max(gap / min(100.0, 10.0 + 1e-6 / tol), highest(bound_errors), row_error)
    stationarity = highest(errors - bound_errors)
    if complementarity <= tol:
        # Whatever the terms, a multiplier and its distance may not both exceed about √tol.
        both = highest(np.minimum(np.abs(slope) / gradient_size, distances / reach) * near)
        complementarity = max(complementarity, (2 * both) ** 2)
    return Assessment(x, y, slope * near, objective, violation, infeasibility, stationarity, complementarity)


def _row_complementarity(
    problem: Problem, rows: Vector, y: Vector, sizes: Vector, gradient_size: float
) -> tuple[Vector, float, float]:
    """y without the entries that point at an absent side, its largest error, and its share of the gap."""
    distances = np.abs(rows - np.where(y > 0, problem.row_lower, problem.row_upper))
    sideless = np.isinf(distances)
    if np.count_nonzero(sideless):
        y, distances[sideless] = np.where(sideless, 0.0, y), 0.0
    products = np.abs(y) * np.maximum(distances - _ROUNDING * sizes, 0.0)
    errors = np.minimum(products / gradient_size, distances) / np.maximum(1.0, np.abs(rows))
    errors[problem.equalities] = 0.0
    return y, highest(errors), float(np.add.reduce(products))


def row_scales(x: Vector, rows: Vector, jacobian: SparseMatrix, tol: float) -> tuple[Vector, Vector]:
    """The size of each row's largest term, and the scale that its violation is measured against."""
    pattern = jacobian.pattern
    sizes = np.maximum(np.abs(rows), pattern.row_maxima(jacobian.values * x[pattern.columns]))
    return sizes, np.maximum(np.minimum(np.maximum(sizes, 1.0), _LARGEST_EXCUSE), _ROUNDING / tol * sizes)


def _assess_pairs(problem: Problem, x: Vector, y: Vector, tol: float, with_curvature: bool) -> Assessment:
    """A square system needs a small natural residual. With an objective, x must also be a stationary point
    of the branch that it lies on."""
    objective, rows = problem.functions.values(x)
    residuals = np.abs(natural_residuals(problem, x, rows))
    violation = largest(problem.violation(rows))
    if not problem.has_objective:
        zeros = np.zeros(problem.m), np.zeros(problem.n)
        return Assessment(x, *zeros, objective, violation, violation, 0.0, largest(residuals))
    branch = branch_problem(problem, nearest_branch(problem, x, rows))
    # Where both halves of a pair vanish, y may come from either branch.
    vanishing = problem.pairs.rows[np.abs(rows[problem.pairs.rows]) <= tol]
    branch.row_lower[vanishing] = branch.row_upper[vanishing] = 0.0
    variables = problem.pairs.variables
    at_bound = variables[np.minimum(x - problem.lower, problem.upper - x)[variables] <= tol]
    branch.lower[at_bound] = branch.upper[at_bound] = x[at_bound]
    point = assess(branch, x, y, tol, with_curvature)
    scales = row_scales(x, rows, problem.functions.derivatives(x)[1], tol)[1][problem.pairs.rows]
    infeasibility = max(point.infeasibility, largest(residuals / scales))
    return replace(point, violation=max(violation, largest(residuals)), infeasibility=infeasibility)


def _curvature_terms(problem: Problem, x: Vector, y: Vector) -> Vector:
    """|H||x|, which bounds how the gradient of the Lagrangian answers to relative changes in x."""
    try:
        hessian: SparseMatrix = problem.functions.hessian(x, 1.0, -y)
    except EvaluationError:
        return np.zeros(problem.n)
    return hessian.absolute().symmetric_dot(np.abs(x))
