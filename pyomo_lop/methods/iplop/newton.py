"""The primal-dual Newton step of the barrier problem.

For a side with multiplier u, gap w and relaxation v, let a be the linearised change of its slack and π the
penalty's derivative in v. The new multiplier û and the changes satisfy

    Δw = a + Δv,     w û + u Δw = τ,     Δv = E (û − π),

where the elasticity E > 0 stands in for the inverse of the penalty's curvature, which is negative. So
û = base − stiffness·a, as the condensed system needs. The equations have the compliance ‖h‖/r.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import EPSILON, SparseMatrix, Vector, dot, largest, norm
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.interior.condensed import CondensedSystem
from pyomo_lop.methods.interior.state import State
from pyomo_lop.methods.iplop.merit import Merit, Point, Weights, penalty_slopes

# Multipliers that jump by this factor betray dependent equations, which then get this much compliance.
_SUSPECT_JUMP, _DEPENDENT_COMPLIANCE = 1e7, 1e-10
# From so many, some side nearly always blocks a step that aims at a much lower τ.
MANY_SIDES = 50
# Further corrections save 3% of the iterations, and cost 8% more solves.
_RECENTRINGS, _LONG_ENOUGH = 2, 0.7
# A step is inexact if, beyond rounding, it misses the rows by this share of a gap or of the violation.
_ROUNDING, _MUCH = 100 * EPSILON, 0.1


class Step(NamedTuple):
    x: Vector
    y: Vector
    u: Vector
    gaps: Vector
    relaxations: Vector
    rows: Vector
    """The linearised change of the rows."""
    barrier_slope: float
    merit_slope: float
    primal_room: float
    """The step length at which the first gap vanishes, at most 2."""
    dual_room: float

    @property
    def reach(self) -> float:
        return min(self.primal_room, 1.0) * min(self.dual_room, 1.0)


class NewtonSystem:
    """One factorisation, from which the step and its corrections are solved."""

    def __init__(
        self,
        kkt: KktSystem,
        merit: Merit,
        state: State[Point],
        hessian: SparseMatrix | None,
        weights: Weights,
        largest_share: float,
        least_shift: float,
        damping: Vector | float,
    ) -> None:
        self._merit, self._state, self._weights = merit, state, weights
        sides, point, u = merit.sides, state.point, state.u
        # The damping is a force of its own. Inside u, it would cancel the barrier's stiffness as well.
        self._damping = weights.tau * sides.damping
        self._targets, self._widths = np.full(sides.count, weights.tau), point.gaps
        if sides.row_count:
            row_u = u[sides.rows]
            self._slopes, resistances = penalty_slopes(point, weights)
            self._elasticities = point.relaxations / np.maximum(
                resistances - row_u, (1 - largest_share) * resistances
            )
            self._widths = self._widths.copy()
            self._widths[sides.rows] += row_u * self._elasticities
            self._targets[sides.rows] += row_u * self._elasticities * self._slopes
        self._stiffness = u / self._widths
        self._system = CondensedSystem(kkt, sides, merit.equations, state, self._stiffness, damping)
        self._compliance = point.equation_violation / weights.r
        self._factorise = partial(self._system.factorise, hessian, least_shift=least_shift)
        self._factorise(self._compliance * self._merit.may_yield)
        self._corrected = True

    def descent_step(self) -> Step:
        """The corrected step, unless the merit function does not fall along it."""
        step = self.step()
        if self._merit.equations.size:
            if self._rows_look_dependent(step):
                self._compliance = _DEPENDENT_COMPLIANCE
                self._factorise(self._compliance * self._merit.may_yield)
                step = self.step()
            # The plain step is sure to descend only with the penalty's own compliance.
            if (
                step.merit_slope >= 0
                and self._compliance == self._state.point.equation_violation / self._weights.r > 0
            ):
                self._corrected = False
                step = self.step()
        if step.u.size >= MANY_SIDES:
            step = self._extrapolated(step)
        for _ in range(_RECENTRINGS):
            if not (better := self._recentred(step)):
                break
            step = better
        return step

    def _extrapolated(self, step: Step) -> Step:
        """Mehrotra's correction for the term Δw·Δu that Newton's method drops from each product.

        With many sides it saves up to a third of the iterations. With few it does not repay its solve.
        """
        better = self._retargeted(-step.reach * step.gaps * step.u, lambda new: new.reach >= 0.9 * step.reach)
        return better or step

    def _retargeted(self, change: Vector, is_better: Callable[[Step], bool]) -> Step | None:
        """The step towards other products, if it is a better descent step. Its targets then stay in force."""
        previous, self._targets = self._targets, self._targets + change
        step = self.step()
        if step.merit_slope < 0 and is_better(step):
            return step
        self._targets = previous
        return None

    def step(self, curvature: Vector | None = None) -> Step:
        """`curvature` is what the rows change by beyond their linearisation: a second-order correction."""
        state, sides, point = self._state, self._merit.sides, self._state.point
        base = self._targets / self._widths
        dx, dy, row_change, gap_change = self._system.solve(base - self._damping, self._corrected, curvature)
        new_u = base - self._stiffness * gap_change
        relaxation_change, penalty_slope = point.relaxations, 0.0
        if sides.row_count:
            relaxation_change = self._elasticities * (new_u[sides.rows] - self._slopes)
            gap_change[sides.rows] += relaxation_change
            penalty_slope = dot(self._slopes, relaxation_change)
        if point.equation_violation > 0:
            penalty_slope += self._weights.r * dot(point.residuals, row_change) / point.equation_violation
        slope = dot(state.gradient, dx) + dot(self._damping - self._weights.tau / point.gaps, gap_change)
        du = new_u - state.u
        rooms = _room(gap_change / point.gaps), _room(du / state.u)
        return Step(
            dx, dy, du, gap_change, relaxation_change, row_change, slope, slope + penalty_slope, *rooms
        )

    def is_inexact(self, step: Step) -> bool:
        """Whether the linear solver's error in the rows is much of a gap, or of the violation."""
        state, sides, point = self._state, self._merit.sides, self._state.point
        rounding = _ROUNDING * state.jacobian.absolute().dot(np.abs(point.x))
        errors = np.maximum(np.abs(state.jacobian.dot(step.x) - step.rows) - rounding, 0.0)
        of_sides = sides.along(np.zeros(point.x.size), errors) / (point.gaps + np.abs(step.gaps))
        return (
            largest(of_sides) > _MUCH
            or norm(errors[self._merit.equations]) > _MUCH * point.equation_violation
        )

    def _rows_look_dependent(self, step: Step) -> bool:
        jump = largest(step.y[self._merit.equations] * self._merit.may_yield)
        return self._compliance < _DEPENDENT_COMPLIANCE and jump > _SUSPECT_JUMP * max(
            1.0, largest(self._state.y)
        )

    def _recentred(self, step: Step) -> Step | None:
        """Gondzio's correction: aim the products that block a short step back towards the others."""
        if min(step.primal_room, step.dual_room) >= _LONG_ENOUGH:
            return None
        gaps, u, tau = self._state.point.gaps, self._state.u, self._weights.tau
        primal, dual = min(1.0, 1.5 * step.primal_room + 0.1), min(1.0, 1.5 * step.dual_room + 0.1)
        products = (gaps + primal * step.gaps) * (u + dual * step.u)
        centre = tau + (1 - min(primal, dual)) * max(dot(gaps, u) / u.size - tau, 0.0)
        return self._retargeted(
            np.maximum(np.minimum(np.maximum(products, centre / 10), 10 * centre) - products, -10 * centre),
            lambda new: new.primal_room >= min(step.primal_room, 1.0) and new.reach >= 1.1 * step.reach,
        )


def _room(rates: Vector) -> float:
    return -1 / min(rates.item(rates.argmin()), -0.5) if rates.size else 2.0
