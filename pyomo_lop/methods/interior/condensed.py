"""The primal-dual Newton system with the sides eliminated.

With a the linearised change of its slack, each method gives a side the new multiplier base − stiffness·a. So
the sides of a variable or of a row add up to one diagonal entry of the KKT system. An equation has the row

    h + J Δx = −compliance·(ŷ − centre),

centred on y for a *corrected* step, which is Newton's to second order, or on 0 for a *plain* one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyomo_lop.arrays import Indices, SparseMatrix, Vector
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.interior.sides import Sides
from pyomo_lop.methods.interior.state import State

# A row with no finite side has no stiffness, and the matrix needs its reciprocal.
_NO_STIFFNESS = 1e-30
# With this, rounding moves a variable by 1e-5 of its size, and a true slope by up to 1e11 times it.
_PROXIMITY = 1e-11


class Changes(NamedTuple):
    x: Vector
    y: Vector
    rows: Vector
    slacks: Vector
    """The last two are linearised."""


class CondensedSystem:
    def __init__(
        self,
        kkt: KktSystem,
        sides: Sides,
        equations: Indices,
        state: State[Any],
        stiffness: Vector,
        damping: Vector | float = 0.0,
    ) -> None:
        self._kkt, self._sides, self._equations, self._state = kkt, sides, equations, state
        self._primal, row_stiffness = sides.total(stiffness)
        # Along a null direction, the rounding of a slope would send the step anywhere.
        terms = np.abs(state.gradient) + state.jacobian.absolute().transpose_dot(np.abs(state.y))
        self._primal = self._primal + damping + _PROXIMITY * terms / np.maximum(np.abs(state.point.x), 1.0)
        self._compliance = 1 / np.maximum(row_stiffness, _NO_STIFFNESS)

    def factorise(self, hessian: SparseMatrix | None, compliance: Vector | float, least_shift: float) -> None:
        """`compliance` is that of the equations."""
        self._compliance[self._equations] = compliance
        self._kkt.factorise(hessian, self._state.jacobian, self._primal, self._compliance, least_shift)

    def solve(self, base: Vector, corrected: bool, curvature: Vector | None = None) -> Changes:
        """`curvature` is what the rows change by beyond their linearisation: a second-order correction."""
        state = self._state
        base_z, base_y = self._sides.signed_total(base)
        if corrected:
            base_y[self._equations] = state.y[self._equations]
        bottom = self._compliance * (base_y - state.y) - state.point.residuals
        dx, q = self._kkt.solve(
            base_z - state.row_residual, bottom if curvature is None else bottom - curvature
        )
        # Taken from the row of the system, the change agrees with ŷ however stiff the row is.
        rows = bottom + self._compliance * q
        return Changes(dx, -q, rows, self._sides.along(dx, rows))
