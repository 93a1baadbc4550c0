"""Array types, and sparse matrices whose pattern is fixed while their values change."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from pyomo_lop.deferred import sparse

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)

# Below this many entries, building a SciPy matrix costs more than its faster products save.
_FEW_ENTRIES = 4000
# OpenBLAS uses threads from 10,000 entries.
_SHORT_VECTOR = 8000
# Starting a reduction on a row costs as much as this many scattered entries.
_SHORT_ROW = 8


def largest(values: Vector) -> float:
    """The infinity norm; zero for an empty vector."""
    magnitudes = np.abs(values)
    return magnitudes.item(magnitudes.argmax()) if values.size else 0.0


def highest(values: Vector) -> float:
    """The maximum, at a quarter of the overhead of ndarray.max."""
    return values.item(values.argmax())


def dot(first: Vector, second: Vector) -> float:
    """The inner product. On long vectors BLAS would wake threads, which spin and slow all else down."""
    return float(first.dot(second) if first.size < _SHORT_VECTOR else np.einsum("i,i", first, second))


def norm(values: Vector) -> float:
    return math.sqrt(dot(values, values))


def irregular(size: int) -> Vector:
    """Numbers in [−1, 1] with no pattern, so with some of every eigenvector, and the same in every run."""
    return _irregular(size).copy()


@lru_cache(maxsize=1)
def _irregular(size: int) -> Vector:
    """Sines of large numbers are slow, and a solve asks for one size many times."""
    return np.sin(np.arange(1.0, size + 1) ** 2)


def all_finite(values: Vector) -> bool:
    return 0 not in np.isfinite(values).tobytes()


def padded(values: np.ndarray, count: int, value: float) -> np.ndarray:
    return np.concatenate((values, np.full(count, value)))


def scatter_add(positions: Indices, values: Vector, size: int) -> Vector:
    """The vector whose entry k is the sum of the values at position k."""
    return np.bincount(positions, values, size) if values.size else np.zeros(size)  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Pattern:
    """The positions of a sparse matrix's entries: each position once, sorted by row."""

    rows: Indices
    columns: Indices
    shape: tuple[int, int]

    @classmethod
    def merging(cls, rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Pattern, Indices]:
        """The pattern of these unsorted, repeated positions, and where each of them went in it."""
        width = max(shape[1], 1)
        keys, slots = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
        return cls(keys // width, keys % width, shape), slots

    @property
    def size(self) -> int:
        return self.rows.size

    @cached_property
    def row_starts(self) -> Indices:
        return np.searchsorted(self.rows, np.arange(self.shape[0] + 1))

    @cached_property
    def _occupied_rows(self) -> tuple[Indices, Indices]:
        occupied = (self.row_starts[1:] > self.row_starts[:-1]).nonzero()[0]
        return occupied, self.row_starts[occupied]

    @cached_property
    def _compressed(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        return self.columns.astype(np.int32), self.row_starts.astype(np.int32)

    def row_maxima(self, values: Vector) -> Vector:
        """The largest magnitude in each row."""
        if _FEW_ENTRIES < values.size <= _SHORT_ROW * self.shape[0]:
            maxima = np.zeros(self.shape[0])
            np.maximum.at(maxima, self.rows, np.abs(values))
            return maxima
        occupied, starts = self._occupied_rows
        maxima = np.maximum.reduceat(np.abs(values), starts)
        return maxima if maxima.size == self.shape[0] else scatter_add(occupied, maxima, self.shape[0])


@dataclass(eq=False)
class SparseMatrix:
    """Values on a pattern. Neither is changed once the matrix is made."""

    pattern: Pattern
    values: Vector
    _absolute: SparseMatrix | None = field(default=None, init=False, repr=False)

    @cached_property
    def csr(self) -> sparse.csr_array:
        return sparse.csr_array((self.values, *self.pattern._compressed), shape=self.pattern.shape)

    @cached_property
    def _transpose(self) -> sparse.csc_array:
        return self.csr.T

    def dot(self, vector: Vector) -> Vector:
        pattern = self.pattern
        if self.values.size < _FEW_ENTRIES:
            return scatter_add(pattern.rows, self.values * vector[pattern.columns], pattern.shape[0])
        return self.csr @ vector

    def transpose_dot(self, vector: Vector) -> Vector:
        pattern = self.pattern
        if self.values.size < _FEW_ENTRIES:
            return scatter_add(pattern.columns, self.values * vector[pattern.rows], pattern.shape[1])
        return self._transpose @ vector

    def symmetric_dot(self, vector: Vector) -> Vector:
        """The product with the symmetric matrix of which this is one triangle."""
        pattern = self.pattern
        mirrored = SparseMatrix(pattern, np.where(pattern.rows == pattern.columns, 0.0, self.values))
        return self.dot(vector) + mirrored.transpose_dot(vector)

    def congruent(self, weights: Vector) -> SparseMatrix:
        """With its rows and its columns multiplied by these weights."""
        pattern = self.pattern
        return SparseMatrix(pattern, self.values * weights[pattern.rows] * weights[pattern.columns])

    def on(self, pattern: Pattern) -> SparseMatrix:
        """On another pattern, outside which it is zero."""
        if pattern is self.pattern or not pattern.size:
            return SparseMatrix(pattern, self.values[: pattern.size])
        own, wanted = (each.rows * each.shape[1] + each.columns for each in (self.pattern, pattern))
        order = own.argsort(kind="stable")
        places = order.take(own.searchsorted(wanted, sorter=order), mode="clip")
        return SparseMatrix(pattern, self.values[places] * (own[places] == wanted))

    def diagonal(self) -> Vector:
        pattern = self.pattern
        entries = pattern.rows == pattern.columns
        return scatter_add(pattern.rows[entries], self.values[entries], pattern.shape[0])

    def dense(self) -> NDArray[np.float64]:
        """In LAPACK's layout."""
        dense = np.zeros(self.pattern.shape, order="F")
        dense[self.pattern.rows, self.pattern.columns] = self.values
        return dense

    def absolute(self) -> SparseMatrix:
        if self._absolute is None:
            self._absolute = SparseMatrix(self.pattern, np.abs(self.values))
        return self._absolute
