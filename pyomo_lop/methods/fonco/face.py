"""The rows and bounds that an LP step makes active, and projections on them.

One factorisation of [I Aᵀ; A 0] gives the projection on the null space of the active rows A, the
least-squares multipliers, and the shortest move that changes those rows by a given amount.
"""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.fonco.model import LinearModel

# An LP step meets its limits only to the LP's tolerance, and the rows only to rounding.
_ACTIVE, _ROUNDING = 1e-8, 1e-14
# The active rows may be dependent.
_DEPENDENCE = 1e-12
# Such a row cannot be normalised without overflow.
_VANISHING_ROW = 1e-100


class Face:
    """Factorised on construction. It is valid until `kkt` factorises another."""

    def __init__(self, kkt: KktSystem, model: LinearModel, d: Vector) -> None:
        self._kkt = kkt
        self.point = point = model.point
        problem, pattern = point.problem, point.jacobian.pattern
        margin = _ACTIVE * np.abs(d)
        self._free = (d > problem.lower - point.x + margin) & (d < problem.upper - point.x - margin)
        self._onto_bounds = d * ~self._free
        self._rows = rows = model.rows(d)
        margin = point.jacobian.absolute().dot(margin) + _ROUNDING * np.abs(rows)
        active = (rows <= problem.row_lower + margin) | (rows >= problem.row_upper - margin)

        entries = point.jacobian.values * (active[pattern.rows] & self._free[pattern.columns])
        sizes = pattern.row_maxima(entries)
        kept = sizes > _VANISHING_ROW
        self._scales = np.divide(1.0, sizes, out=np.zeros(problem.m), where=kept)
        normalised = SparseMatrix(pattern, entries * self._scales[pattern.rows])
        kkt.factorise(None, normalised, np.ones(problem.n), np.where(kept, _DEPENDENCE, 1.0))
        self.projected_gradient, q = kkt.solve(point.gradient * self._free, np.zeros(problem.m))
        self.y = q * self._scales
        """The least-squares multipliers."""

    def project(self, vector: Vector) -> Vector:
        return self._kkt.solve(vector * self._free, np.zeros(self._scales.size))[0]

    def move(self, change: Vector) -> Vector:
        """The shortest move of the free variables that changes the active rows by this much."""
        return self._kkt.solve(np.zeros(self._free.size), change * self._scales)[0]

    def approach(self) -> Vector:
        """The shortest move that does to the active rows and bounds what the LP step does."""
        point, move = self.point, self._onto_bounds
        return move + self.move(self._rows - point.rows - point.jacobian.dot(move))

    def completion(self) -> Vector:
        """The shortest move that removes the violation which the LP step leaves."""
        return self.move(-self.point.problem.violation(self._rows))
