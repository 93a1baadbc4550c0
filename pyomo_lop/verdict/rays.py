"""Evidence that a problem is unbounded, sooner than the iterates would get to infinity."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lop.arrays import Vector, dot, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.verdict.optimality import Assessment, OptimalityTest

# Sizes are in the units of the variables and the objective.
_INFINITE, _RUNAWAY = 1e20, 1e50
# The ray of the latest step is probed whenever the iterates have grown by this factor, from this size on.
_GROWTH, _FIRST_PROBE = 4.0, 1e7
# A ray must be feasible to rounding, and its fall must not be bought with violations.
_ROUNDING, _LARGEST_GAIN = 1e-13, 1e-3


class Divergence:
    """Follows the iterates of one attempt."""

    def __init__(self, test: OptimalityTest) -> None:
        self._test, self._problem, self._units = test, test.problem, test.units
        self._previous: Assessment | None = None
        self._next_probe = _FIRST_PROBE

    def is_unbounded(self, point: Assessment, has_met_feasibility: bool) -> bool:
        """Far out, rounding hides any violation, so feasibility must have been seen nearer in."""
        previous, self._previous = self._previous, point
        if previous is None or not has_met_feasibility or self._problem.pairs:
            return False
        if point.objective >= previous.objective:
            return False
        size, step = largest(point.x / self._units.horizons), point.x - previous.x
        is_abyssal = point.objective < -_INFINITE * self._units.objective
        if (size < self._next_probe and not is_abyssal) or not self._is_feasible(point.x, self._test.tol):
            return False
        if self._gains_from_violation(point):
            return False
        if is_abyssal and (size >= _INFINITE or self._falls_to_overflow(point.x, step)):
            return True
        self._next_probe = _GROWTH * size
        return self._is_unbounded_ray(point.x, step)

    def runaway(self, point: Assessment) -> str | None:
        """Which variable has grown beyond all meaning, if any."""
        sizes = np.abs(point.x) / self._units.horizons
        if largest(sizes) <= _RUNAWAY:
            return None
        return f"the iterates diverge: {self._problem.names.variable(int(sizes.argmax()))} runs away"

    def _gains_from_violation(self, point: Assessment) -> bool:
        """Far out, the whole fall can come from a tolerated violation, as that of -a²b does under b = 0."""
        violations = self._problem.violation(self._problem.functions.values(point.x)[1])
        return dot(np.abs(point.y), np.abs(violations)) > _LARGEST_GAIN * abs(point.objective)

    def _is_unbounded_ray(self, x: Vector, step: Vector) -> bool:
        """Whether the ray stays feasible and the objective falls unabated, tenfold by tenfold to 1e20."""
        problem, units = self._problem, self._units.horizons
        if not (size := largest(step / units)):
            return False
        direction = np.where(np.abs(step) > self._test.tol * size * units, step, 0.0) / size
        distance, last_fall = max(1.0, largest(x / units)), 0.0
        objective = problem.functions.values(x)[0]
        for decade in range(1, max(3, math.ceil(math.log10(_INFINITE / distance))) + 1):
            far = problem.clip(x + (10.0**decade - 1) * distance * direction)
            try:
                fall = objective - problem.functions.values(far)[0]
            except EvaluationError:
                return False
            if fall <= 0.9 * last_fall or not self._is_feasible(far, _ROUNDING):
                return False
            objective, last_fall = objective - fall, fall
        return True

    def _falls_to_overflow(self, x: Vector, step: Vector) -> bool:
        """Whether the objective falls along the ray until it is no number, as at a pole."""
        problem = self._problem
        objective = problem.functions.values(x)[0]
        for doubling in range(60):
            far = problem.clip(x + 2.0**doubling * step)
            try:
                lower = problem.functions.values(far)[0]
            except EvaluationError:
                return self._meets_linear_rows(x, far)
            if lower >= objective or not self._is_feasible(far, self._test.tol):
                return False
            objective = lower
        return False

    def _meets_linear_rows(self, x: Vector, far: Vector) -> bool:
        """Where nothing can be evaluated, the rows are judged by their linearisation at x."""
        problem = self._problem
        rows, jacobian = problem.functions.values(x)[1], problem.functions.derivatives(x)[1]
        violations = np.abs(problem.violation(rows + jacobian.dot(far - x)))
        return bool((violations <= 1e-6 * jacobian.absolute().dot(np.abs(far) + np.abs(x))).all())

    def _is_feasible(self, x: Vector, tol: float) -> bool:
        """Relative to each row's terms, however large they are."""
        rows = self._problem.functions.values(x)[1]
        allowed = np.maximum(tol * self._test.row_sizes(x, rows), 1e-8 * self._units.rows)
        return bool((np.abs(self._problem.violation(rows)) <= allowed).all())
