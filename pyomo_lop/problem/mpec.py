"""The branches of a problem with pairs: the ordinary problems of which its feasible set is the union."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pyomo_lop.arrays import Vector
from pyomo_lop.problem.model import Pairs, Problem

Branch = NDArray[np.int_]
"""For each pair: 1 if its variable is at the lower bound, −1 at the upper bound, 0 if its row is zero."""


def nearest_branch(problem: Problem, x: Vector, rows: Vector) -> Branch:
    variables = problem.pairs.variables
    shifted = x[variables] - rows[problem.pairs.rows]
    return (shifted <= problem.lower[variables]).astype(int) - (shifted > problem.upper[variables])


def branch_problem(problem: Problem, branch: Branch) -> Problem:
    """The smooth piece of the feasible set on which each pair holds in the given way."""
    variables, rows = problem.pairs.variables, problem.pairs.rows
    low, high = problem.lower[variables], problem.upper[variables]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[variables], upper[variables] = np.where(branch < 0, high, low), np.where(branch > 0, low, high)
    row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
    row_lower[rows] = np.where((branch < 0) | (low == high), -np.inf, 0.0)
    row_upper[rows] = np.where((branch > 0) | (low == high), np.inf, 0.0)
    return replace(problem, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper, pairs=Pairs())
