"""The one test of a point, on the user's own problem.

Every error is relative to the size of the terms that make it up at that point, never to anything at the
start. docs/statuses.md gives the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_lop.arrays import EPSILON, SparseMatrix, Vector, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem
from pyomo_lop.problem.mpec import branch_problem, nearest_branch

# Large terms excuse a residual by at most this factor, beyond their rounding error. Otherwise diverging
# variables would look feasible, and diverging multipliers stationary.
_LARGEST_EXCUSE = 1e3
# The stationarity residual, relative to the whole gradient, that nothing excuses.
_INEXCUSABLE = 2e-5
_ROUNDING = 50 * EPSILON
# The estimated relative error of the objective may be this multiple of the tolerance: it is a sum.
_GAP_ALLOWANCE = 100.0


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
        return max(self.infeasibility, self.stationarity, self.complementarity)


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
    violations = np.abs(problem.violation(rows))
    sizes, scales = row_scales(x, rows, jacobian, tol)
    feasibility = largest(violations), largest(violations / scales)
    if not problem.has_objective:
        return Assessment(x, np.zeros(problem.m), np.zeros(problem.n), objective, *feasibility, 0.0, 0.0)

    # A multiplier belongs to the side its sign points at. Without such a side it is dropped.
    row_distances = np.abs(rows - np.where(y > 0, problem.row_lower, problem.row_upper))
    sideless = np.isinf(row_distances)
    y, row_distances[sideless] = np.where(sideless, 0.0, y), 0.0
    row_products = np.abs(y) * np.maximum(row_distances - _ROUNDING * sizes, 0.0)

    # What the rows leave of the gradient is a bound multiplier if a bound is near, and else a residual.
    slope = gradient - jacobian.transpose_dot(y)
    reach = np.maximum(1.0, np.abs(x))
    distances = np.minimum(np.abs(x - np.where(slope > 0, problem.lower, problem.upper)), reach)
    near = distances < reach
    gradient_size = max(1.0, largest(gradient))
    terms = np.abs(gradient) + jacobian.absolute().transpose_dot(np.abs(y))
    if with_curvature:
        terms += _curvature_terms(problem, x, y)
    noise = _ROUNDING * terms
    inexcusable = _INEXCUSABLE * gradient_size
    products = np.maximum(np.abs(slope) - np.minimum(noise, inexcusable), 0.0)
    products *= np.maximum(distances - EPSILON * np.abs(x), 0.0)
    scales = np.minimum(
        np.minimum(terms, _LARGEST_EXCUSE * gradient_size), max(gradient_size, inexcusable / tol)
    )
    errors = np.minimum(products / np.maximum(scales, 1.0), distances) / reach

    gap = (products.sum() + row_products.sum()) / (_GAP_ALLOWANCE * max(1.0, abs(objective)))
    row_errors = np.minimum(row_products / gradient_size, row_distances) / np.maximum(1.0, np.abs(rows))
    complementarity = max(largest(errors * near), largest(row_errors * ~problem.equalities), float(gap))
    return Assessment(x, y, slope * near, objective, *feasibility, largest(errors * ~near), complementarity)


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
