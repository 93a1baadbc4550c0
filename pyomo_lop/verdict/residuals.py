"""What to tell the user about a point that is no solution."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import EPSILON, Vector
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem
from pyomo_lop.verdict.optimality import natural_residuals

_MOST_NAMED = 3
_ROUNDING = 4 * EPSILON


def worst_conditions(problem: Problem, x: Vector, tol: float) -> str:
    """The pairs and unpaired rows that miss `tol` by most."""
    rows = problem.functions.values(x)[1]
    errors, names = _row_errors(problem, x), problem.names
    partners = np.full(problem.m, -1)
    partners[problem.pairs.rows] = problem.pairs.variables

    def describe(row: int) -> str:
        if (variable := int(partners[row])) < 0:
            return f"{names.row(row)} (violated by {errors[row]:.2g})"
        return (
            f"{names.row(row)} = {rows[row]:.3g} against {names.variable(variable)} = {x[variable]:.3g}"
            f" (residual {errors[row]:.2g})"
        )

    worst = np.argsort(-errors, kind="stable")[:_MOST_NAMED]
    return "; ".join(describe(int(row)) for row in worst if errors[row] > tol)


def is_rounding_error(problem: Problem, x: Vector, tol: float) -> bool:
    """Whether every error above `tol` is as small as the rounding error of its row's terms."""
    errors = _row_errors(problem, x)
    try:
        terms = problem.functions.derivatives(x)[1].absolute().dot(np.abs(x))
    except EvaluationError:
        return False
    return bool((errors <= np.maximum(tol, _ROUNDING * terms)).all())


def _row_errors(problem: Problem, x: Vector) -> Vector:
    rows = problem.functions.values(x)[1]
    errors = np.abs(problem.violation(rows))
    errors[problem.pairs.rows] = np.abs(natural_residuals(problem, x, rows))
    return errors
