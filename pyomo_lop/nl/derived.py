"""Files that are made from parts of another file's trees."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import Indices, Pattern, SparseMatrix, Vector, scatter_add
from pyomo_lop.nl import opcodes as op
from pyomo_lop.nl.affine import fold, is_step
from pyomo_lop.nl.file import NlFile
from pyomo_lop.nl.forest import Forest
from pyomo_lop.nl.indexing import merge, offsets, ranges, where
from pyomo_lop.nl.parse.sparsity import dependencies
from pyomo_lop.problem.model import Pairs

Terms = tuple[Indices, Indices, Vector]
"""Outputs, variables and coefficients of linear terms."""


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


def trees_of(forest: Forest, nodes: Indices, sizes: Indices) -> Forest:
    """The trees that consist of these nodes."""
    return Forest(forest.codes[nodes], forest.arities[nodes], forest.values[nodes], offsets(sizes))


def subtrees(forest: Forest, roots: Indices, ends: Indices) -> Forest:
    sizes = ends[roots] - roots
    return trees_of(forest, ranges(roots, sizes), sizes)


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
