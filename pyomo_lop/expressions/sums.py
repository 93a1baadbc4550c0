"""The wide nonlinear terms of a file, and their long sums taken out as `presolve/sums.py` needs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import Indices, Mask, Vector
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.affine import fold, is_step
from pyomo_lop.expressions.derived import (
    concatenated,
    cut_out,
    derived_file,
    is_unconditional,
    linear_terms,
    subtree_ends,
)
from pyomo_lop.expressions.evaluator import WIDE_TERM
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.forest import Forest
from pyomo_lop.expressions.indexing import where
from pyomo_lop.expressions.tape.evaluator import NumpyEvaluator
from pyomo_lop.problem.model import Functions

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


def long_sums(nl: NlFile, libraries: Sequence[str], maximise: bool) -> FileSums | None:
    """None unless taking them out leaves no wide term."""
    roots = _long_sum_roots(nl)
    if not 0 < roots.size <= _MOST_SUMS:
        return None
    sums = FileSums(nl, libraries, maximise, roots)
    return None if sums.evaluator.couples_more_than(WIDE_TERM) else sums


class FileSums:
    """Implements `Sums`."""

    def __init__(self, nl: NlFile, libraries: Sequence[str], maximise: bool, roots: Indices) -> None:
        self._nl, self._roots, self.count = nl, roots, roots.size
        n, m, added = nl.n, nl.m, np.arange(roots.size)
        # Each sum gets a node above it, to be cut at.
        old, marks = nl.forest, roots + added
        marked = Forest(
            np.insert(old.codes, roots, op.SUM),
            np.insert(old.arities, roots, 1),
            np.insert(old.values, roots, 0.0),
            old.starts + roots.searchsorted(old.starts),
        )
        trees, sums = cut_out(replace(nl, forest=marked), marks, marks + 1, subtree_ends(marked))
        rows = np.arange(nl.defined + m)
        forest = concatenated(trees.select(rows), sums, trees.select(np.array([rows.size])))
        terms = linear_terms(nl, m + self.count), (m + added, n + added, np.full(self.count, -1.0))
        names = replace(
            nl.names,
            variable=lambda j: nl.names.variable(j) if j < n else self._name(j - n),
            row=lambda i: nl.names.row(i) if i < m else self._name(i - m),
        )
        source = replace(nl, maximise=maximise, names=names)
        file = derived_file(source, forest, n + self.count, m + self.count, *terms)
        self.evaluator = NumpyEvaluator(file, libraries)
        self.functions: Functions = self.evaluator
        self.linear_rows: Mask = file.linear_outputs[:-1]
        self.names = names

    def values(self, x: Vector) -> Vector:
        values = np.ones(self.count)
        # Each pass settles one more level of sums within sums.
        for _ in range(self.count):
            gaps = self.evaluator.unchecked_outputs(np.concatenate((x, values)))[self._nl.m : -1]
            previous, values = values, values + np.where(np.isfinite(gaps), gaps, 0.0)
            if np.allclose(values, previous, atol=0.0):
                break
        return values

    def _name(self, index: int) -> str:
        return f"a long sum in {self._nl.place_of(self._roots[index])}"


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
