"""Which variables run away."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Vector, largest
from pyomo_lop.errors import listing
from pyomo_lop.problem.model import Problem

# A variable runs away if it grows far beyond the start step by step. One Newton step may jump anywhere.
_FAR, _LEAST_RISES = 1e6, 10
# A solution can be far too. Beyond this, the start is lost in the variable's rounding error.
_HOPELESS = 1e16


class Runaway:
    """Follows the iterates of one attempt."""

    def __init__(self, problem: Problem) -> None:
        self._names = problem.names
        self._x = problem.clip(problem.start)
        self._unit = max(1.0, largest(self._x))
        self._rises = np.zeros(problem.n)
        self._furthest = np.zeros(problem.n)

    def see(self, x: Vector) -> None:
        sizes = np.abs(x)
        self._rises += np.sign(sizes - np.abs(self._x))
        self._x = x
        if largest(x) > _FAR * self._unit:
            runs = (self._rises >= _LEAST_RISES) & (
                sizes > np.maximum(_FAR * self._unit, np.abs(self._furthest))
            )
            self._furthest[runs] = x[runs]

    @property
    def is_hopeless(self) -> bool:
        return largest(self._furthest) > _HOPELESS * self._unit

    def describe(self) -> str:
        """Empty if none does."""
        furthest = self._furthest
        running = np.argsort(-np.abs(furthest), kind="stable")[: np.count_nonzero(furthest)].tolist()
        return listing(
            (f"{self._names.variable(j)} runs away (to {furthest[j]:.1e})" for j in running), len(running)
        )
