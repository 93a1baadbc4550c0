"""The sparse gradient of every slot, by the chain rule from the lowest level up.

With d the steps' partials by their operands, a slot's gradient is

    ∇u = (its terms in x) + Σ coefficient · Σ dₛ ∇uₛ,

over its terms in steps and the operands s of each. The patterns never change, so each level is one
multiplication and one scatter through index maps built here. The outputs' gradients are the Jacobian.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Indices, Mask, Vector, scatter_add
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.indexing import merge, offsets, ranges, some, where
from pyomo_lop.expressions.tape.graph import Graph
from pyomo_lop.expressions.tape.linear_map import LinearMap, linear_map


class _Chain(NamedTuple):
    """Entry places[k] of a level is constant[places[k]] + Σ coefficients[k]·d[slots[k]]·entry factors[k]."""

    constant: Vector
    places: Indices
    coefficients: Vector
    slots: Indices
    factors: Indices | None
    """None where those entries are constant, and part of the coefficients."""
    product: LinearMap | None
    """The sum as a function of d, in that case."""

    def evaluate(self, partials: Vector, entries: Vector, cut: Mask | None) -> Vector:
        if self.product and cut is None:
            total = self.product(partials)
        else:
            terms = self.coefficients * partials[self.slots]
            if self.factors is not None:
                terms *= entries[self.factors]
            if cut is not None:
                terms[cut[self.slots]] = 0.0
            total = scatter_add(self.places, terms, self.constant.size)
        total += self.constant
        return total


class Gradients:
    """Slot s has the entries from starts[s], counts[s] of them, sorted by variable."""

    def __init__(self, graph: Graph, nl: NlFile) -> None:
        self._graph = graph
        size = graph.levels[-1].slots.start
        self.starts, self.counts = np.zeros((2, size), np.intp)
        self.varying = np.zeros(size, bool)
        """The slots whose gradients depend on x."""
        self.variables, self.entries = np.empty(2 * size + 64, np.intp), np.empty(2 * size + 64)
        self._size = 0
        self._chains: list[tuple[slice, _Chain]] = []

        direct, links = _Direct(graph), _Links(graph)
        for index, level in enumerate(graph.levels[:-1]):
            self._add_level(level.slots, *direct.of_level(index), links.of_level(index))
        self._outputs = self._output_chain(nl, *direct.of_level(-1), links.of_level(-1))
        self.variables, self.entries = self.variables[: self._size], self.entries[: self._size]

    def evaluate(self, partials: Vector, cut: Mask | None = None) -> Vector:
        """Update the entries and return the outputs'. Nothing passes through the cut slots, not even NaN."""
        entries = self.entries
        for span, chain in self._chains:
            entries[span] = chain.evaluate(partials, entries, cut)
        return self._outputs.evaluate(partials, entries, cut)

    def _add_level(self, slots: slice, keys: Indices, values: Vector, links: tuple | None) -> None:
        n, first = self._graph.n, self._size
        if links is None:
            keys, places = merge(keys)
            constant = scatter_add(places, values, keys.size)
        else:
            linked_keys, *products = self._expand(*links)
            keys, places = merge(np.concatenate((keys, linked_keys)))
            constant = scatter_add(places[: values.size], values, keys.size)
            chain = self._chain(constant, places[values.size :], *products)
            self._chains.append((slice(first, first + keys.size), chain))
            self.varying[links[0]] = True
        owners = keys // max(n, 1)
        bounds = owners.searchsorted(np.arange(slots.start, slots.stop + 1))
        self.starts[slots], self.counts[slots] = bounds[:-1] + first, bounds[1:] - bounds[:-1]
        self._size += keys.size
        if self._size > self.entries.size:
            self.variables, self.entries = (
                _grown(old, first, self._size) for old in (self.variables, self.entries)
            )
        self.variables[first : self._size], self.entries[first : self._size] = keys - owners * n, constant

    def _output_chain(self, nl: NlFile, keys: Indices, values: Vector, links: tuple | None) -> _Chain:
        pattern, first = nl.linear.pattern, self._graph.levels[-1].slots.start
        known = (pattern.rows + first) * nl.n + pattern.columns
        constant = nl.linear.values
        if keys.size:
            constant = constant + scatter_add(known.searchsorted(keys), values, known.size)
        linked_keys, *products = self._expand(*(links or (keys[:0], values[:0], keys[:0])))
        return self._chain(constant, known.searchsorted(linked_keys), *products)

    def _expand(self, targets: Indices, coefficients: Vector, slots: Indices) -> tuple:
        """For each link and each entry of the operand's gradient: position, coefficient, slot and entry."""
        counts = self.counts[slots]
        factors = ranges(self.starts[slots], counts)
        keys = (targets * self._graph.n).repeat(counts) + self.variables[factors]
        return keys, coefficients.repeat(counts), slots.repeat(counts), factors

    def _chain(
        self, constant: Vector, places: Indices, coefficients: Vector, slots: Indices, factors: Indices
    ) -> _Chain:
        if some(self.varying[slots]):
            return _Chain(constant, places, coefficients, slots, factors, None)
        coefficients = coefficients * self.entries[factors]
        product = linear_map(places, slots, coefficients, (constant.size, self._graph.slot_count))
        return _Chain(constant, places, coefficients, slots, None, product)


def _grown(array: np.ndarray, used: int, needed: int) -> np.ndarray:
    larger = np.empty(needed + needed // 2, array.dtype)
    larger[:used] = array[:used]
    return larger


def _level_bounds(graph: Graph, terms: Indices) -> list[int]:
    """Where each level starts among these sorted terms."""
    return [*terms.searchsorted([level.terms.start for level in graph.levels]).tolist(), terms.size]


class _Direct:
    """The terms in x of smooth slots, as positions slot·n + variable."""

    def __init__(self, graph: Graph) -> None:
        terms = where((graph.sources < graph.n) & graph.smooth_slots[graph.targets])
        self._keys = graph.targets[terms] * graph.n + graph.sources[terms]
        self._values = graph.coefficients[terms]
        bounds = _level_bounds(graph, terms)
        self._spans = list(map(slice, bounds, bounds[1:]))

    def of_level(self, index: int) -> tuple[Indices, Vector]:
        span = self._spans[index]
        return self._keys[span], self._values[span]


class _Links:
    """For each term in a step and each smooth operand of that step: the target, coefficient and operand."""

    def __init__(self, graph: Graph) -> None:
        terms = where((graph.sources > graph.n) & graph.smooth_slots[graph.targets])
        steps = graph.sources[terms] - (graph.n + 1)
        layouts = [(b.slots.start + b.smooth.start * b.count, b.count, len(b.smooth)) for b in graph.batches]
        firsts, counts, widths = graph.describe(layouts, 3)
        batches = np.arange(counts.size).repeat(counts)[steps]
        widths = widths[batches]
        starts = offsets(widths)
        operands = np.arange(starts[-1]) - starts[:-1].repeat(widths)
        self._slots = ranges(firsts, counts)[steps].repeat(widths) + operands * counts[batches].repeat(widths)
        self._targets = graph.targets[terms].repeat(widths)
        self._coefficients = graph.coefficients[terms].repeat(widths)
        bounds = starts[_level_bounds(graph, terms)].tolist()
        self._spans = list(map(slice, bounds, bounds[1:]))

    def of_level(self, index: int) -> tuple[Indices, Vector, Indices] | None:
        span = self._spans[index]
        if span.start == span.stop:
            return None
        return self._targets[span], self._coefficients[span], self._slots[span]
