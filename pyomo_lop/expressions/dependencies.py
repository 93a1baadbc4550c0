"""Which variables each output depends on, directly or through defined variables."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Indices, Mask
from pyomo_lop.expressions.forest import Forest
from pyomo_lop.expressions.indexing import distinct, ranges, where


def dependencies(forest: Forest, n: int, m: int) -> tuple[Indices, Indices, Forest]:
    """Pairs of an output and a variable that its tree depends on, and the forest less unused definitions."""
    defined = forest.starts.size - m - 2
    outputs, variables = forest.variable_trees - defined, forest.variables
    if defined:
        outputs, variables, used = _through_defined(outputs, variables, n, defined)
        if not used.all():
            forest = forest.select(np.concatenate((where(used), np.arange(defined, defined + m + 1))))
            forest = forest.renumbered(np.concatenate((np.arange(n), n + used.cumsum() - 1)))
    return outputs, variables, forest


def _through_defined(
    users: Indices, variables: Indices, n: int, defined: int
) -> tuple[Indices, Indices, Mask]:
    """Replace defined variables by what they use until none is left, and note which were met.

    The users are sorted: defined variable k is user k − defined, and the outputs count from 0.
    """
    width = n + defined
    users, variables = np.divmod(distinct((users + defined) * width + variables), width)
    starts = users.searchsorted(np.arange(defined + 1))
    lengths = starts[1:] - starts[:-1]
    outputs, reached = users[starts[-1] :] - defined, variables[starts[-1] :]
    used = np.zeros(defined, bool)
    found_outputs, found_variables = [outputs[:0]], [reached[:0]]
    while outputs.size:
        plain = reached < n
        found_outputs.append(outputs[plain])
        found_variables.append(reached[plain])
        outputs, inner = outputs[~plain], reached[~plain] - n
        used[inner] = True
        keys = outputs.repeat(lengths[inner]) * width + variables[ranges(starts[inner], lengths[inner])]
        outputs, reached = np.divmod(distinct(keys), width)
    return np.concatenate(found_outputs), np.concatenate(found_variables), used
