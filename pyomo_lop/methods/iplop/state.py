"""A point with its multipliers, and how it starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector
from pyomo_lop.methods.interior.barrier import positive_gaps
from pyomo_lop.methods.interior.first_point import first_multipliers, least_gaps
from pyomo_lop.methods.interior.recovery import Leg
from pyomo_lop.methods.iplop.merit import Merit, Point, Weights


@dataclass(eq=False)
class State:
    point: Point
    y: Vector
    u: Vector
    """The multipliers of the sides."""
    z: Vector
    gradient: Vector
    jacobian: SparseMatrix
    row_residual: Vector
    """∇f − Jᵀy, which the bound multipliers have to cancel."""

    @classmethod
    def at(cls, merit: Merit, point: Point, y: Vector, u: Vector) -> State:
        """Only the equations' entries of y are used: the other rows take theirs from their sides."""
        gradient, jacobian = merit.problem.functions.derivatives(point.x)
        z, of_sides = merit.sides.signed_total(u)
        if merit.sides.row_count:
            of_sides[merit.equations] = y[merit.equations]
            y = of_sides
        return cls(
            point, y, u, z, gradient, jacobian, gradient - jacobian.transpose_dot(y) if y.size else gradient
        )


def first_state(merit: Merit, leg: Leg, weights: Weights) -> State:
    x, sides = merit.problem.start, merit.sides
    gaps = positive_gaps(sides, sides.slacks(x, merit.problem.functions.values(x)[1]))
    gaps[sides.rows] = np.maximum(gaps, least_gaps(leg, sides))[sides.rows]
    point = merit.at(x, gaps, np.zeros(sides.row_count), weights)
    return State.at(merit, point, *first_multipliers(leg, sides, point.gaps))
