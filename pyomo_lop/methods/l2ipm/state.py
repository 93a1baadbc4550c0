"""A point with its multipliers, and how it starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector, largest
from pyomo_lop.methods.interior.barrier import multiplier_scale, positive_gaps
from pyomo_lop.methods.interior.first_point import first_multipliers, least_gaps
from pyomo_lop.methods.interior.recovery import Leg
from pyomo_lop.methods.l2ipm.merit import Domain, Point

# A row is kept from the start if its slack is at least this share of the gap it would otherwise be given.
_CLEARLY_INSIDE = 1e-6


@dataclass(eq=False)
class State:
    point: Point
    y: Vector
    u: Vector
    """The multipliers of the sides."""
    gradient: Vector
    jacobian: SparseMatrix
    row_residual: Vector
    """∇f − Jᵀy, which the bound multipliers have to cancel."""
    scale: float
    residual: float
    """The largest residual of stationarity, relative to `scale`, and of g = 0."""

    @classmethod
    def at(cls, domain: Domain, point: Point, y: Vector, u: Vector) -> State:
        """Only the equations' entries of y are used: the other rows take theirs from their sides."""
        gradient, jacobian = domain.problem.functions.derivatives(point.x)
        z, of_sides = domain.sides.signed_total(u)
        y = np.where(domain.problem.equalities, y, of_sides)
        row_residual, scale = gradient - jacobian.transpose_dot(y), multiplier_scale(y, u)
        residual = max(largest(row_residual - z) / scale, largest(point.residuals), largest(point.mismatches))
        return cls(domain.tightened(point), y, u, gradient, jacobian, row_residual, scale, residual)

    def error(self, mu: float) -> float:
        """‖R_μ‖∞, the residual of the barrier problem's optimality conditions."""
        return max(self.residual, largest(self.u * self.point.gaps - mu) / self.scale)


def first_state(domain: Domain, leg: Leg) -> State:
    """A row that is violated, or too close to its limit, starts loose in either variant."""
    x, sides = domain.problem.start, domain.sides
    slacks, least = sides.slacks(x, domain.problem.functions.values(x)[1]), least_gaps(leg, sides)
    gaps = positive_gaps(sides, slacks)
    if domain.keeps_rows:
        least = np.where(slacks > _CLEARLY_INSIDE * least, 0.0, least)
    gaps[sides.rows] = np.maximum(gaps, least)[sides.rows]
    point = domain.tightened(domain.point(x, gaps, domain.row_sides))
    return State.at(domain, point, *first_multipliers(leg, sides, point.gaps))
