"""The product with a constant sparse matrix, by whichever means is quickest at its size."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_lop.arrays import Indices, Vector
from pyomo_lop.deferred import sparse

LinearMap = Callable[[Vector], Vector]

# For fewer, NumPy alone is as quick as SciPy, and saves its import.
_FEW_ENTRIES = 2000


def linear_map(rows: Indices, columns: Indices, values: Vector, shape: tuple[int, int]) -> LinearMap:
    """The entries may be in any order, and repeated ones add up. Each product is a new array."""
    size = shape[0]
    if not rows.size:
        return lambda vector: np.zeros(size)
    if rows.size < _FEW_ENTRIES or size == 1:
        return lambda vector: np.bincount(rows, values * vector[columns], size)  # type: ignore[return-value]
    kind = np.int32 if max(shape) < 2**31 else np.int64
    return sparse.coo_array((values, (rows.astype(kind), columns.astype(kind))), shape=shape).__matmul__
