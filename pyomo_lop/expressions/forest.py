"""Expression trees as flat arrays in prefix order, and their structure recovered without recursion.

Reading prefix notation keeps a stack of operands still owed. A node fills the top place and pushes one place
for each of its own operands, so the stack's height is a cumulative sum of (arity − 1). At any one height,
places are pushed and filled in turn. Sorting both by height therefore pairs each place with its node.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyomo_lop.arrays import Indices, Vector
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.indexing import offsets, ranges, stable_order, where


@dataclass(frozen=True, eq=False)
class Forest:
    codes: NDArray[np.uint8]
    arities: Indices
    values: Vector
    """A number's value, or the index of a variable, external function or string."""
    starts: Indices
    """Tree t is the nodes from starts[t] up to starts[t + 1]."""

    @property
    def size(self) -> int:
        return self.codes.size

    @cached_property
    def tree_sizes(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def variable_nodes(self) -> Indices:
        return where(self.codes == op.VARIABLE)

    @cached_property
    def variables(self) -> Indices:
        """The variable at each of variable_nodes."""
        return self.values[self.variable_nodes].astype(np.intp)

    @cached_property
    def variable_trees(self) -> Indices:
        """The tree of each of variable_nodes."""
        bounds = self.variable_nodes.searchsorted(self.starts)
        return np.arange(bounds.size - 1).repeat(bounds[1:] - bounds[:-1])

    @cached_property
    def _code_bytes(self) -> bytes:
        return self.codes.tobytes()

    def uses(self, *codes: int) -> bool:
        return any(map(self._code_bytes.__contains__, codes))

    def uses_only(self, *codes: int) -> bool:
        return not self._code_bytes.translate(None, bytes(codes))

    def owed(self) -> Indices:
        """How many operands its tree still lacks after each node."""
        changes = self.arities - 1
        changes[self.starts[:-1]] += 1
        return changes.cumsum(out=changes)

    @cached_property
    def first_operands(self) -> Indices:
        """Node i has the operands operands[first_operands[i]:first_operands[i + 1]]."""
        return offsets(self.arities)

    @cached_property
    def operands(self) -> Indices:
        after = self.owed()
        place_heights = (after + self.first_operands[:-1]).repeat(self.arities)
        place_heights -= np.arange(place_heights.size)
        # A node fills the place on top after the node before it. Roots come out at height 0, and sort first.
        fillers = stable_order(after[:-1])[self.starts.size - 2 :]
        del after
        fillers += 1
        operands = place_heights
        operands[stable_order(place_heights)] = fillers
        return operands

    @cached_property
    def parents(self) -> Indices:
        """A root is its own parent."""
        parents = np.arange(self.size)
        parents[self.operands] = parents.repeat(self.arities)
        return parents

    def select(self, trees: Indices) -> Forest:
        """These trees, in this order."""
        sizes = self.tree_sizes[trees]
        nodes = ranges(self.starts[trees], sizes)
        return Forest(self.codes[nodes], self.arities[nodes], self.values[nodes], offsets(sizes))

    def renumbered(self, numbers: Indices) -> Forest:
        """The same trees with variable numbers[j] in place of variable j."""
        values = self.values.copy()
        values[self.variable_nodes] = numbers[self.variables]
        return Forest(self.codes, self.arities, values, self.starts)

    def with_zero(self) -> Forest:
        """These trees and one more, the number 0."""
        return Forest(
            np.append(self.codes, np.uint8(op.NUMBER)),
            np.append(self.arities, 0),
            np.append(self.values, 0.0),
            np.append(self.starts, self.size + 1),
        )

    def inserted(self, places: Indices, codes: ArrayLike, arities: ArrayLike, values: ArrayLike) -> Forest:
        """With new nodes before those at these places, which are in increasing order."""
        return Forest(
            np.insert(self.codes, places, codes),
            np.insert(self.arities, places, arities),
            np.insert(self.values, places, values),
            self.starts + places.searchsorted(self.starts),
        )

    def times(self, numbers: Vector) -> Forest:
        """Each tree multiplied by its number."""
        codes, arities = np.tile([[op.TIMES, op.NUMBER], [2, 0]], numbers.size)
        values = np.column_stack((np.zeros(numbers.size), numbers)).ravel()
        return self.inserted(self.starts[:-1].repeat(2), codes, arities, values)

    def plus_linear(self, counts: Indices, variables: Indices, coefficients: Vector) -> Forest:
        """Tree t plus the next counts[t] of the terms coefficient × variable."""
        added = 3 * counts + (counts > 0)
        starts = offsets(self.tree_sizes + added)
        codes = np.empty(starts[-1], np.uint8)
        arities, values = np.zeros(codes.size, np.intp), np.zeros(codes.size)
        old = ranges(starts[:-1] + added, self.tree_sizes)
        codes[old], arities[old], values[old] = self.codes, self.arities, self.values
        sums = starts[:-1][counts > 0]
        codes[sums], arities[sums] = op.SUM, counts[counts > 0] + 1
        products = ranges(starts[:-1] + 1, 3 * counts)[::3]
        codes[products], arities[products] = op.TIMES, 2
        codes[products + 1], values[products + 1] = op.NUMBER, coefficients
        codes[products + 2], values[products + 2] = op.VARIABLE, variables
        return Forest(codes, arities, values, starts)
