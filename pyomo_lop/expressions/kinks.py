"""A file's `abs`, `min` and `max` taken out of its trees, as `presolve/kinks.py` needs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_lop.arrays import EPSILON, Indices, Mask, Vector
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.derived import (
    concatenated,
    cut_out,
    derived_file,
    is_unconditional,
    subtree_ends,
)
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.forest import Forest
from pyomo_lop.expressions.indexing import offsets, ranges, where
from pyomo_lop.expressions.tape.evaluator import NumpyEvaluator

_NAMES = {op.ABS: "abs", op.MIN: "min", op.MAX: "max"}
_KINKS = op.among(*_NAMES)


class Kinks:
    """Kink k is signs[k]·max(its pieces), which are those from starts[k] up to starts[k + 1]."""

    def __init__(self, nl: NlFile, libraries: Sequence[str]) -> None:
        self._nl, self._libraries = nl, libraries
        forest = nl.forest
        self._ends = ends = subtree_ends(forest)
        self._nodes = nodes = where(_has_kink(forest, ends) & is_unconditional(forest, ends))
        self.is_abs = forest.codes[nodes] == op.ABS
        self.signs = np.where(forest.codes[nodes] == op.MIN, -1.0, 1.0)
        counts = forest.arities[nodes] + self.is_abs
        self.starts, self.owners = offsets(counts), np.arange(nodes.size).repeat(counts)
        # The second piece of abs is its only operand again, negated.
        places, self._factors = ranges(forest.first_operands[nodes], counts), self.signs[self.owners]
        seconds = self.starts[:-1][self.is_abs] + 1
        places[seconds] -= 1
        self._factors[seconds] = -1.0
        self._roots = forest.operands[places]

    def name(self, kink: int) -> str:
        nl, node = self._nl, self._nodes[kink]
        return f"{_NAMES[int(nl.forest.codes[node])]} in {nl.place_of(node)}"

    def pieces(self, x: Vector) -> Vector:
        """Their values, which are NaN where they are undefined."""
        evaluator, values = self._piece_evaluator, np.zeros(self.signs.size)
        is_nested = bool((evaluator.nl.linear.pattern.columns >= x.size).any())
        # Each pass settles one more level of kinks within kinks.
        for _ in range(values.size + 1):
            pieces = -evaluator.unchecked_outputs(np.concatenate((x, values)))[:-1]
            previous, values = values, self.signs * np.maximum.reduceat(pieces, self.starts[:-1])
            if not is_nested or np.allclose(values, previous, EPSILON, 0.0, equal_nan=True):
                break
        return pieces

    def shortfalls(self, pieces: Vector) -> Vector:
        """How far each piece lies below the largest of its kink."""
        return np.maximum.reduceat(pieces, self.starts[:-1])[self.owners] - pieces

    def in_twos(self, chosen: Mask) -> tuple[Kinks, Mask]:
        """The same functions with the chosen kinks nested so that each has two pieces, and those kinks."""
        # In prefix order, max(max(a, b), c) is max(a, b, c) with its first node twice.
        forest, repeats = self._nl.forest, np.ones(self._nl.forest.size, np.intp)
        split = self._nodes[chosen & (np.diff(self.starts) > 2)]
        if not split.size:
            return self, chosen
        repeats[split] = forest.arities[split] - 1
        arities = forest.arities.copy()
        arities[split] = 2
        codes, values = forest.codes.repeat(repeats), forest.values.repeat(repeats)
        nested = Forest(codes, arities.repeat(repeats), values, offsets(repeats)[forest.starts])
        return Kinks(replace(self._nl, forest=nested), self._libraries), chosen.repeat(repeats[self._nodes])

    @cached_property
    def _piece_evaluator(self) -> NumpyEvaluator:
        nl, (trees, pieces) = self._nl, self.forests
        forest = concatenated(trees.select(np.arange(nl.defined)), pieces).with_zero()
        return NumpyEvaluator(
            derived_file(nl, forest, nl.n + self.signs.size, self.owners.size), self._libraries
        )

    @cached_property
    def forests(self) -> tuple[Forest, Forest]:
        """The file's trees, and the pieces negated, both with variable n + k in the place of kink k."""
        trees, pieces = cut_out(self._nl, self._nodes, self._roots, self._ends)
        return trees, pieces.times(-self._factors)


def _has_kink(forest: Forest, ends: Indices) -> Mask:
    """|u|ᵖ has none if p ≥ 2. In prefix order a power's base follows it, and its exponent follows that."""
    has_kink = _KINKS[forest.codes]
    bases = where((forest.codes[:-1] == op.POWER) & (forest.codes[1:] == op.ABS)) + 1
    exponents = ends[bases]
    has_kink[bases[(forest.codes[exponents] == op.NUMBER) & (forest.values[exponents] >= 2)]] = False
    return has_kink
