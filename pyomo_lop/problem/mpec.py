"""The ordinary nonlinear programs that stand in for one with complementarity pairs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pyomo_lop.arrays import Vector
from pyomo_lop.problem.augmented import AugmentedFunctions, Products, Slacks
from pyomo_lop.problem.model import Names, Pairs, Problem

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


def relaxed_problem(problem: Problem) -> Problem:
    """Each paired row becomes F − s⁺ + s⁻ = 0, with s ≥ 0, (x − l)·s⁺ ≤ 0 and (u − x)·s⁻ ≤ 0.

    The slacks follow the original variables and the products the original rows.
    """
    variables, rows = problem.pairs.variables, problem.pairs.rows
    low, high = problem.lower[variables], problem.upper[variables]
    limits = np.column_stack([low, high])
    pair, is_upper = np.nonzero(np.isfinite(limits) & (low < high)[:, None])
    signs, zeros = np.where(is_upper, -1.0, 1.0), np.zeros(pair.size)
    slacks, products = (
        Slacks(rows[pair], -signs, zeros),
        Products(variables[pair], limits[pair, is_upper], signs),
    )
    equations = branch_problem(problem, np.zeros(rows.size, int))

    def variable_name(j: int) -> str:
        return (
            problem.names.variable(j) if j < problem.n else f"|{row_name(int(slacks.rows[j - problem.n]))}|"
        )

    def row_name(i: int) -> str:
        if i < problem.m:
            return problem.names.row(i)
        return f"the complementarity of {row_name(int(slacks.rows[i - problem.m]))}"

    return Problem(
        functions=AugmentedFunctions(problem.functions, 1.0, slacks, products),
        start=np.concatenate([problem.start, zeros + 1]),
        lower=np.concatenate([problem.lower, zeros]),
        upper=np.concatenate([problem.upper, zeros + np.inf]),
        row_lower=np.concatenate([equations.row_lower, zeros - np.inf]),
        row_upper=np.concatenate([equations.row_upper, zeros]),
        linear_rows=np.concatenate([problem.linear_rows, np.zeros(pair.size, bool)]),
        has_objective=problem.has_objective,
        maximise=problem.maximise,
        names=Names(variable_name, row_name),
    )
