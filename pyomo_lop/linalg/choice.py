"""Choose a factorisation from the size of a matrix and its predicted fill."""

from __future__ import annotations

import os

import feral
import numpy as np

from pyomo_lop.arrays import dot
from pyomo_lop.deadline import check_deadline
from pyomo_lop.deferred import csgraph, lapack, sparse
from pyomo_lop.linalg.backends import (
    Dense,
    Factorisation,
    Multifrontal,
    StaticPivots,
    SymmetricMatrix,
    Triangle,
)
from pyomo_lop.linalg.leaves import WithoutLeaves, leaf_entries

# Up to the first order pivoting costs next to nothing. Up to the second, a prediction would not pay.
_TINY_ORDER, _MODEST_ORDER, _FEW_ENTRIES_PER_ROW = 60, 300, 10
# Operations per row at which the multifrontal code's dense kernels repay its overhead.
_HIGH_FILL = 1500
# LAPACK is this much faster for each operation, and repays its import from this many.
_DENSE_ADVANTAGE, _DENSE_OPERATIONS = 4, 2e7
# From this share of the rows, eliminating the leaves repays a second copy of the matrix.
_MANY_LEAVES = 0.1
# Operations a second, several times what the multifrontal code does on one core.
_TOP_SPEED = 3e10
# From this order the exact prediction takes longer than importing the module for the quick one.
_LONG_ANALYSIS_ORDER = 20_000


def choose_factorisation(triangle: Triangle, linear_solver: str) -> Factorisation:
    if linear_solver == "qdldl":
        return StaticPivots(triangle)
    if linear_solver == "feral" or triangle.order <= _TINY_ORDER:
        return Multifrontal(triangle)
    if triangle.order <= _MODEST_ORDER:
        is_sparse = triangle.rows.size <= _FEW_ENTRIES_PER_ROW * triangle.order
        return StaticPivots(triangle) if is_sparse else Multifrontal(triangle)
    if _suits_dense(triangle.order, (2 * triangle.rows.size) ** 1.5 / 3):
        return Dense(triangle)
    low_fill = _HIGH_FILL * triangle.order
    if triangle.order >= _LONG_ANALYSIS_ORDER and _envelope_operations(triangle) <= low_fill:
        return StaticPivots(triangle)
    counts = feral.analyze(SymmetricMatrix(triangle).compressed, ordering="amd").col_counts.astype(float)
    if (operations := dot(counts, counts)) <= low_fill:
        return StaticPivots(triangle)
    if _suits_dense(triangle.order, operations):
        return Dense(triangle)
    check_deadline(operations / (_TOP_SPEED * (os.cpu_count() or 1)))
    if (entries := leaf_entries(triangle)).size >= _MANY_LEAVES * triangle.order:
        return WithoutLeaves(triangle, entries)
    return Multifrontal(triangle, pivots=False)


def _suits_dense(order: int, operations: float) -> bool:
    """SciPy has dsytrs from 1.15."""
    return operations >= max(_DENSE_OPERATIONS, order**3 / 3 / _DENSE_ADVANTAGE) and hasattr(lapack, "dsytrs")


def _envelope_operations(triangle: Triangle) -> float:
    """The work of a banded factorisation with dense rows last: a quick, pessimistic prediction."""
    order, rows, columns = triangle
    degrees = np.bincount(rows, minlength=order) + np.bincount(columns, minlength=order)
    dense = degrees > 10 * np.sqrt(order)
    kept = ~(dense[rows] | dense[columns]) | (rows == columns)
    graph = sparse.csr_array((np.ones(np.count_nonzero(kept), np.int8), (rows[kept], columns[kept])))
    graph = graph + graph.T
    position = np.empty(order, np.intp)
    position[csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(order)
    widths = position - np.minimum.reduceat(position[graph.indices], graph.indptr[:-1])
    return float(np.square(widths + np.count_nonzero(dense), dtype=float).sum())
