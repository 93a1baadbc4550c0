"""The lower triangle of Σ weight·(∇a∇bᵀ + ∇b∇aᵀ) over pairs of slots a and b, halved where a = b.

Short gradients are multiplied entry by entry through index maps, and constant ones only once. For long
gradients those maps would far outgrow the Hessian (m dense residuals give m·n² products), so they are
multiplied as matrices instead.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_lop.arrays import Indices, Mask, Pattern, Vector, scatter_add
from pyomo_lop.deferred import sparse
from pyomo_lop.expressions.indexing import merge, offsets, ranges, some, where
from pyomo_lop.expressions.tape.gradients import Gradients
from pyomo_lop.expressions.tape.linear_map import linear_map

# From these sizes a matrix product beats an index map: any for the first two, a sparse one for the third.
_LONG_GRADIENT = 12
_FEW_PRODUCTS = 50_000
_MANY_PRODUCTS = 5_000_000
# How many multiplications a dense product does in the time of one through index maps.
_DENSE_ADVANTAGE = 100

Sum = Callable[[Vector], Vector]


class _Part(NamedTuple):
    keys: Indices
    """The positions that it adds to, as row·n + column."""
    bind: Callable[[Indices, int], Sum]
    """Given where those are in the pattern, and its size, the part's sum as a function of the weights."""


class OuterProducts:
    def __init__(self, gradients: Gradients, n: int, left: Indices, right: Indices) -> None:
        self._gradients, self._n, self._left, self._right = gradients, n, left, right
        short = np.ones(left.size, bool)
        parts = self._as_matrices(short)
        varying = gradients.varying[left] | gradients.varying[right]
        if some(short & varying):
            # With few products, a second part would cost more in calls than constant factors save.
            if left.size < 200:
                varying = short
            parts.append(self._by_entry(where(short & varying), constant=False))
            short &= ~varying
        if some(short) or not parts:
            parts.append(self._by_entry(where(short), constant=True))

        keys, places = merge(np.concatenate([part.keys for part in parts]))
        rows = keys // max(n, 1)
        self.pattern = Pattern(rows, keys - rows * n, (n, n))
        self._sums, start = [], 0
        for part in parts:
            self._sums.append(part.bind(places[start : start + part.keys.size], keys.size))
            start += part.keys.size

    def evaluate(self, weights: Vector) -> Vector:
        total = self._sums[0](weights)
        for other in self._sums[1:]:
            total += other(weights)
        return total

    def _by_entry(self, pairs: Indices, constant: bool) -> _Part:
        gradients, left, right = self._gradients, self._left[pairs], self._right[pairs]
        counts = gradients.counts[left]
        a = ranges(gradients.starts[left], counts)
        same, right = (left == right).repeat(counts), right.repeat(counts)
        starts = gradients.starts[right]
        # A gradient times itself is symmetric, so only the entries up to a are needed.
        widths = np.where(same, a + 1 - starts, gradients.counts[right])
        a, b, pairs = a.repeat(widths), ranges(starts, widths), pairs.repeat(counts).repeat(widths)
        rows, columns = gradients.variables[a], gradients.variables[b]
        scales = ((rows == columns) & (a != b)) + 1.0
        entries, count = gradients.entries, self._left.size

        def bind(places: Indices, size: int) -> Sum:
            if constant:
                return linear_map(places, pairs, scales * entries[a] * entries[b], (size, count))
            return lambda weights: scatter_add(
                places, weights[pairs] * entries[a] * entries[b] * scales, size
            )

        return _Part(np.maximum(rows, columns) * self._n + np.minimum(rows, columns), bind)

    def _as_matrices(self, short: Mask) -> list[_Part]:
        """The part for the pairs of long gradients, if it pays. Those pairs are then no longer short."""
        gradients, left, right = self._gradients, self._left, self._right
        pairs = where(np.minimum(gradients.counts[left], gradients.counts[right]) >= _LONG_GRADIENT)
        if not pairs.size:
            return []
        # With each pair of different slots in both orders, the sum is LᵀR for two matrices of gradients.
        crossed = pairs[left[pairs] != right[pairs]]
        left, right = np.append(left[pairs], right[crossed]), np.append(right[pairs], left[crossed])
        pairs, products = np.append(pairs, crossed), int(gradients.counts[left] @ gradients.counts[right])
        if products < _FEW_PRODUCTS:
            return []
        matrices = _Matrices(gradients, left, right, products)
        if not matrices.dense and products < _MANY_PRODUCTS:
            return []
        short[pairs] = False
        rows, columns = matrices.lower_triangle()

        def bind(places: Indices, size: int) -> Sum:
            return lambda weights: scatter_add(places, matrices.product(weights[pairs]), size)

        return [_Part(rows * self._n + columns, bind)]


class _Matrices:
    """Lᵀ·diag(weights)·R, where L and R hold the gradients of two lists of slots with the same variables."""

    def __init__(self, gradients: Gradients, left: Indices, right: Indices, products: int) -> None:
        self._gradients, self._lengths = gradients, gradients.counts[left]
        self._entries = [ranges(gradients.starts[side], gradients.counts[side]) for side in (left, right)]
        self._variables, columns = merge(gradients.variables[np.concatenate(self._entries)])
        starts = [offsets(gradients.counts[side]) for side in (left, right)]
        self._layouts = list(zip(np.split(columns, [self._entries[0].size]), starts, strict=True))
        width = self._variables.size
        self._shape = (left.size, width)
        self.dense = left.size * width**2 < _DENSE_ADVANTAGE * products and width**2 < 8 * products

    def lower_triangle(self) -> tuple[Indices, Indices]:
        """Fix the positions that `product` reports, and return them."""
        structure = self._multiply(*(np.ones(entries.size) for entries in self._entries))
        rows, columns = (np.tril(structure) if self.dense else sparse.tril(structure)).nonzero()
        self._positions = (rows * self._shape[1] + columns) if self.dense else (rows, columns)
        return self._variables[rows], self._variables[columns]

    def product(self, weights: Vector) -> Vector:
        left, right = (self._gradients.entries[entries] for entries in self._entries)
        product = self._multiply(left * weights.repeat(self._lengths), right)
        if self.dense:
            return product.take(self._positions)
        product.sum_duplicates()  # Sorts the rows, so that entries are found by bisection.
        return np.ravel(product[self._positions])

    def _multiply(self, *values: Vector) -> Any:
        left, right = (
            sparse.csr_array((entries, *layout), self._shape)
            for entries, layout in zip(values, self._layouts, strict=True)
        )
        return left.toarray().T @ right.toarray() if self.dense else left.T @ right
