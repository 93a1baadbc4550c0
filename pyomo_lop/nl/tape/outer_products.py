"""The lower triangle of Σ weight·(∇a∇bᵀ + ∇b∇aᵀ) over pairs of slots a and b, halved where a = b.

Short gradients are multiplied entry by entry through index maps, and constant ones only once. For long
gradients those maps would far outgrow the Hessian (m dense residuals give m·n² products), so they are
multiplied as matrices instead.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_lop.arrays import Indices, Mask, Pattern, Vector, scatter_add
from pyomo_lop.nl.indexing import merge, offsets, ranges, some, where
from pyomo_lop.nl.tape.gradients import Gradients
from pyomo_lop.nl.tape.linear_map import linear_map

_LONG_GRADIENT = 12
_FEW_PRODUCTS = 50_000
_MANY_PRODUCTS = 5_000_000
# How many multiplications a dense product does in the time of one through index maps.
_DENSE_ADVANTAGE = 100

Sum = Callable[[Vector], Vector]


@dataclass(frozen=True)
class _Part:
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
        gradients = self._gradients
        left_counts, right_counts = gradients.counts[self._left], gradients.counts[self._right]
        pairs = where(np.minimum(left_counts, right_counts) >= _LONG_GRADIENT)
        if not pairs.size or (products := int(left_counts[pairs] @ right_counts[pairs])) < _FEW_PRODUCTS:
            return []
        sides = [
            ranges(gradients.starts[side], gradients.counts[side])
            for side in (self._left[pairs], self._right[pairs])
        ]
        used = np.zeros(self._n, bool)
        used[gradients.variables[sides[0]]] = used[gradients.variables[sides[1]]] = True
        variables, local = where(used), used.cumsum() - 1
        dense = (
            pairs.size * variables.size**2 < _DENSE_ADVANTAGE * products and variables.size**2 < 8 * products
        )
        if not dense and products < _MANY_PRODUCTS:
            return []
        short[pairs] = False
        shape = (pairs.size, variables.size)
        layouts = [
            (local[gradients.variables[side]], offsets(counts[pairs]))
            for side, counts in zip(sides, (left_counts, right_counts), strict=True)
        ]
        halves = np.where(self._left[pairs] == self._right[pairs], 0.5, 1.0)

        def symmetric(left: Vector, right: Vector) -> Any:
            """LᵀR + RᵀL: all of it if dense, and otherwise its lower triangle."""
            a, b = (
                sparse.csr_array((v, *layout), shape)
                for v, layout in zip((left, right), layouts, strict=True)
            )
            product = a.toarray().T @ b.toarray() if dense else a.T @ b
            return product + product.T if dense else sparse.tril(product + product.T, format="csr")

        structure = symmetric(np.ones(sides[0].size), np.ones(sides[1].size))
        if not dense:
            structure.sort_indices()
        rows, columns = (np.tril(structure) if dense else structure).nonzero()
        lengths, entries = left_counts[pairs], gradients.entries

        def bind(places: Indices, size: int) -> Sum:
            def total(weights: Vector) -> Vector:
                scales = (weights[pairs] * halves).repeat(lengths)
                values = np.zeros(size)
                values[places] = np.ravel(
                    symmetric(scales * entries[sides[0]], entries[sides[1]])[rows, columns]
                )
                return values

            return total

        return [_Part(variables[rows] * self._n + variables[columns], bind)]
