"""The Newton system of a nearly optimal point, with its active bounds and rows held as equations.

It gives the step that makes them hold exactly, and its inertia says whether the point is a minimum.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Mask, SparseMatrix, Vector, dot, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.options import Options
from pyomo_lop.verdict.differences import hessian_product
from pyomo_lop.verdict.optimality import Assessment, OptimalityTest
from pyomo_lop.verdict.scales import ROUNDING

# Where the solution or its multipliers are not unique, these pick the nearest.
_PROXIMITY, _DUAL_PROXIMITY = 1e-9, 1e-13
# The point is nearly optimal, so a guess or a step that does not settle at once seldom will.
_MOST_GUESSES, _MOST_STEPS = 3, 4
# A guess that needs more than this many changes, and this share of all limits, is beyond mending.
_FEW_CHANGES, _SMALL_SHARE = 5, 0.02
# A limit further away than this share of its size is inactive. One is in doubt until force and distance
# differ by the second factor.
_NEAR, _CLEAR = 0.1, 30.0
# Active rows are often dependent, and their regularised step serves as well, since its point is tested.
# Beyond this order an exact one would cost as much as several iterations.
_CHEAP_PIVOTING = 2000
# There both proximities are √ε. If their product is far below ε, static pivots cancel to zero.
_STATIC_PROXIMITY = 1e-8

# Each costs two gradients. Differences are not accurate enough for a smaller residual.
_MOST_CONJUGATE_STEPS, _CONJUGATE_RESIDUAL = 50, 1e-5


class ActiveSet(NamedTuple):
    """Over the variables and then the rows: what is held, and at which limit."""

    is_held: Mask
    limits: Vector


class Margins:
    """How firmly a point rests on each bound and row, over the variables and then the rows, with no unit."""

    def __init__(self, test: OptimalityTest, point: Assessment) -> None:
        problem = test.problem
        rows = problem.functions.values(point.x)[1]
        gradient, jacobian = problem.functions.derivatives(point.x)
        reach, pattern = test.reach(point.x), jacobian.pattern
        row_sizes = pattern.row_maxima(jacobian.values * reach[pattern.columns])
        self.sizes = np.concatenate([reach, np.where(row_sizes > 0, row_sizes, test.units.rows)])
        self.values = np.concatenate([point.x, rows])
        self.lower = np.concatenate([problem.lower, problem.row_lower])
        self.upper = np.concatenate([problem.upper, problem.row_upper])
        self.is_equation = self.lower == self.upper
        above, below = self.values - self.lower, self.upper - self.values
        self.is_lower = above <= below
        self.limits = np.where(self.is_lower, self.lower, self.upper)
        self.distances = np.minimum(above, below) / self.sizes
        """From the nearer limit; negative beyond it."""
        steepest = largest(gradient * reach * ~self.is_equation[: problem.n])
        # The objective's scale errs on the small side, and its steepest term on the large.
        scale = (point.objective_scale * max(steepest, point.objective_scale)) ** 0.5
        multipliers = np.concatenate([gradient - jacobian.transpose_dot(point.y), point.y])
        self.forces = np.where(self.is_lower, multipliers, -multipliers) * self.sizes / scale
        """Towards that limit."""

    @property
    def is_clear(self) -> bool:
        """Whether nearly every limit is plainly active or plainly not."""
        distances, forces = self.distances, self.forces
        is_doubtful = (distances < _NEAR) & (distances < _CLEAR * forces) & (forces < _CLEAR * distances)
        return int(np.count_nonzero(is_doubtful & ~self.is_equation)) <= _FEW_CHANGES

    def active_set(self) -> ActiveSet:
        """Near a solution, either a limit's distance is tiny and it is active, or its force is."""
        return ActiveSet(
            self.is_equation
            | ((self.distances < self.forces) & (self.distances < _NEAR))
            | (self.distances < 0),
            self.limits,
        )


class ActiveSystem:
    """Factorised on construction, in units of each variable's reach. Raises SingularSystem."""

    def __init__(
        self, test: OptimalityTest, point: Assessment, margins: Margins, active: ActiveSet, options: Options
    ) -> None:
        problem, n = test.problem, test.problem.n
        self.problem, self.active, self._point = problem, active, point
        self.steps = margins.sizes[:n] * ~active.is_held[:n]
        """What a unit step changes each variable by."""
        self._row_weights = active.is_held[n:] / margins.sizes[n:]
        gradient, jacobian = problem.functions.derivatives(point.x)
        pattern = jacobian.pattern
        self.jacobian = SparseMatrix(
            pattern, jacobian.values * self._row_weights[pattern.rows] * self.steps[pattern.columns]
        )
        self.scale = max(point.objective_scale, largest(gradient * self.steps))
        self.hessian = None
        if problem.has_objective and problem.has_hessian:
            self._kkt = KktSystem.reusing(problem.functions.hessian_pattern, pattern, options.linear_solver)
            self.hessian = self._scaled_hessian(point)
        else:
            self._kkt = KktSystem(None, pattern, options.linear_solver)
        self._is_large = n + problem.m > _CHEAP_PIVOTING
        is_static = self.hessian is not None and self._is_large
        primal, dual = (_STATIC_PROXIMITY,) * 2 if is_static else (_PROXIMITY, _DUAL_PROXIMITY)
        self._kkt.factorise(
            self.hessian,
            self.jacobian,
            np.where(active.is_held[:n] | (self.hessian is None), 1.0, primal),
            np.where(active.is_held[n:], dual, 1.0),
        )
        self.is_convex = self.hessian is not None and not self._kkt.shift
        """Whether the Lagrangian is known not to curve downwards along the held rows."""

    def product(self, vector: Vector) -> Vector:
        """With the Hessian of the Lagrangian."""
        if self.hessian:
            return self.hessian.symmetric_dot(vector)
        size, point = largest(vector) or 1.0, self._point
        return (
            hessian_product(self.problem, point.x, point.y, self.steps * vector / size)
            * self.steps
            * size
            / self.scale
        )

    def tangent(self, force: Vector) -> Vector:
        """The move along the held rows with which the curvature, made positive, answers this force."""
        return self._solve(force * (self.steps > 0), np.zeros(self.problem.m))[0]

    def correction(self, row_changes: Vector) -> Vector:
        """A change of x that changes the held rows by this much."""
        return self.steps * self._solve(np.zeros(self.problem.n), self._row_weights * row_changes)[0]

    def newton_step(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        problem = self.problem
        rows = problem.functions.values(x)[1]
        gradient, jacobian = problem.functions.derivatives(x)
        misses = np.where(self._row_weights > 0, self.active.limits[problem.n :] - rows, 0.0)
        force = (jacobian.transpose_dot(y) - gradient) * self.steps / self.scale
        if self.hessian is None and problem.has_objective:
            dx = self._solve(np.zeros(problem.n), self._row_weights * misses)[0]
            dx = dx + self._conjugate_gradients(force - self.product(dx))
            q = self._solve(force - self.product(dx), np.zeros(problem.m))[1]
        else:
            dx, q = self._solve(force, self._row_weights * misses)
        return x + self.steps * dx, y - self.scale * self._row_weights * q

    def _solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        return self._kkt.solve(top, bottom, insist=not self._is_large)

    def _conjugate_gradients(self, force: Vector) -> Vector:
        """Newton's step along the held rows from products alone, as far as the curvature is positive."""
        step, residual = np.zeros(force.size), self.tangent(force)
        direction, square = residual, dot(residual, residual)
        wanted = _CONJUGATE_RESIDUAL**2 * square
        for _ in range(_MOST_CONJUGATE_STEPS):
            if not square > wanted:
                break
            image = self.product(direction)
            if not (curvature := dot(direction, image)) > 0:
                break
            step = step + square / curvature * direction
            residual = self.tangent(residual - square / curvature * image)
            previous, square = square, dot(residual, residual)
            direction = residual + square / previous * direction
        return step

    def _scaled_hessian(self, point: Assessment) -> SparseMatrix | None:
        try:
            hessian = self.problem.functions.hessian(point.x, 1.0, -point.y * (self._row_weights > 0))
        except EvaluationError:
            return None
        return hessian.congruent(self.steps / self.scale**0.5)


def polish(
    test: OptimalityTest, point: Assessment, margins: Margins, options: Options, wanted: float
) -> tuple[Assessment, ActiveSystem]:
    """The point on its active set, if that passes the test at least as well, and the system of that set.

    Raises SingularSystem.
    """
    active = margins.active_set()
    for _ in range(_MOST_GUESSES):
        system = ActiveSystem(test, point, margins, active, options)
        try:
            polished, overshoot = _converge(test, point, system)
        except EvaluationError:
            break
        if polished.error <= max(wanted, ROUNDING):
            return polished._replace(z=polished.z * active.is_held[: test.problem.n]), system
        if not (revised := _revised(Margins(test, polished), active, overshoot)):
            break
        active = revised
    return point, system


def _converge(test: OptimalityTest, point: Assessment, system: ActiveSystem) -> tuple[Assessment, Mask]:
    """Steps with one factorisation. Returns the last point, and the variables that its bounds stopped."""
    problem, active = test.problem, system.active
    x = np.where(active.is_held[: problem.n], active.limits[: problem.n], point.x)
    y, best = point.y * active.is_held[problem.n :], None
    for _ in range(_MOST_STEPS):
        unclipped, y = system.newton_step(x, y)
        x = problem.clip(unclipped)
        reached = test.assess(x, y)
        if best and not reached.error < best[0].error / 2:
            break
        best = reached, x != unclipped
        if reached.error <= min(point.error, 1e-4 * test.tol) or reached.error > 1e3 * max(
            point.error, test.tol
        ):
            break
    assert best
    return best


def _revised(margins: Margins, active: ActiveSet, overshoot: Mask) -> ActiveSet | None:
    """Hold what the step crossed, and release what pulls away. None unless that is a small change."""
    crossed = margins.distances < -ROUNDING
    crossed[: overshoot.size] = overshoot
    is_held = margins.is_equation | np.where(active.is_held, margins.forces >= 0, crossed)
    changes = np.count_nonzero(is_held != active.is_held)
    is_promising = 0 < changes <= max(_FEW_CHANGES, _SMALL_SHARE * is_held.size)
    return ActiveSet(is_held, margins.limits) if is_promising else None
