"""The points of a file's functions at which a condition, a rounding or a kink is about to switch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_lop.arrays import Indices, Vector
from pyomo_lop.deferred import sparse
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.derived import concatenated, derived_file, is_unconditional, subtree_ends, subtrees
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.indexing import offsets, ranges, where
from pyomo_lop.expressions.tape.evaluator import NumpyEvaluator

_JUMPS = op.LT, op.LE, op.EQ, op.GE, op.GT, op.NE, op.FLOOR, op.CEIL
_KINKS = op.ABS, op.MIN, op.MAX
# A solution is known to about this share of its values, and to rounding where they are zero.
_NEAR, _NEAR_ZERO = 1e-9, 1e-14


def active_switches(
    nl: NlFile, libraries: Sequence[str], x: Vector, error: Vector, with_kinks: bool
) -> tuple[sparse.csr_array, Indices]:
    """For each switch that x sits on, the gradient of what decides it, and its output or else −1.

    The exact solution is near x + error. Without `with_kinks`, only kinks that are never rewritten count.
    """
    forest, none = nl.forest, (sparse.csr_array((0, nl.n)), np.zeros(0, np.intp))
    if not forest.uses(*_JUMPS, *_KINKS):
        return none
    ends = subtree_ends(forest)
    is_kink = op.among(*_KINKS)[forest.codes] & (with_kinks | ~is_unconditional(forest, ends))
    if not (nodes := where(op.among(*_JUMPS)[forest.codes] | is_kink)).size:
        return none
    counts = forest.arities[nodes]
    owners, firsts = np.arange(nodes.size).repeat(counts), offsets(counts)[:-1]
    roots, kinds = forest.operands[ranges(forest.first_operands[nodes], counts)], forest.codes[nodes][owners]

    def evaluator(chosen: Indices) -> NumpyEvaluator:
        trees = concatenated(forest.select(np.arange(nl.defined)), subtrees(forest, chosen, ends))
        return NumpyEvaluator(derived_file(nl, trees.with_zero(), nl.n, chosen.size), libraries)

    def outcomes(point: Vector) -> Vector:
        """For each operand: its rounding, its sign, or whether it leads its node."""
        values = operands.unchecked_outputs(point)[:-1] * np.where(kinds == op.MIN, -1.0, 1.0)
        leads = values == np.maximum.reduceat(values, firsts)[owners]
        cases = kinds == op.FLOOR, kinds == op.CEIL, kinds == op.ABS
        return np.nan_to_num(np.select(cases, (np.floor(values), np.ceil(values), np.sign(values)), leads))

    operands = evaluator(roots)
    move = (_NEAR * np.abs(x) + _NEAR_ZERO) * np.random.default_rng(0).uniform(0.1, 1.0, x.size)
    here = outcomes(x)
    tied = where(np.any([outcomes(x + 2 * error + side * move) != here for side in (1, -1)], axis=0))
    if not tied.size:
        return none
    leaders = np.lexsort((-here, owners))[firsts][owners[tied]]
    gradients = evaluator(roots[np.concatenate((tied, leaders))]).derivatives(x)[1].csr
    has_rival = sparse.diags_array(1.0 * (counts[owners[tied]] > 1))
    outputs = forest.starts.searchsorted(nodes[owners[tied]], "right") - 1 - nl.defined
    return sparse.csr_array(gradients[: tied.size] - has_rival @ gradients[tied.size :]), np.maximum(
        outputs, -1
    )
