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


def cost(gradients: Gradients, n: int, left: Indices, right: Indices) -> float:
    """About how many products through index maps take as long as one evaluation."""
    counts = gradients.counts[left], gradients.counts[right]
    products, is_long = counts[0] * counts[1], np.minimum(*counts) >= _LONG_GRADIENT
    as_matrices = np.count_nonzero(is_long) * n**2 / _DENSE_ADVANTAGE
    return products[~is_long].sum() + min(products[is_long].sum(), as_matrices)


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

        keys, places = merge(np.concatenate([part.keys for part in parts]) if parts[1:] else parts[0].keys)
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
        keys, entries, count = np.maximum(rows, columns), gradients.entries, self._left.size
        keys *= self._n
        keys += np.minimum(rows, columns)
        # Two gradients that share a variable add to the diagonal twice.
        twice = where((rows == columns) & (a != b))

        def products() -> Vector:
            values = entries[a]
            values *= entries[b]
            values[twice] *= 2.0
            return values

        def bind(places: Indices, size: int) -> Sum:
            if constant:
                return linear_map(places, pairs, products(), (size, count))
            return lambda weights: scatter_add(places, products() * weights[pairs], size)

        return _Part(keys, bind)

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
        sides = [left] if np.array_equal(left, right) else [left, right]
        self._entries = [ranges(gradients.starts[side], gradients.counts[side]) for side in sides]
        self._variables, columns = merge(gradients.variables[np.concatenate(self._entries)])
        starts = [offsets(gradients.counts[side]) for side in sides]
        self._layouts = list(zip(np.split(columns, [self._entries[0].size]), starts, strict=False))
        width = self._variables.size
        self._shape = (left.size, width)
        self.dense = left.size * width**2 < _DENSE_ADVANTAGE * products and width**2 < 8 * products

    def lower_triangle(self) -> tuple[Indices, Indices]:
        """Fix the positions that `product` reports, and return them."""
        structure = self._multiply(
            [np.ones(entries.size) for entries in self._entries], np.ones(self._shape[0])
        )
        rows, columns = (np.tril(structure) if self.dense else sparse.tril(structure)).nonzero()
        self._positions = (rows * self._shape[1] + columns) if self.dense else (rows, columns)
        return self._variables[rows], self._variables[columns]

    def product(self, weights: Vector) -> Vector:
        product = self._multiply([self._gradients.entries[entries] for entries in self._entries], weights)
        if self.dense:
            return product.take(self._positions)
        product.sum_duplicates()  # Sorts the rows, so that entries are found by bisection.
        return np.ravel(product[self._positions])

    def _multiply(self, values: list[Vector], weights: Vector) -> Any:
        """There is one list of values if L is R."""
        sides = list(map(self._matrix, values, self._layouts))
        if self.dense:
            return (sides[0].T * weights) @ sides[-1]
        return self._matrix(values[0] * weights.repeat(self._lengths), self._layouts[0]).T @ sides[-1]

    def _matrix(self, values: Vector, layout: tuple[Indices, Indices]) -> Any:
        if self.dense and values.size == self._shape[0] * self._shape[1]:
            return values.reshape(self._shape)
        matrix = sparse.csr_array((values, *layout), self._shape)
        return matrix.toarray() if self.dense else matrix
