"""The points of a file's functions at which a condition, a rounding or a kink is about to switch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_lop.arrays import Indices, Vector, irregular
from pyomo_lop.deferred import sparse
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.derived import subtree_evaluator
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.indexing import offsets, ranges, where

_JUMPS = op.LT, op.LE, op.EQ, op.GE, op.GT, op.NE, op.FLOOR, op.CEIL
_KINKS = op.ABS, op.MIN, op.MAX
# A solution is known to about this share of its values, and to rounding where they are zero.
_NEAR, _NEAR_ZERO = 1e-9, 1e-14


def active_switches(
    nl: NlFile, libraries: Sequence[str], x: Vector, error: Vector, with_kinks: bool
) -> tuple[sparse.csr_array, Indices]:
    """For each switch that x sits on, the gradient of what decides it, and its output or else −1.

    The exact solution is near x + error.
    """
    forest, none = nl.forest, (sparse.csr_array((0, nl.n)), np.zeros(0, np.intp))
    if not (nodes := where(op.among(*_JUMPS, *_KINKS * with_kinks)[forest.codes])).size:
        return none
    counts = forest.arities[nodes]
    owners, firsts = np.arange(nodes.size).repeat(counts), offsets(counts)[:-1]
    roots, kinds = forest.operands[ranges(forest.first_operands[nodes], counts)], forest.codes[nodes][owners]

    def outcomes(point: Vector) -> Vector:
        """For each operand: its rounding, its sign, or whether it leads its node."""
        values = operands.unchecked_outputs(point)[:-1] * np.where(kinds == op.MIN, -1.0, 1.0)
        leads = values == np.maximum.reduceat(values, firsts)[owners]
        cases = kinds == op.FLOOR, kinds == op.CEIL, kinds == op.ABS
        return np.nan_to_num(np.select(cases, (np.floor(values), np.ceil(values), np.sign(values)), leads))

    operands = subtree_evaluator(nl, roots, libraries)
    move = (_NEAR * np.abs(x) + _NEAR_ZERO) * (0.55 + 0.45 * irregular(x.size))
    here = outcomes(x)
    tied = where(np.any([outcomes(x + 2 * error + side * move) != here for side in (1, -1)], axis=0))
    if not tied.size:
        return none
    leaders = np.lexsort((-here, owners))[firsts][owners[tied]]
    gradients = subtree_evaluator(nl, roots[np.concatenate((tied, leaders))], libraries).derivatives(x)[1].csr
    has_rival = sparse.diags_array(1.0 * (counts[owners[tied]] > 1))
    outputs = forest.starts.searchsorted(nodes[owners[tied]], "right") - 1 - nl.defined
    return sparse.csr_array(gradients[: tied.size] - has_rival @ gradients[tied.size :]), np.maximum(
        outputs, -1
    )
