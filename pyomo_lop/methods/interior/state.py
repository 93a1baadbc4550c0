"""A primal-dual iterate of a barrier method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector
from pyomo_lop.methods.interior.sides import Sides
from pyomo_lop.problem.model import Problem


class PrimalPoint(Protocol):
    @property
    def x(self) -> Vector: ...

    @property
    def residuals(self) -> Vector:
        """Those of the equations, with zeros in the other rows."""


P = TypeVar("P", bound=PrimalPoint)


@dataclass(eq=False)
class State(Generic[P]):
    point: P
    y: Vector
    u: Vector
    """The multipliers of the sides."""
    z: Vector
    gradient: Vector
    jacobian: SparseMatrix
    row_residual: Vector
    """∇f − Jᵀy, which the bound multipliers z have to cancel."""


def state_at(problem: Problem, sides: Sides, point: P, y: Vector, u: Vector) -> State[P]:
    """Only the equations' entries of y are used: the other rows take theirs from their sides."""
    gradient, jacobian = problem.functions.derivatives(point.x)
    z, of_sides = sides.signed_total(u)
    if sides.row_count:
        y = np.where(problem.equalities, y, of_sides)
    row_residual = gradient - jacobian.transpose_dot(y) if y.size else gradient
    return State(point, y, u, z, gradient, jacobian, row_residual)
