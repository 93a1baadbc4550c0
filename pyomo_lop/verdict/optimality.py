"""The one test of a point, on the user's own problem.

A residual is a sum of terms, and is small if it is small beside them. That ratio has no unit.
`feasibility.py` takes it for the rows, and `gains.py` for the gradient of the Lagrangian. Where the
terms themselves vanish, both fall back on the units that `problem/units.py` finds in the problem's data.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Vector, highest
from pyomo_lop.problem.model import Problem
from pyomo_lop.problem.mpec import branch_problem, nearest_branch
from pyomo_lop.problem.units import Units
from pyomo_lop.verdict.feasibility import Feasibility
from pyomo_lop.verdict.gains import Stationarity
from pyomo_lop.verdict.scales import credited


class Assessment(NamedTuple):
    x: Vector
    y: Vector
    z: Vector
    objective: float
    violation: float
    """The largest violation of a row, in the row's unit. Unlike `infeasibility` it can compare two points."""
    infeasibility: float
    stationarity: float
    complementarity: float
    objective_scale: float = 1.0
    """Changes of the objective are measured against this."""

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


class OptimalityTest:
    def __init__(self, problem: Problem, units: Units, tol: float, constr_viol_tol: float) -> None:
        self.problem, self.units, self.tol = problem, units, tol
        self._largest_scale = constr_viol_tol / tol
        self._feasibility = Feasibility(problem, units, tol, constr_viol_tol)
        self._stationarity = Stationarity(problem, units, tol)

    def assess(self, x: Vector, y: Vector, with_curvature: bool = False) -> Assessment:
        """The errors at x, which lies within the bounds, with row multipliers y.

        `with_curvature` looks at the Hessian, to count the terms inside the gradients too.
        """
        problem = self.problem
        objective, rows = problem.functions.values(x)
        sizes, violation, infeasibility, pair_error = rows, 0.0, 0.0, 0.0
        if problem.m:
            sizes = self.row_sizes(x, rows)
            violations, errors = self._violations(x, rows, sizes)
            if problem.pairs:
                pair_error = highest(self._pair_errors(x, rows, sizes))
                violations[problem.pairs.rows] = np.abs(natural_residuals(problem, x, rows))
            violation, infeasibility = highest(violations / self.units.rows), highest(errors)
        if not problem.has_objective or not problem.n:
            zeros = np.zeros(problem.m), np.zeros(problem.n)
            return Assessment(x, *zeros, objective, violation, infeasibility, 0.0, pair_error)
        limited = self._branch(x, rows, sizes) if problem.pairs else problem
        y, z, *errors_and_scale = self._stationarity.gains(limited, x, y, sizes, with_curvature)
        return Assessment(x, y, z, objective, violation, max(infeasibility, pair_error), *errors_and_scale)

    def reach(self, x: Vector) -> Vector:
        """How far it makes sense to move each variable: by its value or its unit."""
        return np.maximum(np.abs(x), self.units.variables)

    def row_sizes(self, x: Vector, rows: Vector) -> Vector:
        """The largest term of each row, or its value."""
        return self._feasibility.sizes(x, rows)

    def row_errors(self, x: Vector) -> Vector:
        """The relative violation of each row, or of its pair."""
        problem = self.problem
        rows = problem.functions.values(x)[1]
        sizes = self.row_sizes(x, rows)
        errors = self._violations(x, rows, sizes)[1]
        if problem.pairs:
            errors[problem.pairs.rows] = self._pair_errors(x, rows, sizes)
        return errors

    def _violations(self, x: Vector, rows: Vector, sizes: Vector) -> tuple[Vector, Vector]:
        """Absolute and relative."""
        nearest = np.minimum(np.maximum(rows, self.problem.row_lower), self.problem.row_upper)
        violations = np.abs(rows - nearest)
        return violations, self._feasibility.errors(x, sizes, violations, nearest == 0)

    def _pair_errors(self, x: Vector, rows: Vector, sizes: Vector) -> Vector:
        """The error of F = 0, or that of the variable being at the bound that F points at, if it is less."""
        problem, variables = self.problem, self.problem.pairs.variables
        paired = problem.pairs.rows
        bounds = np.where(rows[paired] > 0, problem.lower[variables], problem.upper[variables])
        of_variables = np.abs(x[variables] - bounds) / self._variable_scales(x)[variables]
        # Where the variable is at its bound, F may be far from zero without being wrong.
        distances = np.zeros(problem.m)
        distances[paired] = np.abs(rows[paired]) * (of_variables > self.tol)
        return np.minimum(self._feasibility.errors(x, sizes, distances, True)[paired], of_variables)

    def _variable_scales(self, x: Vector) -> Vector:
        return np.minimum(credited(self.reach(x), 1 / self.units.declared.variables), self._largest_scale)

    def _branch(self, x: Vector, rows: Vector, sizes: Vector) -> Problem:
        """The branch that x lies on. Where both halves of a pair vanish, y may come from either side."""
        problem, pairs = self.problem, self.problem.pairs
        branch = branch_problem(problem, nearest_branch(problem, x, rows))
        vanishes = (np.abs(rows) <= self.tol * np.maximum(sizes, self.units.rows))[pairs.rows]
        branch.row_lower[pairs.rows[vanishes]] = branch.row_upper[pairs.rows[vanishes]] = 0.0
        is_at_bound = np.minimum(x - problem.lower, problem.upper - x) <= self.tol * self._variable_scales(x)
        at_bound = pairs.variables[is_at_bound[pairs.variables]]
        branch.lower[at_bound] = branch.upper[at_bound] = x[at_bound]
        return branch
