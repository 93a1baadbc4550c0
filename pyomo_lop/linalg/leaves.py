"""LDLᵀ after eliminating the leaves of a matrix's graph: controls and slacks, which occur in one row each.

A leaf with diagonal d and entry a only takes a²/d from the diagonal of its neighbour. Left to the
multifrontal code, each is a front of its own, and those double the time of a control problem on a grid.
"""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Indices, Vector, scatter_add
from pyomo_lop.linalg.backends import Inertia, Multifrontal, SymmetricMatrix, Triangle


def leaf_entries(triangle: Triangle) -> Indices:
    """The entries that join a leaf, which is their column, to a row that is no leaf."""
    order, rows, columns = triangle
    is_leaf = np.bincount(rows, minlength=order) + np.bincount(columns, minlength=order) == 3
    return np.flatnonzero(is_leaf[columns] & ~is_leaf[rows])


class WithoutLeaves:
    name, pivots, has_high_fill = Multifrontal.name, False, True

    def __init__(self, triangle: Triangle, entries: Indices) -> None:
        order, rows, columns = triangle
        self._entries, self._leaves, self._matrix = entries, columns[entries], SymmetricMatrix(triangle)
        self._core = np.delete(np.arange(order), self._leaves)
        self._core_entries = kept = np.delete(np.arange(rows.size), np.append(self._leaves, entries))
        place = np.empty(order, np.intp)
        place[self._core] = np.arange(self._core.size)
        self._neighbours = place[rows[entries]]
        self._triangle = Triangle(self._core.size, place[rows[kept]], place[columns[kept]])
        self._factors = Multifrontal(self._triangle, pivots=False)

    def factorise(self, values: Vector) -> Inertia:
        self._pivots, couplings, core = (
            values[self._leaves],
            values[self._entries],
            values[self._core_entries],
        )
        if not self._pivots.all():
            return Inertia(0, singular=True)
        self._matrix.fill(values)
        self._ratios = couplings / self._pivots
        order, rows, columns = self._triangle
        core[:order] -= self._to_neighbours(couplings)
        self._scales = scales = _balancing_scales(core[:order])
        negative, singular = self._factors.factorise(core * scales[rows] * scales[columns])
        return Inertia(negative + int(np.count_nonzero(self._pivots < 0)), singular)

    def solve(self, rhs: Vector) -> Vector:
        solution, at_leaves = np.empty(rhs.size), rhs[self._leaves]
        reduced = rhs[self._core] - self._to_neighbours(at_leaves)
        solution[self._core] = core = self._scales * self._factors.solve(self._scales * reduced)
        solution[self._leaves] = at_leaves / self._pivots - self._ratios * core[self._neighbours]
        return solution

    def dot(self, vector: Vector) -> Vector:
        return self._matrix.dot(vector)

    def _to_neighbours(self, values: Vector) -> Vector:
        return scatter_add(self._neighbours, self._ratios * values, self._core.size)


def _balancing_scales(diagonal: Vector) -> Vector:
    """They give the positive and the negative diagonal one size, and keep the entries that join the two.

    Cheap controls make the negative one far larger. Bunch and Kaufman's rule would then interchange rows at
    most pivots. Each interchange ends a block of FERAL's dense kernel, so that it takes four times as long.
    """
    positive, negative = diagonal[diagonal > 0], diagonal[diagonal < 0]
    scale = (np.median(-negative) / np.median(positive)) ** 0.25 if positive.size and negative.size else 1.0
    return np.where(diagonal > 0, scale, 1 / scale)
