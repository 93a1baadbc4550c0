"""The one test of a point, on the user's own problem.

A residual is a sum of terms, and is small if it is small beside them. That ratio has no unit:

    row i        its violation, beside its largest term |Jᵢⱼ·xⱼ|
    variable j   sⱼ = (∇f − Jᵀy)ⱼ times the distance that xⱼ could go, beside the same product for its terms
    multiplier   yᵢ times the row's distance from its limit

The last two are what the objective could still gain. Three things need more than that ratio.

Terms that vanish. Where the solution is x = 0 or y = 0, a residual is all of its terms however near the point
is. So a variable counts as zero when it is small beside its unit (`problem/units.py`), and a gain counts as
none when it is small beside the objective's scale.

Terms that cancel. Diverging variables would look feasible, and diverging multipliers stationary. So a size
beyond the user's unit is credited only in part, and no terms excuse more than a small share of the gradient.

Rounding. No point can do better than a few machine epsilons of the terms, so that much is free.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import EPSILON, Mask, Vector, dot, highest, irregular, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem
from pyomo_lop.problem.mpec import branch_problem, nearest_branch
from pyomo_lop.problem.units import Units
from pyomo_lop.verdict.differences import hessian_product

_CREDIT = 1e-3
_LARGEST_ROW_SHARE, _LARGEST_GRADIENT_SHARE = 1e-4, 1e-5
ROUNDING = 50 * EPSILON
# Terms that cancel inside a function are only estimated, and may have lost digits already.
_HIDDEN_ROUNDING = 1e-12
_NEARBY = 10.0
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Assessment:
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


class RowSizes(NamedTuple):
    terms: Vector
    """The largest term of each row, or its value."""
    full: Vector
    """What that term would be if its variable were as large as its unit, but no more than the row's unit."""


def credited(size: Vector | float, unit: Vector | float) -> Vector:
    """All of a size up to the user's unit, and beyond that the unit or a thousandth of the size."""
    return np.minimum(size, np.maximum(unit, _CREDIT * size))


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
        self._largest_row_scales = _LARGEST_ROW_SHARE / tol * units.rows
        self._own_rows, self._own_variables = 1 / units.declared.rows, 1 / units.declared.variables
        self._own_objective = 1 / units.declared.objective
        # Fixed variables are data. They would lend the others a scale that is not theirs.
        self._movable = problem.lower < problem.upper
        pattern = problem.functions.jacobian_pattern
        self._entry_sizes = (
            (credited(units.variables, self._own_variables) * self._movable)[pattern.columns],
            credited(units.rows, self._own_rows)[pattern.rows],
            # A value that its declared unit would round away is zero, whatever the data say.
            (EPSILON / tol * self._own_variables * self._movable)[pattern.columns],
        )

    def assess(self, x: Vector, y: Vector, with_curvature: bool = False) -> Assessment:
        """The errors at x, which lies within the bounds, with row multipliers y.

        `with_curvature` looks at the Hessian, to count the rounding of the terms inside the gradients too.
        """
        if self.problem.pairs:
            return self._assess_pairs(x, y, with_curvature)
        return self._assess(self.problem, x, y, with_curvature)

    def reach(self, x: Vector) -> Vector:
        """How far it makes sense to move each variable: by its value or its unit."""
        return np.maximum(np.abs(x), self.units.variables)

    def row_errors(self, x: Vector) -> Vector:
        """The relative violation of each row, or of its pair."""
        problem = self.problem
        rows = problem.functions.values(x)[1]
        sizes = self.row_sizes(x, rows)
        errors = self._feasibility(problem, x, rows, sizes)[1]
        if problem.pairs:
            errors[problem.pairs.rows] = np.minimum(*self._halves(x, rows, sizes))
        return errors

    def row_sizes(self, x: Vector, rows: Vector) -> RowSizes:
        try:
            jacobian = self.problem.functions.derivatives(x)[1]
        except EvaluationError:  # √x solves its pair at 0, where it has no slope.
            return RowSizes(np.maximum(np.abs(rows), self.units.rows), self.units.rows)
        pattern, slopes, magnitudes = jacobian.pattern, jacobian.absolute().values, np.abs(x)
        terms = slopes * magnitudes[pattern.columns]
        largest_terms = pattern.row_maxima(terms)
        is_leading = terms + terms >= np.minimum(largest_terms, np.abs(rows))[pattern.rows]
        full = pattern.row_maxima(self._unit_terms(slopes) * is_leading)
        return RowSizes(np.maximum(largest_terms, np.abs(rows)), full)

    def _unit_terms(self, slopes: Vector) -> Vector:
        """The terms if each variable were of the size beside which it can count as zero."""
        natural, least_row_sizes, declared = self._entry_sizes
        return np.maximum(np.minimum(slopes * natural, least_row_sizes), slopes * declared)

    def _relative(self, distances: Vector, sizes: RowSizes, is_from_zero: Mask | bool) -> Vector:
        """The errors of rows that are this far from where they should be."""
        excess = np.maximum(distances - ROUNDING * np.maximum(*sizes), 0.0)
        scales = credited(np.maximum(sizes.terms, distances), self._own_rows)
        errors = excess / (np.minimum(scales, self._largest_row_scales) + _TINY)
        # A row that should be zero is so if its leading variable is.
        np.minimum(
            errors,
            sizes.terms / (sizes.full + _TINY),
            out=errors,
            where=is_from_zero,
        )
        return np.maximum(errors, excess / self._largest_scale)

    def _feasibility(
        self, problem: Problem, x: Vector, rows: Vector, sizes: RowSizes
    ) -> tuple[Vector, Vector]:
        """The rows' violations, absolute and relative."""
        nearest = np.minimum(np.maximum(rows, problem.row_lower), problem.row_upper)
        violations = np.abs(rows - nearest)
        errors = self._relative(violations, sizes, nearest == 0)
        if (
            problem.m
            and highest(errors) > self.tol
            and highest(violations / self.units.rows) <= _HIDDEN_ROUNDING
        ):
            rounding = _HIDDEN_ROUNDING * self._terms_with_first_slopes(x) * (nearest == 0)
            errors = self._relative(np.maximum(violations - rounding, 0.0), sizes, nearest == 0)
        return violations, errors

    def _terms_with_first_slopes(self, x: Vector) -> Vector:
        """At a multiple root the slopes cancel, and hide the rounded terms. Earlier slopes show them."""
        jacobian, magnitudes = self.units.jacobian, np.abs(x)
        if jacobian is None:
            return np.zeros(self.problem.m)
        # A slope that has faded because its variable has gone far away hides nothing.
        magnitudes *= magnitudes <= _NEARBY * self.reach(self.problem.start)
        return jacobian.pattern.row_maxima(jacobian.values * magnitudes[jacobian.pattern.columns])

    def _assess(self, problem: Problem, x: Vector, y: Vector, with_curvature: bool) -> Assessment:
        objective, rows = problem.functions.values(x)
        violation = infeasibility = 0.0
        if problem.m:
            sizes = self.row_sizes(x, rows)
            violations, errors = self._feasibility(problem, x, rows, sizes)
            violation, infeasibility = highest(violations / self.units.rows), highest(errors)
        if not problem.has_objective or not problem.n:
            zeros = np.zeros(problem.m), np.zeros(problem.n)
            return Assessment(x, *zeros, objective, violation, infeasibility, 0.0, 0.0)

        gradient, jacobian = problem.functions.derivatives(x)
        slopes, terms, magnitudes = gradient, np.abs(gradient) * self._movable, np.abs(x)
        reach = np.maximum(magnitudes, self.units.variables)
        scale = self._objective_scale(
            objective, highest(terms * magnitudes), highest(reach / self.units.variables)
        )
        steepest = max(scale, highest(terms * reach))
        row_error = gap = 0.0
        if problem.m:
            y, row_error, gap = self._row_complementarity(problem, rows, y, sizes.terms, scale)
            slopes = gradient - jacobian.transpose_dot(y)
            terms = terms + jacobian.absolute().transpose_dot(np.abs(y))
        noise = ROUNDING * terms
        horizons = np.maximum(magnitudes, self.units.horizons)
        if with_curvature:
            # |H||x| are the terms inside the gradient, and curvature shortens the way that pays.
            hidden, curvatures = _curvature(problem, x, y, magnitudes * self._movable)
            terms, noise = terms + hidden, noise + _HIDDEN_ROUNDING * hidden
            limits = np.maximum(magnitudes, np.sqrt(steepest / np.maximum(curvatures, _TINY)))
            reach, horizons = np.minimum(reach, limits), np.minimum(horizons, limits)

        # What the rows leave of the gradient is a bound multiplier if a bound is near, and else a residual.
        distances = np.minimum(np.abs(x - np.where(slopes > 0, problem.lower, problem.upper)), horizons)
        excusable = _LARGEST_GRADIENT_SHARE / reach
        residuals = np.abs(slopes) - np.minimum(noise, excusable * max(steepest, self.units.objective))
        residuals, distances = np.maximum(residuals, 0.0), np.maximum(distances - EPSILON * magnitudes, 0.0)
        terms = np.minimum(terms, excusable * steepest / min(self.tol, _LARGEST_GRADIENT_SHARE))
        errors = residuals * distances / np.maximum(terms * np.maximum(reach, distances), scale)
        is_near = distances < 0.99 * horizons
        bound_errors = errors * is_near

        # The gains add up to an estimate of the objective's error. Being a sum, it gets more room than tol.
        gap += dot(residuals, np.minimum(distances, reach))
        gap /= min(100.0, math.sqrt(problem.n + problem.m)) * max(scale, abs(objective))
        stationarity, complementarity = (
            highest(errors - bound_errors),
            max(gap, highest(bound_errors), row_error),
        )
        return Assessment(
            x, y, slopes * is_near, objective, violation, infeasibility, stationarity, complementarity, scale
        )

    def _objective_scale(self, objective: float, largest_term: float, growth: float) -> float:
        """Its largest term or its value, but a constant term is no evidence, and neither is a zero."""
        variation, own = self.units.objective, self._own_objective
        size = max(largest_term, min(abs(objective), variation))
        return max(
            min(size, max(own, _CREDIT * size)),
            _CREDIT * min(variation, own) * min(1.0, 1 / (_CREDIT * growth)) ** 2,
        )

    def _row_complementarity(
        self, problem: Problem, rows: Vector, y: Vector, sizes: Vector, scale: float
    ) -> tuple[Vector, float, float]:
        """y without the entries that point at an absent side, its largest error, and the sum of its gains."""
        distances = np.abs(rows - np.where(y > 0, problem.row_lower, problem.row_upper))
        sideless = np.isinf(distances)
        if np.count_nonzero(sideless):
            y, distances[sideless] = np.where(sideless, 0.0, y), 0.0
        multipliers = np.abs(y)
        gains = multipliers * np.maximum(distances - ROUNDING * sizes, 0.0)
        errors = gains / np.maximum(multipliers * sizes, scale)
        errors[problem.equalities] = 0.0
        return y, highest(errors), float(np.add.reduce(gains))

    def _halves(self, x: Vector, rows: Vector, sizes: RowSizes) -> tuple[Vector, Vector]:
        """For each pair, the error of F = 0, and that of its variable being at the bound that F points at."""
        problem, variables = self.problem, self.problem.pairs.variables
        of_rows = self._relative(np.abs(rows), sizes, True)[problem.pairs.rows]
        bounds = np.where(rows[problem.pairs.rows] > 0, problem.lower[variables], problem.upper[variables])
        return of_rows, np.abs(x[variables] - bounds) / self._variable_scales(x)[variables]

    def _variable_scales(self, x: Vector) -> Vector:
        return np.minimum(credited(self.reach(x), self._own_variables), self._largest_scale)

    def _assess_pairs(self, x: Vector, y: Vector, with_curvature: bool) -> Assessment:
        """One half of each pair must vanish. With an objective, x must also be stationary on its branch."""
        problem, pairs = self.problem, self.problem.pairs
        objective, rows = problem.functions.values(x)
        sizes = self.row_sizes(x, rows)
        violations, errors = self._feasibility(problem, x, rows, sizes)
        of_rows, of_variables = self._halves(x, rows, sizes)
        pair_error = highest(np.minimum(of_rows, of_variables))
        violations[pairs.rows] = np.abs(natural_residuals(problem, x, rows))
        violation = largest(violations / self.units.rows)
        if not problem.has_objective:
            zeros = np.zeros(problem.m), np.zeros(problem.n)
            return Assessment(x, *zeros, objective, violation, highest(errors), 0.0, pair_error)
        branch = branch_problem(problem, nearest_branch(problem, x, rows))
        # Where both halves of a pair vanish, y may come from either branch.
        vanishing = pairs.rows[
            (of_rows <= self.tol) | (np.abs(rows) <= self.tol * self.units.rows)[pairs.rows]
        ]
        branch.row_lower[vanishing] = branch.row_upper[vanishing] = 0.0
        is_at_bound = np.minimum(x - problem.lower, problem.upper - x) <= self.tol * self._variable_scales(x)
        at_bound = pairs.variables[is_at_bound[pairs.variables]]
        branch.lower[at_bound] = branch.upper[at_bound] = x[at_bound]
        point = self._assess(branch, x, y, with_curvature)
        return replace(point, violation=violation, infeasibility=max(highest(errors), pair_error))


def _curvature(problem: Problem, x: Vector, y: Vector, magnitudes: Vector) -> tuple[Vector, Vector]:
    """|H|·magnitudes and the diagonal of H, or less where they are not known."""
    unknown = np.zeros(problem.n)
    if not problem.has_hessian:
        return np.abs(hessian_product(problem, x, y, magnitudes * irregular(problem.n))), unknown
    try:
        hessian = problem.functions.hessian(x, 1.0, -y)
    except EvaluationError:
        return unknown, unknown
    return hessian.absolute().symmetric_dot(magnitudes), hessian.diagonal()
