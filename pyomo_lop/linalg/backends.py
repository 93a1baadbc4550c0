"""LDLᵀ factorisations of a symmetric matrix whose pattern is analysed once."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple, Protocol

import feral
import numpy as np

from pyomo_lop.arrays import Indices, Vector, all_finite
from pyomo_lop.deferred import blas, lapack, qdldl, sparse
from pyomo_lop.linalg.threads import PerThread

# Up to this order even a dense factorisation is quick.
_SMALL_ORDER = 1000
# Threads cost more than they save on smaller matrices.
_PARALLEL_ORDER = 5000


class Triangle(NamedTuple):
    """The positions of a lower triangle. The whole diagonal comes first."""

    order: int
    rows: Indices
    columns: Indices


class Inertia(NamedTuple):
    negative: int
    singular: bool


class Factorisation(Protocol):
    name: str
    pivots: bool
    """Whether it is stable on any regular matrix, and not only on quasi-definite ones."""
    has_high_fill: bool
    """Whether it was chosen because a factorisation costs as much as many solves."""

    def factorise(self, values: Vector) -> Inertia:
        """Factorise the matrix that has these values on the triangle."""

    def solve(self, rhs: Vector) -> Vector: ...

    def dot(self, vector: Vector) -> Vector:
        """The product with the factorised matrix."""


def _compress(major: Indices, minor: Indices, order: int) -> tuple[Indices, Indices, Indices]:
    """Sort positions into compressed form: the permutation, the pointers and the minor indices."""
    permutation = np.argsort(major * order + minor, kind="stable")
    pointers = np.zeros(order + 1, np.intp)
    np.cumsum(np.bincount(major, minlength=order), out=pointers[1:])
    return permutation, pointers, minor[permutation]


class StaticPivots:
    """QDLDL: very fast where fill is low, but only as stable as the matrix is quasi-definite."""

    name = "qdldl"
    pivots = has_high_fill = False

    def __init__(self, triangle: Triangle) -> None:
        self._order = order = triangle.order
        self._permutation, pointers, indices = _compress(triangle.rows, triangle.columns, order)
        # The constructor raises on a zero pivot, so the pattern is analysed with the identity's values.
        identity = (self._permutation < order).astype(float)
        self._upper = sparse.csc_matrix((identity, indices, pointers), shape=(order, order))
        self._lower = self._upper.T
        self._diagonal = np.ones(order)
        self._solver = qdldl.Solver(self._upper, upper=True)

    def factorise(self, values: Vector) -> Inertia:
        self._upper.data = self._lower.data = values[self._permutation]
        self._diagonal = values[: self._order]
        self._solver.update(self._upper, upper=True)
        pivots = self._solver.factors()[1]
        return Inertia(int(np.count_nonzero(pivots < 0)), not (pivots.all() and all_finite(pivots)))

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs)

    def dot(self, vector: Vector) -> Vector:
        return self._upper @ vector + self._lower @ vector - self._diagonal * vector


class SymmetricMatrix:
    """FERAL's form of a matrix. It is the identity until it is filled."""

    def __init__(self, triangle: Triangle) -> None:
        order, rows, columns = triangle
        self._permutation, pointers, indices = _compress(columns, rows, order)
        self.compressed = feral.CscMatrix(order, pointers, indices, (self._permutation < order).astype(float))
        self.dot = self.compressed.symv

    def fill(self, values: Vector) -> None:
        self.compressed.set_values(values[self._permutation])


class Multifrontal:
    """FERAL: 1×1 and 2×2 pivots within dense fronts, which pay where fill is high.

    Its analysis reads the first values, to keep each equation in one front with a variable that it can pivot
    on. So it must not be shown made-up ones. With `pivots` it also delays unstable pivots to later fronts,
    and so needs no regularisation.
    """

    name = "feral"

    def __init__(self, triangle: Triangle, pivots: bool = True) -> None:
        self.pivots, self.has_high_fill = pivots, not pivots
        order, self._matrix = triangle.order, SymmetricMatrix(triangle)
        # Unchecked, delayed pivots can cascade into one dense front that takes minutes. An earlier
        # matrix's scaling sets that off, so none is kept.
        guarded = {"scaling": "auto", "mc64_cache": False, "cascade_break_ratio": 0.5}
        settings = guarded if pivots and order > _SMALL_ORDER else {"scaling": "infnorm"}
        self._solver = PerThread(
            partial(
                feral.Solver,
                parallel=order >= _PARALLEL_ORDER,
                ordering="amd" if pivots else "amf",  # On grids, minimum fill saves up to a third.
                static_pivoting=not pivots,
                **settings,
            )
        )

    def factorise(self, values: Vector) -> Inertia:
        if not all_finite(values):
            return Inertia(0, singular=True)
        self._matrix.fill(values)
        try:
            status, inertia = self._solver.get().factor(self._matrix.compressed)
        except (feral.FeralError, ValueError):  # The latter if its own scaling overflows.
            return Inertia(0, singular=True)
        if status != feral.FactorStatus.SUCCESS:
            return Inertia(0, singular=True)
        return Inertia(inertia.n_neg, inertia.n_zero > 0)

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.get().solve(rhs)

    def dot(self, vector: Vector) -> Vector:
        return self._matrix.dot(vector)


class Dense:
    """LAPACK, for a matrix whose factor is nearly full anyway.

    It pivots, but cannot tell a tiny pivot from zero, and so counts as needing the regularisation.
    """

    name = "lapack"
    pivots, has_high_fill = False, True

    def __init__(self, triangle: Triangle) -> None:
        order, rows, columns = triangle
        self._positions, self._entries = columns * order + rows, np.zeros(order * order)
        self._matrix = self._entries.reshape((order, order), order="F")
        self._work = int(lapack.dsytrf_lwork(order, lower=True)[0])

    def factorise(self, values: Vector) -> Inertia:
        self._entries[self._positions] = values
        self._factors, self._swaps, zero_pivot = lapack.dsytrf(self._matrix, lower=True, lwork=self._work)
        pivots, is_paired = self._factors.diagonal(), self._swaps < 0
        # Each of Bunch and Kaufman's 2×2 pivots has one negative eigenvalue.
        negative = np.count_nonzero(pivots[~is_paired] < 0) + np.count_nonzero(is_paired) // 2
        return Inertia(int(negative), bool(zero_pivot) or not all_finite(pivots))

    def solve(self, rhs: Vector) -> Vector:
        return lapack.dsytrs(self._factors, self._swaps, rhs, lower=True)[0]

    def dot(self, vector: Vector) -> Vector:
        return blas.dsymv(1.0, self._matrix, vector, lower=True)
