"""A point with its multipliers, and how it starts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector, largest
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.barrier import equation_multipliers, multiplier_scale, positive_gaps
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


def cold_state(domain: Domain, kkt: KktSystem, mu: float, centred: bool) -> State:
    """The problem's start, with unit multipliers on the sides or, if `centred`, those of the barrier."""
    problem, sides = domain.problem, domain.sides
    point = _start_point(domain, min(1e-2, mu) * np.maximum(1.0, np.abs(sides.limit)))
    u = np.minimum(mu / point.gaps, 1e3) if centred else np.ones(sides.count)
    state = State.at(domain, point, np.zeros(problem.m), u)
    y = equation_multipliers(problem, kkt, state.jacobian, state.row_residual - sides.signed_total(u)[0])
    return State.at(domain, point, y, u)


def warm_state(domain: Domain, y: Vector, mu: float) -> State:
    """The problem's start and multipliers, each moved just enough to lie near the central path."""
    problem = domain.problem
    z = problem.start_bound_duals
    if z is None:
        gradient, jacobian = problem.functions.derivatives(problem.start)
        z = gradient - jacobian.transpose_dot(y)
    u = np.maximum(domain.sides.along(z, y), 0.0)
    point = _start_point(domain, mu / np.maximum(u, math.sqrt(mu)))
    return State.at(domain, point, y, np.clip(u, mu / point.gaps, max(1e3 * mu, math.sqrt(mu)) / point.gaps))


def _start_point(domain: Domain, least_gaps: Vector) -> Point:
    """A row that is violated, or too close to its limit, starts loose in either variant."""
    x, sides = domain.problem.start, domain.sides
    slacks = sides.slacks(x, domain.problem.functions.values(x)[1])
    gaps = positive_gaps(sides, slacks)
    if domain.keeps_rows:
        least_gaps = np.where(slacks > _CLEARLY_INSIDE * least_gaps, 0.0, least_gaps)
    gaps[sides.rows] = np.maximum(gaps, least_gaps)[sides.rows]
    return domain.tightened(domain.point(x, gaps, domain.row_sides))
