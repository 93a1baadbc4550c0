"""The problem of least weighted violation."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.problem.augmented import AugmentedFunctions, Slacks
from pyomo_lop.problem.model import Problem


def elastic_problem(problem: Problem, x: Vector, weights: Vector) -> Problem:
    """Minimise Σ weightsᵢ·(violation of row i) within the bounds, from x. Its first variables are x."""
    below, above = np.flatnonzero(problem.row_lower > -np.inf), np.flatnonzero(problem.row_upper < np.inf)
    rows = np.concatenate([below, above])
    signs = np.concatenate([np.ones(below.size), -np.ones(above.size)])
    violations = problem.violation(problem.functions.values(x)[1])
    return Problem(
        functions=AugmentedFunctions(problem.functions, 0.0, Slacks(rows, signs, weights[rows])),
        start=np.concatenate([x, np.maximum(-signs * violations[rows], 0.0)]),
        lower=np.concatenate([problem.lower, np.zeros(rows.size)]),
        upper=np.concatenate([problem.upper, np.full(rows.size, np.inf)]),
        row_lower=problem.row_lower,
        row_upper=problem.row_upper,
        linear_rows=problem.linear_rows,
    )
