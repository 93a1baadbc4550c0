"""Each continuous `if` as the `max` or `min` of its branches, which it is near the place where it switches.

At any one point, the chosen branch is the larger or the smaller. Across a switch that stays so if the
function is continuous, and is reversed if it jumps. Probes are evidence and no proof, so a solution of the
new trees counts only if they agree with the old ones around it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import Mask, Vector
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.derived import subtree_ends, subtree_evaluator, trees_of
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.forest import Forest
from pyomo_lop.expressions.indexing import ranges, where
from pyomo_lop.expressions.trees import Trees

# Branches that differ by less than this share of their values are equal.
_EQUAL = 1e-12


class Choices:
    def __init__(self, trees: Trees, probes: Sequence[Vector]) -> None:
        """The probes lie ever further from the first. They count until each condition has switched."""
        self._nl, forest = trees.nl, trees.nl.forest
        self._nodes = where(forest.codes == op.IF)
        operands = forest.operands[forest.first_operands[self._nodes] + np.arange(3)[:, None]]
        self._evaluator = subtree_evaluator(trees.nl, operands.ravel(), trees.libraries)
        conditions, leads = map(np.array, zip(*map(self._outcomes, probes), strict=True))
        has_switched = conditions != conditions[0]
        leads = np.where(has_switched.cumsum(axis=0) - has_switched == 0, leads, 0.0)
        self._signs = np.where((leads >= 0).all(axis=0), 1, 0) - np.where((leads <= 0).all(axis=0), 1, 0)
        """1 for max, −1 for min, and 0 for neither."""

    def agree_at(self, x: Vector) -> bool:
        return bool((self._signs * self._outcomes(x)[1] >= 0)[self._signs != 0].all())

    def as_extrema(self) -> NlFile:
        forest, nodes = self._nl.forest, self._nodes[self._signs != 0]
        codes, arities, is_kept = forest.codes.copy(), forest.arities.copy(), np.ones(forest.size, bool)
        codes[nodes], arities[nodes] = np.where(self._signs[self._signs != 0] > 0, op.MAX, op.MIN), 2
        is_kept[ranges(nodes + 1, subtree_ends(forest)[nodes + 1] - nodes - 1)] = False
        kept = where(is_kept)
        sizes = np.diff(kept.searchsorted(forest.starts))
        changed = trees_of(Forest(codes, arities, forest.values, forest.starts), kept, sizes)
        return replace(self._nl, forest=changed)

    @np.errstate(all="ignore")
    def _outcomes(self, x: Vector) -> tuple[Mask, Vector]:
        """Each condition, and how far the chosen branch lies above the other: NaN if either is undefined."""
        condition, first, second = self._evaluator.unchecked_outputs(x)[:-1].reshape(3, -1)
        lead = np.where(condition != 0, first - second, second - first)
        return condition != 0, lead * (np.abs(lead) > _EQUAL * (np.abs(first) + np.abs(second)))
