"""Ruiz's scaling of a symmetric matrix. Each sweep halves the decades by which its rows differ in length."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Indices, Vector, scatter_add

# So that products of squares neither overflow nor vanish.
_LARGEST_ENTRY, _LARGEST_SCALE = 1e90, 1e30


def equilibrate(rows: Indices, columns: Indices, values: Vector, scales: Vector, sweeps: int) -> Vector:
    """Improve the scales s, towards rows of unit length in diag(s)·A·diag(s). A is given by one triangle."""
    squares = np.minimum(np.abs(values), _LARGEST_ENTRY) ** 2
    squares[rows == columns] /= 2  # They count for their row and again for their column.
    for _ in range(sweeps):
        scaled = squares * (scales[rows] * scales[columns]) ** 2
        lengths = np.sqrt(scatter_add(rows, scaled, scales.size) + scatter_add(columns, scaled, scales.size))
        scales = scales / np.sqrt(np.where(lengths > 0, lengths, 1.0))
        scales = np.clip(scales, 1 / _LARGEST_SCALE, _LARGEST_SCALE)
    return scales
