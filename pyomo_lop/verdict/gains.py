"""How much the objective could still gain, to first order and with no unit.

With the slopes s = ∇f − Jᵀy, a variable gains |sⱼ| times the distance that it can go: to the bound that sⱼ
points at, or by its reach, which is its value or its unit. A row gains |yᵢ| times its distance from its
limit. Each gain is measured against the same product for its own terms, so a huge term elsewhere hides
nothing. The sum of the gains, the gap, is measured against the objective.

Terms that vanish. At an unconstrained minimum, or where y = 0, a slope is all of its terms however near the
point is. So a gain also counts as none when it is small beside the objective's scale.

Terms that grow. Diverging multipliers would make any slope look small. So no terms excuse more than a small
share of the gradient.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import EPSILON, Vector, dot, highest, irregular
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem
from pyomo_lop.problem.units import Units
from pyomo_lop.verdict.differences import hessian_product
from pyomo_lop.verdict.scales import CREDIT, HIDDEN_ROUNDING, ROUNDING, TINY

# Large multipliers never excuse a slope that is visible beside the objective's.
_LARGEST_SHARE_OF_GRADIENT = 1e-5
# Where rounding could hide more than this share of the objective's variation, the minimum is not known.
_LARGEST_ROUNDED_GAIN = 1e-8
# The gap is a sum, so it gets the room of the root of its number of terms, up to this.
_MOST_ROOM = 100.0


class Gains(NamedTuple):
    y: Vector
    """Without the entries that point at an absent side."""
    z: Vector
    stationarity: float
    """The largest error of a variable with no bound within reach."""
    complementarity: float
    """That of the other variables, of the rows, and of the gap."""
    objective_scale: float


class Stationarity:
    def __init__(self, problem: Problem, units: Units, tol: float) -> None:
        self._units, self._tol = units, tol
        # Fixed variables are data. They would lend the others a scale that is not theirs.
        self._is_movable = 1.0 * (problem.lower < problem.upper)
        self._room = min(_MOST_ROOM, math.sqrt(problem.n + problem.m))

    def gains(self, problem: Problem, x: Vector, y: Vector, row_sizes: Vector, with_curvature: bool) -> Gains:
        """`problem` gives the limits, which differ from branch to branch of a problem with pairs."""
        units, magnitudes = self._units, np.abs(x)
        objective, rows = problem.functions.values(x)
        gradient, jacobian = problem.functions.derivatives(x)
        reach, horizons = np.maximum(magnitudes, units.variables), np.maximum(magnitudes, units.horizons)
        slopes, terms = gradient, np.abs(gradient) * self._is_movable
        scale = self._objective_scale(
            objective, highest(terms * magnitudes), highest(reach / units.variables)
        )
        steepest = max(scale, highest(terms * reach))
        row_error = gap = 0.0
        if problem.m:
            y, row_error, gap = _row_gains(problem, rows, y, row_sizes, scale)
            slopes = gradient - jacobian.transpose_dot(y)
            terms = terms + jacobian.absolute().transpose_dot(np.abs(y))
        rounding = ROUNDING * terms
        if with_curvature:
            # |H||x| are the terms inside the gradient, and curvature shortens the distance that pays.
            hidden, curvatures = _curvature(problem, x, y, magnitudes * self._is_movable)
            terms, rounding = terms + hidden, rounding + HIDDEN_ROUNDING * hidden
            limits = np.maximum(magnitudes, np.sqrt(steepest / np.maximum(curvatures, TINY)))
            reach, horizons = np.minimum(reach, limits), np.minimum(horizons, limits)

        excusable = _LARGEST_SHARE_OF_GRADIENT / reach
        rounding = np.minimum(rounding, _LARGEST_ROUNDED_GAIN * max(steepest, units.objective) / reach)
        terms = np.minimum(terms, excusable * (steepest / min(self._tol, _LARGEST_SHARE_OF_GRADIENT)))
        residuals = np.maximum(np.abs(slopes) - rounding, 0.0)
        to_bounds = np.abs(x - np.where(slopes > 0, problem.lower, problem.upper))
        distances = np.maximum(np.minimum(to_bounds, horizons) - EPSILON * magnitudes, 0.0)
        errors = residuals * distances / np.maximum(terms * np.maximum(reach, distances), scale)
        gap = (gap + dot(residuals, np.minimum(distances, reach))) / (self._room * max(scale, abs(objective)))

        # Where a bound is within reach, the slope is its multiplier.
        is_near = to_bounds < horizons
        of_bounds = errors * is_near
        complementarity = max(gap, highest(of_bounds), row_error)
        return Gains(y, slopes * is_near, highest(errors - of_bounds), complementarity, scale)

    def _objective_scale(self, objective: float, largest_term: float, growth: float) -> float:
        """Its largest term or its value, though a value beyond its variation may be a constant.

        Where both vanish, a share of the variation at the start stands in. That says less and less once a
        variable has grown far beyond its unit.
        """
        variation, own = self._units.objective, 1 / self._units.declared.objective
        size = max(largest_term, min(abs(objective), variation))
        floor = CREDIT * min(variation, own) * min(1.0, 1 / (CREDIT * growth)) ** 2
        return max(min(size, max(own, CREDIT * size)), floor)


def _row_gains(
    problem: Problem, rows: Vector, y: Vector, sizes: Vector, scale: float
) -> tuple[Vector, float, float]:
    """y without the entries that point at an absent side, the largest error, and the sum of the gains."""
    distances = np.abs(rows - np.where(y > 0, problem.row_lower, problem.row_upper))
    sideless = np.isinf(distances)
    if np.count_nonzero(sideless):
        y, distances[sideless] = np.where(sideless, 0.0, y), 0.0
    multipliers = np.abs(y)
    gains = multipliers * np.maximum(distances - ROUNDING * sizes, 0.0)
    errors = gains / np.maximum(multipliers * sizes, scale)
    errors[problem.equalities] = 0.0
    return y, highest(errors), float(np.add.reduce(gains))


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
