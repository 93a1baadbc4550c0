"""The linear system behind every step:

    (B + δI)·dx − ∇h·dλ − ∇g·ds = −dual_residual
          ∇hᵀdx + softness·dλ   = −equation_residual
          ds + stiffness·∇gᵀdx  = pull

The last block is eliminated, which leaves a KKT system with one row for each row of the problem.
"""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.iprm.relaxation import Direction, Point

# A row with no finite side has no stiffness, and the matrix needs its reciprocal.
_LEAST_STIFFNESS = 1e-40


class NewtonSystem:
    """Factorised on construction. It is valid until `kkt` factorises another."""

    def __init__(
        self, kkt: KktSystem, point: Point, stiffness: Vector, softness: float, least_shift: float = 0.0
    ) -> None:
        self._kkt, self._point, self._stiffness = kkt, point, stiffness
        self._of_bounds, of_rows = point.form.sides.total(stiffness)
        self._row_softness = 1 / np.maximum(of_rows, _LEAST_STIFFNESS)
        self._row_softness[point.form.equations] = softness
        kkt.factorise(point.hessian, point.jacobian, self._of_bounds, self._row_softness, least_shift)
        self.shift = kkt.shift

    def solve(self, dual_residual: Vector, equation_residual: Vector, pull: Vector) -> Direction:
        point, stiffness = self._point, self._stiffness
        sides, equations = point.form.sides, point.form.equations
        bound_pull, row_pull = sides.signed_total(pull)
        bottom = row_pull * self._row_softness
        bottom[equations] = -equation_residual
        dx, q = self._kkt.solve(bound_pull - dual_residual, bottom)
        ds = pull - stiffness * sides.along(dx, point.jacobian.dot(dx))

        # A stiff side magnifies the rounding error of dx, so it takes what the first block asks of it.
        of_bounds, of_rows = sides.signed_total(ds)
        asked = (
            dual_residual
            + point.hessian.symmetric_dot(dx)
            + self.shift * dx
            + point.jacobian.transpose_dot(q)
        )
        ds += stiffness * sides.along(
            (asked - of_bounds) / (1 + self._of_bounds), (-q - of_rows) * self._row_softness
        )
        return Direction(dx, -q[equations], ds)
