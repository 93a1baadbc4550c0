"""A symmetric indefinite system, factorised in the cheapest way that proves accurate.

LDLᵀ without pivoting is ten times as fast as with it, but needs a regularisation δ on the diagonal. Its
rounding errors grow like ε/δ, and refinement takes δ out again only in directions whose eigenvalues exceed
it. No δ suits every matrix. So there are three strategies, and each result is checked:

    light       static pivots, and a δ so small that one refinement at most usually removes it
    balanced    static pivots, δ = √ε relative to the equilibrated matrix, where the two errors are equal
    pivoting    threshold pivots, δ = 0

A strategy that fails is suspended, for twice as many factorisations each time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_lop.arrays import EPSILON, Vector, irregular, largest, scatter_add
from pyomo_lop.deadline import check_deadline, in_time
from pyomo_lop.linalg.backends import Factorisation, Inertia, Multifrontal, Triangle
from pyomo_lop.linalg.choice import choose_factorisation
from pyomo_lop.linalg.equilibration import equilibrate
from pyomo_lop.linalg.refinement import refined_solution

# Where equations share 2×2 pivots with their variables, δ need only stand out from rounding. More would
# exceed the small eigenvalues of a fine grid, and each of those costs a refinement.
_LIGHTEST, _LIGHT, _BALANCED = 1e-14, 1e-10, 1e-8
# Refinement aims at the first. Above the second a step misleads, and safer factors are tried.
_WANTED_RESIDUAL, _USABLE_RESIDUAL = 1e-10, 1e-7
# Where solves are costly, the last digits of a step are not worth another.
_HIGH_FILL_RESIDUAL = 1e-8
# Factors that reproduce their own matrix this badly say nothing about its inertia.
_UNSTABLE_RESIDUAL = 1e-2
# Up to this order even a dense factorisation is quick.
_QUICK_ORDER = 200
# A residual this small beside its terms is the best that any factors give.
_ROUNDING = 100 * EPSILON


@dataclass(eq=False)
class _Strategy:
    regularisation: float
    equilibrates: bool = False
    failures: int = 0
    resumes_at: int = 0


class SymmetricSystem:
    """The first `positive` diagonal entries are regularised upwards, and the others downwards."""

    def __init__(self, triangle: Triangle, positive: int, linear_solver: str) -> None:
        check_deadline()
        self._triangle, self._order, self._positive = triangle, triangle.order, positive
        self._factors = self._first_choice = choose_factorisation(triangle, linear_solver)
        self._may_pivot = linear_solver != "qdldl"
        self._signs = np.where(np.arange(triangle.order) < positive, 1.0, -1.0)
        self._values = np.zeros(triangle.rows.size)
        self._diagonal = self._regularisation = np.zeros(triangle.order)
        self.reset()

    def reset(self) -> None:
        """Forget how earlier matrices fared, so that a solve does not depend on those before it."""
        light = _LIGHTEST if self._first_choice.name == Multifrontal.name else _LIGHT
        static = [_Strategy(light), _Strategy(_BALANCED, equilibrates=True)]
        static = [] if self._first_choice.pivots else static
        self._strategies = static + ([_Strategy(0.0)] if self._may_pivot else [])
        self._strategy = self._strategies[0]
        self._count = 0
        self._scales: Vector | None = None

    @property
    def linear_solver(self) -> str:
        return self._factors.name

    @property
    def has_high_fill(self) -> bool:
        return self._first_choice.has_high_fill

    @property
    def off_diagonal(self) -> Vector:
        """The entries after the diagonal, for the caller to fill in."""
        return self._values[self._order :]

    def factorise(self, diagonal: Vector, least_regularisation: float = 0.0) -> Inertia:
        """`least_regularisation` is for the second block. An unexpected inertia has been checked."""
        self._diagonal, self._least_regularisation = diagonal, least_regularisation
        self._count += 1
        inertia = self._factorise()
        while not self._is_credible(inertia) and self.suspend():
            inertia = self._factorise()
        return inertia

    def solve(self, rhs: Vector) -> tuple[Vector, float]:
        """The solution, and its relative residual."""
        wanted = _HIGH_FILL_RESIDUAL if self.has_high_fill else _WANTED_RESIDUAL
        is_exact = not (self._strategy.regularisation or self._least_regularisation)
        product = self._factors.dot if is_exact else self._product
        return refined_solution(product, self._factors.solve, rhs, self._weights, wanted)

    def rejects(self, rhs: Vector, solution: Vector, residual: float) -> bool:
        """Whether a safer strategy could do better. If so, the next factorisation takes it."""
        if residual <= _USABLE_RESIDUAL or self._strategy is self._strategies[-1]:
            return False
        terms = largest(self._weights * self._absolute_product(np.abs(solution)))
        is_rounding = residual * largest(self._weights * rhs) <= _ROUNDING * terms
        return not (is_rounding and residual < _UNSTABLE_RESIDUAL) and self.suspend()

    def suspend(self) -> bool:
        """Leave the next factorisations to a safer strategy. False if there is none."""
        failed = self._strategy
        if failed is self._strategies[-1]:
            return False
        failed.failures += 1
        failed.resumes_at = self._count + 2 ** (1 + failed.failures)
        return True

    @cached_property
    def _pivoting(self) -> Factorisation:
        return self._first_choice if self._first_choice.pivots else Multifrontal(self._triangle)

    def _factorise(self) -> Inertia:
        order, positive = self._order, self._positive
        self._strategy = strategy = next(each for each in self._strategies if each.resumes_at <= self._count)
        self._factors = self._first_choice if strategy.regularisation else self._pivoting
        regularisation = strategy.regularisation * self._signs
        if strategy.equilibrates:
            self._values[:order] = self._diagonal
            _, rows, columns = self._triangle
            scales, sweeps = (np.ones(order), 3) if self._scales is None else (self._scales, 2)
            self._scales = equilibrate(rows, columns, self._values, scales, sweeps)
            regularisation /= self._scales**2
        if self._least_regularisation:
            regularisation[positive:] = np.minimum(regularisation[positive:], -self._least_regularisation)
        self._regularisation = regularisation
        # Rows with a huge diagonal would otherwise dominate the residual.
        self._weights = 1 / np.sqrt(np.maximum(1.0, np.abs(self._diagonal)))
        np.add(self._diagonal, regularisation, out=self._values[:order])
        if self._factors.pivots and order > _QUICK_ORDER and (inertia := self._with_empty_rows()):
            return inertia
        with in_time(self._factors.name, order, self._values.size):
            return self._factors.factorise(self._values)

    def _with_empty_rows(self) -> Inertia | None:
        """Pivoting would put off every empty row to one dense block, only to find that it is singular."""
        if self._values[: self._order].all():
            return None
        is_empty = self._absolute_product(np.ones(self._order)) == 0
        negative = np.count_nonzero(~is_empty[self._positive :])
        return Inertia(int(negative), singular=True) if is_empty.any() else None

    def _is_credible(self, inertia: Inertia) -> bool:
        """The expected inertia is checked by the solve that follows. No solve follows any other."""
        expected = self._order - self._positive
        if self._factors.pivots or (inertia.negative == expected and not inertia.singular):
            return True
        if inertia.singular or inertia.negative < expected:
            return False  # The regularised second block alone has that many negative eigenvalues.
        factors, weights = self._factors, self._weights
        rhs = factors.dot(weights * irregular(self._order))
        error = largest(weights * (rhs - factors.dot(factors.solve(rhs))))
        return error <= _UNSTABLE_RESIDUAL * largest(weights * rhs)

    def _absolute_product(self, vector: Vector) -> Vector:
        (order, rows, columns), values = self._triangle, np.abs(self._values)
        below = scatter_add(rows, values * vector[columns], order)
        return below + scatter_add(columns[order:], values[order:] * vector[rows[order:]], order)

    def _product(self, vector: Vector) -> Vector:
        return self._factors.dot(vector) - self._regularisation * vector
