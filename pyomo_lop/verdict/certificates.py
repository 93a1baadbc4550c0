"""Whether multipliers y prove that the rows cannot be met.

Give yᵢ the sign of the limit that row i presses on. Every feasible point has φ = Σ yᵢ·(limitᵢ − cᵢ) ≤ 0. If
φ(x) is positive, and the variables cannot take it to zero within their bounds, there is no such point.

With linear rows, variable j can lower φ by wⱼ = (Jᵀy)ⱼ times its distance from a bound, so this is Farkas's
lemma. With others it holds near x, where curvature limits that gain to wⱼ²/φⱼⱼ. A slope that is merely small
proves nothing, since its variable may be in small units: its terms must cancel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Vector, dot, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem
from pyomo_lop.verdict.differences import hessian_product
from pyomo_lop.verdict.optimality import ROUNDING, OptimalityTest

# Multipliers below each of these shares of the largest are tried as zeros. Any y that passes is a proof.
_DROPPED_SHARES = (1e-5, 1e-9, 1e-13, 0.0)
# Linear terms cancel to rounding. Nonlinear ones do so only as well as the violation was minimised.
_CANCELLED, _LOCALLY_CANCELLED = 1e-12, 1e-6
# A linear model of curved rows is not exact, so it must fall short by a wide margin.
_LOCAL_GAIN = 1e-4


class Certificate(NamedTuple):
    x: Vector
    y: Vector
    is_conclusive: bool
    """All its rows are linear. Otherwise it only shows a stationary point of the violation."""


def certify_infeasibility(test: OptimalityTest, x: Vector, y: Vector) -> Certificate | None:
    problem = test.problem
    rows, jacobian = problem.functions.values(x)[1], problem.functions.derivatives(x)[1]
    limits = np.where(y > 0, problem.row_lower, problem.row_upper)
    y, limits = np.where(np.isinf(limits), 0.0, (y, limits))
    pattern, terms = jacobian.pattern, test.row_sizes(x, rows)
    forces = np.abs(y) * np.maximum(
        pattern.row_maxima(jacobian.values * test.reach(x)[pattern.columns]), np.abs(limits - rows)
    )
    for share in _DROPPED_SHARES:
        kept = y * (forces > share * largest(forces))
        shortfall = dot(kept, limits - rows) - ROUNDING * dot(np.abs(kept), terms)
        is_linear = bool(problem.linear_rows[kept != 0].all())
        slopes = jacobian.transpose_dot(kept)
        slope_terms = jacobian.absolute().transpose_dot(np.abs(kept))
        moving = np.abs(slopes) > (_CANCELLED if is_linear else _LOCALLY_CANCELLED) * slope_terms
        reaches = np.where(slopes > 0, problem.upper - x, x - problem.lower)[moving]
        slopes = np.abs(slopes[moving])
        if not is_linear:
            curvatures = _curvatures(problem, x, kept, test.reach(x))[moving]
            reaches = np.minimum(
                reaches, np.divide(slopes, curvatures, out=np.full(slopes.size, np.inf), where=curvatures > 0)
            )
        if dot(slopes, reaches) < (1.0 if is_linear else _LOCAL_GAIN) * shortfall:
            return Certificate(x, kept, is_linear)
    return None


def _curvatures(problem: Problem, x: Vector, y: Vector, reach: Vector) -> Vector:
    """The diagonal of φ's Hessian, or without that, the change of each slope along the variables' reach."""
    try:
        if problem.has_hessian:
            return problem.functions.hessian(x, 0.0, -y).diagonal()
        of_objective = hessian_product(problem, x, np.zeros(problem.m), reach)
        return (hessian_product(problem, x, y, reach) - of_objective) / reach
    except EvaluationError:
        return np.zeros(problem.n)
