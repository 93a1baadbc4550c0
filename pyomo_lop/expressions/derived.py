"""Files that are made from parts of another file's trees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import Indices, Mask, Pattern, SparseMatrix, Vector, scatter_add
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.affine import fold, is_step
from pyomo_lop.expressions.dependencies import dependencies
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.forest import Forest
from pyomo_lop.expressions.indexing import merge, offsets, ranges, where
from pyomo_lop.expressions.tape.evaluator import NumpyEvaluator
from pyomo_lop.problem.model import Pairs

Terms = tuple[Indices, Indices, Vector]
"""Outputs, variables and coefficients of linear terms."""

# These may leave an operand unevaluated, and a row of its own would have to be defined everywhere.
_CONDITIONAL = op.among(op.IF, op.IMPLIES, op.AND, op.OR, op.ALL, op.ANY)


def subtree_ends(forest: Forest) -> Indices:
    """For each node, the first node after it that is not below it."""
    last, inner = np.arange(forest.size), where(forest.arities > 0)
    last[inner] = forest.operands[forest.first_operands[inner + 1] - 1]
    while not np.array_equal(lower := last[last], last):
        last = lower
    return last + 1


def depths_below(nodes: Indices, ends: Indices) -> Indices:
    """For each node, how many of these nodes lie above it."""
    size = ends.size + 1
    return (np.bincount(nodes + 1, minlength=size) - np.bincount(ends[nodes], minlength=size)).cumsum()[:-1]


def is_unconditional(forest: Forest, ends: Indices) -> Mask:
    return depths_below(where(_CONDITIONAL[forest.codes]), ends) == 0


def trees_of(forest: Forest, nodes: Indices, sizes: Indices) -> Forest:
    """The trees that consist of these nodes."""
    return Forest(forest.codes[nodes], forest.arities[nodes], forest.values[nodes], offsets(sizes))


def subtree_evaluator(nl: NlFile, roots: Indices, libraries: Sequence[str]) -> NumpyEvaluator:
    """Its rows are the file's trees below these nodes."""
    forest, sizes = nl.forest, subtree_ends(nl.forest)[roots] - roots
    trees = concatenated(forest.select(np.arange(nl.defined)), trees_of(forest, ranges(roots, sizes), sizes))
    return NumpyEvaluator(derived_file(nl, trees.with_zero(), nl.n, roots.size), libraries)


def cut_out(nl: NlFile, nodes: Indices, roots: Indices, ends: Indices) -> tuple[Forest, Forest]:
    """The file's trees, and those at these operands of the nodes, with variable n + k in place of node k."""
    forest = nl.forest.renumbered(shifted(nl.n, nodes.size, nl.defined))
    forest = Forest(forest.codes.copy(), forest.arities.copy(), forest.values, forest.starts)
    forest.codes[nodes], forest.arities[nodes] = op.VARIABLE, 0
    forest.values[nodes] = nl.n + np.arange(nodes.size)
    # Sorted by the number of cuts above them, the nodes that each new tree keeps are consecutive.
    levels = depths_below(nodes, ends) * forest.size
    keys = np.sort(levels + np.arange(forest.size))

    def cut(tops: Indices) -> Forest:
        firsts = keys.searchsorted(levels[tops] + tops)
        sizes = keys.searchsorted(levels[tops] + ends[tops]) - firsts
        return trees_of(forest, keys[ranges(firsts, sizes)] % forest.size, sizes)

    return cut(forest.starts[:-1]), cut(roots)


def shifted(n: int, added: int, defined: int) -> Indices:
    """The numbers of n variables and of the definitions, once more variables stand between them."""
    return np.concatenate((np.arange(n), n + added + np.arange(defined)))


def concatenated(*forests: Forest) -> Forest:
    return Forest(
        np.concatenate([each.codes for each in forests]),
        np.concatenate([each.arities for each in forests]),
        np.concatenate([each.values for each in forests]),
        offsets(np.concatenate([each.tree_sizes for each in forests])),
    )


def derived_file(nl: NlFile, forest: Forest, n: int, m: int, *terms: Terms) -> NlFile:
    """Functions with no bounds. The forest holds definitions, m rows and an objective, as a file's does."""
    forest, affine_terms = _without_affine_trees(forest, n, m)
    nonlinear, variables, forest = dependencies(forest, n, m)
    parts = *terms, affine_terms, (nonlinear, variables, np.zeros(variables.size))
    outputs, variables, coefficients = map(np.concatenate, zip(*parts, strict=True))
    keys, places = merge(outputs * n + variables)
    pattern = Pattern(*np.divmod(keys, n), (m + 1, n))
    return replace(
        nl,
        forest=forest,
        linear=SparseMatrix(pattern, scatter_add(places, coefficients, keys.size)),
        linear_outputs=np.bincount(nonlinear, minlength=m + 1) == 0,
        start=np.zeros(n),
        lower=np.full(n, -np.inf),
        upper=np.full(n, np.inf),
        row_lower=np.full(m, -np.inf),
        row_upper=np.full(m, np.inf),
        pairs=Pairs(),
        duals=None,
        suffixes={},
        may_cancel=True,
    )


def _without_affine_trees(forest: Forest, n: int, m: int) -> tuple[Forest, Terms]:
    """Of an output's tree that is affine, only the constant is left. Its other terms are returned."""
    folded, count = fold(forest), forest.tree_sizes.size
    trees, defined = np.arange(count).repeat(forest.tree_sizes), count - m - 1
    is_variable = forest.codes == op.VARIABLE
    is_affine = np.arange(count) >= defined
    is_affine[trees[is_step(folded.codes) | (is_variable & (forest.values >= n))]] = False
    variables, numbers = (where(is_affine[trees] & leaf) for leaf in (is_variable, forest.codes == op.NUMBER))
    terms = trees[variables] - defined, forest.values[variables].astype(np.intp), folded.weights[variables]
    sizes = np.where(is_affine, 1, forest.tree_sizes)
    left = trees_of(forest, ranges(forest.starts[:-1], sizes), sizes)
    roots = left.starts[:-1][is_affine]
    left.codes[roots], left.arities[roots] = op.NUMBER, 0
    left.values[roots] = scatter_add(trees[numbers], folded.weights[numbers], count)[is_affine]
    return left, terms
