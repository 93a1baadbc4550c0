"""LDLᵀ for the Newton matrix diag(θ) + diag(π)·J, where flipping the signs of some rows makes J symmetric.

That covers the optimality conditions of any optimisation problem. With S those signs, the matrix is
diag(π)·S·(S·diag(θ/π) + S·J). A row with π = 0 gives its unknown at once, and its column moves to the right.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_lop.arrays import Indices, Pattern, SparseMatrix, Vector, all_finite
from pyomo_lop.deadline import in_time
from pyomo_lop.deferred import csgraph, sparse
from pyomo_lop.linalg.backends import Triangle
from pyomo_lop.linalg.choice import choose_factorisation

# Mirrored derivatives are computed along different paths, so their last digits differ.
_ASYMMETRY = 1e-10
# A row with this little of F in it gives its own unknown, which keeps the division by that weight finite.
_NO_WEIGHT = 1e-30
# Static pivots need a diagonal. Refinement removes its effect.
_STATIC_REGULARISATION = 1e-11


class SymmetricFactors:
    def __init__(self, pattern: Pattern, lower: Indices, upper: Indices, signs: Vector, solver: str) -> None:
        """Entry lower[k] lies below the diagonal, and upper[k] is its mirror image."""
        self._lower, self._upper, self._signs = lower, upper, signs
        self._rows, self._columns = pattern.rows[lower], pattern.columns[lower]
        self._diagonal = np.flatnonzero(pattern.rows == pattern.columns)
        order = np.arange(signs.size)
        triangle = Triangle(
            signs.size, np.concatenate([order, self._rows]), np.concatenate([order, self._columns])
        )
        self._factors = choose_factorisation(triangle, solver)

    @classmethod
    def analyse(cls, jacobian: SparseMatrix, solver: str) -> SymmetricFactors | None:
        """None if no signs make the Jacobian symmetric. Its pattern must hold the whole diagonal."""
        pattern = jacobian.pattern
        mirror = np.argsort(pattern.columns, kind="stable")
        if not np.array_equal(pattern.rows[mirror], pattern.columns):
            return None
        lower = np.flatnonzero(pattern.rows > pattern.columns)
        below, above = jacobian.values[lower], jacobian.values[mirror[lower]]
        if not _agree(np.abs(below), np.abs(above)):
            return None
        signs = _balancing_signs(pattern.shape[0], pattern.rows[lower], pattern.columns[lower], below * above)
        return cls(pattern, lower, mirror[lower], signs, solver)

    def factorise(
        self, jacobian: SparseMatrix, by_x: Vector, by_f: Vector
    ) -> Callable[[Vector], Vector] | None:
        """The solver, or None if the Jacobian is no longer symmetric or the matrix is singular."""
        signs, rows, columns = self._signs, self._rows, self._columns
        below = signs[rows] * jacobian.values[self._lower]
        if not _agree(below, signs[columns] * jacobian.values[self._upper]):
            return None
        known = np.abs(by_f) <= _NO_WEIGHT * np.abs(by_x)
        divisors = np.where(known, by_x, by_f)
        diagonal = jacobian.values[self._diagonal] + by_x / divisors
        if not self._factors.pivots:
            diagonal += (
                _STATIC_REGULARISATION * jacobian.pattern.row_maxima(jacobian.values) * (diagonal == 0)
            )
        values = np.concatenate(
            [np.where(known, 1.0, signs * diagonal), below * ~(known[rows] | known[columns])]
        )
        with in_time(self._factors.name, signs.size, values.size):
            if not (divisors.all() and all_finite(values)) or self._factors.factorise(values).singular:
                return None

        def solve(rhs: Vector) -> Vector:
            rhs = rhs / divisors
            return self._factors.solve(np.where(known, rhs, signs * (rhs - jacobian.dot(rhs * known))))

        return solve


def _agree(first: Vector, second: Vector) -> bool:
    return bool((np.abs(first - second) <= _ASYMMETRY * np.abs(first)).all())


def _balancing_signs(n: int, rows: Indices, columns: Indices, products: Vector) -> Vector:
    """Signs that differ across each negative product and agree across each positive one, if there are any."""
    if (products >= 0).all():
        return np.ones(n)
    # Node i says that sign i is positive, node n + i that it is negative, and edges join what follows.
    linked = products != 0
    tails, heads = rows[linked], columns[linked] + n * (products[linked] < 0)
    edges = np.concatenate([tails, tails + n]), np.concatenate([heads, (heads + n) % (2 * n)])
    graph = sparse.csr_matrix((np.ones(2 * tails.size), edges), shape=(2 * n, 2 * n))
    labels = csgraph.connected_components(graph, directed=False)[1]
    return np.where(labels[:n] < labels[n:], 1.0, -1.0)
