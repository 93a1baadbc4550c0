"""Evidence that a problem is unbounded, sooner than the iterates would get to infinity."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lop.arrays import Vector, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem
from pyomo_lop.verdict.optimality import Assessment, row_scales

_INFINITE = 1e20
# The ray of the latest step is probed whenever the iterates have grown by this factor, from this size on.
_GROWTH, _FIRST_PROBE = 4.0, 1e7


class Divergence:
    """Watches the iterates of one attempt."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem, self._tol = problem, tol
        self._previous: Assessment | None = None
        self._next_probe = _FIRST_PROBE

    def is_unbounded(self, point: Assessment, has_met_feasibility: bool) -> bool:
        """Far out, rounding hides any violation, so feasibility must have been seen nearer in."""
        previous, self._previous = self._previous, point
        if previous is None or not has_met_feasibility or self._problem.pairs:
            return False
        if point.objective >= previous.objective:
            return False
        if point.objective < -_INFINITE:
            return _is_feasible(self._problem, point.x, self._tol)
        size = largest(point.x)
        if size < self._next_probe or not _is_feasible(self._problem, point.x, self._tol):
            return False
        self._next_probe = _GROWTH * size
        return _is_unbounded_ray(self._problem, point.x, point.x - previous.x, self._tol)


def _is_unbounded_ray(problem: Problem, x: Vector, direction: Vector, tol: float) -> bool:
    """Whether, at every tenfold distance up to 1e20, the ray is feasible and the objective falls unabated."""
    size = largest(direction)
    if not size:
        return False
    direction = np.where(np.abs(direction) > tol * size, direction, 0.0) / size
    distance, last_fall = max(1.0, largest(x)), 0.0
    objective = problem.functions.values(x)[0]
    for decade in range(1, max(3, math.ceil(math.log10(_INFINITE / distance))) + 1):
        far = problem.clip(x + (10.0**decade - 1) * distance * direction)
        try:
            fall = objective - problem.functions.values(far)[0]
            if fall <= 0.9 * last_fall or not _is_feasible(problem, far, 1e-13):
                return False
        except EvaluationError:
            return False
        objective, last_fall = objective - fall, fall
    return True


def _is_feasible(problem: Problem, x: Vector, tol: float) -> bool:
    """Relative to each row's terms, however large they are."""
    rows = problem.functions.values(x)[1]
    sizes = row_scales(x, rows, problem.functions.derivatives(x)[1], tol)[0]
    return bool((np.abs(problem.violation(rows)) <= np.maximum(tol * sizes, 1e-8)).all())
