"""A problem with a variable for each long sum inside its nonlinear terms.

The Hessian of φ(s(x)) holds the dense φ″·∇s∇sᵀ. That of φ(t), with the row s(x) − t = 0, does not.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import Indices, Vector, padded
from pyomo_lop.errors import EvaluationError
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.affine import fold, is_step
from pyomo_lop.expressions.derived import (
    cut_out,
    is_unconditional,
    subtree_ends,
)
from pyomo_lop.expressions.evaluator import WIDE_TERM
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.indexing import where
from pyomo_lop.expressions.trees import Trees
from pyomo_lop.presolve.enlarged import enlarged, stationary_multipliers
from pyomo_lop.problem.model import Names, Problem
from pyomo_lop.problem.start import BOUND_PUSH, push_inside

# The dense block of a shorter sum costs next to nothing beside that of a wide term.
_LONG_SUM = WIDE_TERM // 3
# Each sum becomes a dense row, and a factorisation's work grows with the square of their number.
_MOST_SUMS = 500
# Levels of definitions within definitions that are looked through. Deeper ones count for too little.
_DEEPEST_DEFINITION = 10


def describe_widest_term(nl: NlFile) -> str | None:
    nodes = where(is_step(fold(nl.forest).codes))
    if not nodes.size:
        return None
    widths = _widths(nl, subtree_ends(nl.forest))[nodes]
    return f"a term of {nl.place_of(nodes[widths.argmax()])}, which couples up to {widths.max():,} variables"


@np.errstate(all="ignore")
def with_sum_variables(original: Problem, is_warm: bool) -> Problem | None:
    """None unless taking the sums out leaves no wide term."""
    assert original.trees
    nl, roots = original.trees.nl, _long_sum_roots(original.trees.nl)
    if not 0 < roots.size <= _MOST_SUMS:
        return None

    def name(index: int) -> str:
        return f"a long sum in {nl.place_of(roots[index])}"

    # Each sum gets a node above it, to be cut at.
    marked, added = nl.forest.inserted(roots, op.SUM, 1, 0.0), np.arange(roots.size)
    forests = cut_out(replace(nl, forest=marked), roots + added, roots + added + 1, subtree_ends(marked))
    terms = [(added, added, np.full(roots.size, -1.0))]
    problem = enlarged(original, *forests, roots.size, terms, Names(name, name))
    assert problem.trees
    if problem.trees.is_wide:
        return None
    # On the bounds a sum is often 0, where its function is undefined.
    inside = push_inside(original.start, original.lower, original.upper, 0.0 if is_warm else BOUND_PUSH)
    start = np.concatenate((original.start, _values(problem.trees, inside)))
    y, z = original.start_duals, original.start_bound_duals
    if y is not None:
        y = padded(y, roots.size, 0.0)
        with suppress(EvaluationError):
            y = stationary_multipliers(problem.functions, start, y, nl.m + added, nl.n + added, -1.0)
    z = None if z is None else padded(z, roots.size, 0.0)
    return replace(problem, has_hessian=True, start=start, start_duals=y, start_bound_duals=z)


def _values(trees: Trees, x: Vector) -> Vector:
    values = np.ones(trees.nl.n - x.size)
    # Each pass settles one more level of sums within sums.
    for _ in range(values.size):
        gaps = trees.tape.unchecked_outputs(np.concatenate((x, values)))[-1 - values.size : -1]
        previous, values = values, values + np.where(np.isfinite(gaps), gaps, 0.0)
        if np.allclose(values, previous, atol=0.0):
            break
    return values


def _long_sum_roots(nl: NlFile) -> Indices:
    """The operands of nonlinear operations, and the definitions, that add up terms in many variables."""
    forest, ends = nl.forest, subtree_ends(nl.forest)
    folded = fold(forest)
    terms = is_step(folded.codes) | (forest.codes == op.VARIABLE)
    is_sum = np.bincount(folded.anchors[terms], minlength=forest.size) > 1
    is_sum[forest.starts[nl.defined : -1]] = False
    return where(is_sum & (_widths(nl, ends) > _LONG_SUM) & is_unconditional(forest, ends))


def _widths(nl: NlFile, ends: Indices) -> Indices:
    """For each node, how often a variable occurs below it, through definitions too, and at most n."""
    forest, definitions = nl.forest, nl.forest.starts[: nl.defined]
    of_variables, counts = np.ones(nl.n + nl.defined, np.intp), np.zeros(forest.size + 1, np.intp)
    for _ in range(_DEEPEST_DEFINITION):
        counts[forest.variable_nodes + 1] = of_variables[forest.variables]
        before = counts.cumsum()
        widths = np.minimum(before[ends] - before[:-1], nl.n)
        if np.array_equal(of_variables[nl.n :], widths[definitions]):
            break
        of_variables[nl.n :] = widths[definitions]
    return widths
