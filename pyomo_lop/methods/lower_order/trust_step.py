"""The step of the Gauss-Newton method: it lowers m(d) = ½‖G + A·d‖² within ‖d‖ ≤ Δ and a box.

The step is the dogleg between the steepest-descent and Newton steps, projected on the box. Projection can
spoil it. Then the variables that it stopped are held at their bounds and the others are solved for again.
Last, the step moves towards the Cauchy step until it has the share β₁ of that step's decrease in m. The
Cauchy step follows −D·∇m, where D is the distance to the bound that −∇m points at.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector, dot, largest, norm
from pyomo_lop.methods.complementarity.newton_system import Equations, NewtonSystem
from pyomo_lop.methods.complementarity.scaled import ScaledConditions
from pyomo_lop.problem.conditions import Point

Box = tuple[Vector, Vector]

_SPOILED = 0.5
_HOLDING_PASSES = 3
# A pass factorises a system of twice the order. Beyond this order, more iterations are cheaper.
_LARGEST_HOLDING_ORDER = 2000
_HOLDING_DAMPING = 0.1


def merit(values: Vector) -> float:
    return 0.5 * dot(values, values)


@dataclass(frozen=True, eq=False)
class Model:
    """m(d) and the box down ≤ d ≤ up, in scaled variables."""

    system: NewtonSystem
    values: Vector
    matrix: SparseMatrix
    newton: Vector
    down: Vector
    up: Vector

    @classmethod
    def at(cls, scaled: ScaledConditions, point: Point, equations: Equations, box: Box) -> Model:
        system, unit = scaled.system, scaled.x_unit
        matrix = system.factorise(point, equations.by_h / scaled.h_unit, equations.by_f / scaled.f_unit)
        matrix = SparseMatrix(matrix.pattern, matrix.values * unit[matrix.pattern.columns])
        newton = system.solve(-equations.values) / unit
        down, up = ((bound - point.x) / unit for bound in box)
        return cls(system, equations.values, matrix, newton, down, up)

    @cached_property
    def gradient(self) -> Vector:
        return self.matrix.transpose_dot(self.values)

    def decrease(self, step: Vector) -> float:
        return -dot(self.gradient, step) - merit(self.matrix.dot(step))

    def step(self, radius: float, cauchy_fraction: float) -> Vector:
        dogleg = self._dogleg(radius)
        step = self._project(dogleg)
        if step.size <= _LARGEST_HOLDING_ORDER and self.decrease(step) < _SPOILED * self.decrease(dogleg):
            step = self._holding_bounds(dogleg, radius)
        return self._towards(step, self._cauchy(radius), cauchy_fraction)

    def _project(self, step: Vector) -> Vector:
        return np.minimum(np.maximum(step, self.down), self.up)

    def _dogleg(self, radius: float) -> Vector:
        if norm(self.newton) <= radius:
            return self.newton
        descent = self._minimiser_along(-self.gradient, radius)
        leg = self.newton - descent
        leg /= norm(leg)
        along = dot(descent, leg)
        room = max(radius * radius - dot(descent, descent), 0.0)
        return descent + (math.sqrt(along * along + room) - along) * leg

    def _holding_bounds(self, step: Vector, radius: float) -> Vector:
        """The best of a few damped least-squares steps, each holding what the steps before ran into."""
        pattern, held = self.matrix.pattern, np.zeros(step.size, bool)
        damping = np.full(step.size, _HOLDING_DAMPING * merit(self.values) / (radius * radius))
        best = projected = self._project(step)
        for _ in range(_HOLDING_PASSES):
            if not (stopped := projected != step).any():
                break
            held |= stopped
            others = SparseMatrix(pattern, self.matrix.values * ~held[pattern.columns])
            rhs = -self.values - self.matrix.dot(projected * held)
            step = np.where(held, projected, self.system.least_squares(others, rhs, damping))
            projected = self._project(step)
            best = max(best, projected * radius / max(radius, norm(projected)), key=self.decrease)
        return best

    def _cauchy(self, radius: float) -> Vector:
        room = np.where(self.gradient > 0, -self.down, self.up)
        step = self._minimiser_along(-self.gradient * np.where(np.isfinite(room), room, 1.0), radius)
        return step / max(1.0, largest(step[room > 0] / room[room > 0]))

    def _towards(self, step: Vector, cauchy: Vector, fraction: float) -> Vector:
        """The first point on the way to the Cauchy step that has this fraction of its decrease."""
        shortfall = fraction * self.decrease(cauchy) - self.decrease(step)
        if shortfall <= 0:
            return step
        image = self.matrix.dot(cauchy - step)
        slope = -dot(self.values + self.matrix.dot(step), image)
        divisor = slope + math.sqrt(max(slope * slope - 4 * merit(image) * shortfall, 0.0))
        return step + 2 * shortfall / divisor * (cauchy - step) if divisor > 2 * shortfall else cauchy

    def _minimiser_along(self, direction: Vector, radius: float) -> Vector:
        if not 0 < (length := norm(direction)) < math.inf:
            return np.zeros(direction.size)
        direction = direction / length
        slope, curvature = -dot(self.gradient, direction), 2 * merit(self.matrix.dot(direction))
        return direction * (slope / curvature if 0 <= slope < radius * curvature else radius)
