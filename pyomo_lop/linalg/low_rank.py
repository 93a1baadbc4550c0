"""A sparse symmetric matrix plus a few outer products, and Woodbury's formula for solving with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyomo_lop.arrays import SparseMatrix, Vector


@dataclass(eq=False)
class UpdatedMatrix(SparseMatrix):
    """The sparse triangle, plus Σ signsₖ·uₖ·uₖᵀ over the rows uₖ of `vectors`. The sum is never formed."""

    vectors: NDArray[np.float64]
    signs: Vector

    def symmetric_dot(self, vector: Vector) -> Vector:
        return super().symmetric_dot(vector) + (self.signs * (self.vectors @ vector)) @ self.vectors

    def congruent(self, weights: Vector) -> UpdatedMatrix:
        return UpdatedMatrix(
            self.pattern, super().congruent(weights).values, self.vectors * weights, self.signs
        )


class Woodbury:
    """From solutions with the sparse part of a system to those with the update in its first block.

    Raises LinAlgError if the update makes the system singular.
    """

    def __init__(self, update: UpdatedMatrix, solve: Callable[[Vector], Vector], order: int) -> None:
        self._vectors, n = update.vectors, update.vectors.shape[1]
        padding = np.zeros(order - n)
        self._answers = np.array([solve(np.concatenate([vector, padding])) for vector in update.vectors])
        self._inverse = np.linalg.inv(np.diag(update.signs) + update.vectors @ self._answers[:, :n].T)

    def corrected(self, solution: Vector) -> Vector:
        return (
            solution - (self._inverse @ (self._vectors @ solution[: self._vectors.shape[1]])) @ self._answers
        )
