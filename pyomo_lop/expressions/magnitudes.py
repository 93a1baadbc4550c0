"""The magnitude of each row: the sum of the absolute values of its terms, with its brackets multiplied out.

For a row 2·(x − y)/z − w³ it is 2·(|x| + |y|)/|z| + |w³|. It is an expression like any other, so it has a
file of its own, with the same Jacobian pattern, and is differentiated in the same way.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import Indices, Mask, SparseMatrix
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.derived import concatenated
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.forest import Forest
from pyomo_lop.expressions.indexing import some, where

_DISTRIBUTIVE = op.among(op.PLUS, op.MINUS, op.SUM, op.NEGATE, op.TIMES, op.DIVIDE)


def needs_positive_arguments(forest: Forest) -> bool:
    """Whether there is a root, a logarithm, a fractional or negative power, or a divisor that varies."""
    if forest.uses(op.SQRT, op.LOG, op.LOG10):
        return True
    if not forest.uses(op.POWER, op.DIVIDE):
        return False
    exponents, divisors = _second_operands(forest, op.POWER), _second_operands(forest, op.DIVIDE)
    values = forest.values[exponents]
    is_polynomial = (forest.codes[exponents] == op.NUMBER) & (values == np.abs(np.round(values)))
    return some(~is_polynomial) or some(forest.codes[divisors] != op.NUMBER)


def magnitudes_file(nl: NlFile) -> NlFile:
    """The file whose outputs are the magnitudes of this one's."""
    pattern, coefficients = nl.linear.pattern, nl.linear.values
    present = coefficients != 0
    counts = np.bincount(nl.defined + pattern.rows[present], minlength=nl.defined + nl.m + 1)
    whole = nl.forest.plus_linear(counts, pattern.columns[present], coefficients[present])
    # The defined variables come twice: as they are, for use inside a function, and then as magnitudes.
    forest = concatenated(nl.forest.select(np.arange(nl.defined)), _magnitudes(whole, nl.n, nl.defined))
    return replace(
        nl,
        forest=forest,
        linear=SparseMatrix(pattern, np.zeros(pattern.size)),
        linear_outputs=np.zeros(nl.m + 1, bool),
    )


def _magnitudes(forest: Forest, n: int, defined: int) -> Forest:
    codes, values = forest.codes.copy(), forest.values.copy()
    distributes = _DISTRIBUTIVE[codes]
    distributes[_second_operands(forest, op.DIVIDE)] = False
    outer = _has_only_such_ancestors(forest, distributes)
    numbers, shared = outer & (codes == op.NUMBER), outer & (codes == op.VARIABLE) & (values >= n)
    values[numbers] = np.abs(values[numbers])
    values[shared] += defined
    codes[outer & distributes & (codes == op.MINUS)] = op.PLUS
    codes[outer & distributes & (codes == op.NEGATE)] = op.ABS
    factors = where(outer & ~(distributes | numbers | shared))
    return Forest(codes, forest.arities, values, forest.starts).inserted(factors, op.ABS, 1, 0.0)


def _second_operands(forest: Forest, code: int) -> Indices:
    return forest.operands[forest.first_operands[where(forest.codes == code)] + 1]


def _has_only_such_ancestors(forest: Forest, such: Mask) -> Mask:
    """Each round doubles the number of generations that have been looked at."""
    above = forest.parents
    only = such[above]
    only[forest.starts[:-1]] = True
    while some((higher := above[above]) != above):
        only &= only[above]
        above = higher
    return only
