"""Damped least squares for a matrix that is small or dense already, where forming AᵀA adds no fill."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector
from pyomo_lop.deadline import check_deadline
from pyomo_lop.deferred import blas, lapack

# AᵀA has the square of A's condition, so a pivot below this share of its column leaves too few digits.
_SMALLEST_PIVOT = 1e-5


def dense_least_squares(matrix: SparseMatrix, rhs: Vector, damping: Vector) -> Vector | None:
    """The d that minimises ‖matrix·d − rhs‖² + Σ dampingⱼ·dⱼ², or None if Cholesky's method is unsafe."""
    check_deadline()
    normal = blas.dsyrk(1.0, matrix.dense(), trans=1)
    diagonal = normal.diagonal() + damping
    np.fill_diagonal(normal, diagonal)
    factor, has_failed = lapack.dpotrf(normal, overwrite_a=True)
    if has_failed or not (factor.diagonal() > _SMALLEST_PIVOT * np.sqrt(diagonal)).all():
        return None
    return lapack.dpotrs(factor, matrix.transpose_dot(rhs))[0]
