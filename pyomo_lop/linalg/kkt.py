"""The KKT system that every Newton-type method solves:

    [ H + diag(primal) + δI        Jᵀ      ] [ dx ]   [ top    ]
    [           J            −diag(dual)   ] [ q  ] = [ bottom ]

With dual ≥ 0, it has exactly m negative eigenvalues when the Hessian of the condensed problem is positive
definite. The shift δ is raised until it has. No product JᵀJ is formed, so a dense row or column stays one
row of the matrix.

The factorisation may see a further small regularisation; iterative refinement takes that out again.
"""

from __future__ import annotations

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_lop.arrays import Pattern, SparseMatrix, Vector, all_finite, largest
from pyomo_lop.linalg.backends import Factorisation, Inertia, Multifrontal, Triangle
from pyomo_lop.linalg.choice import choose_factorisation

_STATIC_REGULARISATION = 1e-10
_RANK_REGULARISATIONS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5)
_FIRST_SHIFT, _SMALLEST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e-20, 1e200
_WANTED_RESIDUAL, _STALLED_RESIDUAL = 1e-10, 1e-6
# Where solves are costly, the last digits of a step are not worth another.
_HIGH_FILL_RESIDUAL = 1e-8
_MOST_REFINEMENTS = 10

_ANALYSED: WeakKeyDictionary[Pattern, WeakKeyDictionary[Pattern, dict[str, KktSystem]]] = WeakKeyDictionary()


class SingularSystem(ArithmeticError):
    """No shift gives the system the right inertia, or its solution is not finite."""


class KktSystem:
    def __init__(self, hessian: Pattern | None, jacobian: Pattern, linear_solver: str = "auto") -> None:
        """Analyse the pattern. `hessian` is a lower triangle, or None for a diagonal first block."""
        self.m, self.n = m, n = jacobian.shape
        rows = columns = np.zeros(0, np.intp)
        if hessian is not None:
            rows, columns = hessian.rows, hessian.columns
        self._on_diagonal = np.flatnonzero(rows == columns)
        self._off_diagonal = np.flatnonzero(rows != columns)
        self._curved_variables = rows[self._on_diagonal]
        diagonal = np.arange(n + m)
        self._triangle = Triangle(
            n + m,
            np.concatenate([diagonal, rows[self._off_diagonal], jacobian.rows + n]),
            np.concatenate([diagonal, columns[self._off_diagonal], jacobian.columns]),
        )
        self._factors = self._first_choice = choose_factorisation(self._triangle, linear_solver)
        self._may_switch = linear_solver == "auto" and not self._factors.pivots
        self._values = np.zeros(self._triangle.rows.size)
        self._diagonal = self._weights = self._regularisation = np.zeros(n + m)
        self._rank_regularisation = 0.0
        self._forget()

    @classmethod
    def reusing(cls, hessian: Pattern, jacobian: Pattern, linear_solver: str) -> KktSystem:
        """The system that an earlier attempt or solve analysed for these patterns, or else a new one."""
        known = _ANALYSED.setdefault(hessian, WeakKeyDictionary()).setdefault(jacobian, {})
        if linear_solver not in known:
            known[linear_solver] = cls(hessian, jacobian, linear_solver)
        known[linear_solver]._forget()
        return known[linear_solver]

    def _forget(self) -> None:
        self.shift = self._last_shift = 0.0
        """The δ of the latest factorisation, and the latest that was not zero."""
        self._factors = self._first_choice
        self._stalls = self._turns_left = 0

    @property
    def linear_solver(self) -> str:
        return self._factors.name

    @property
    def has_high_fill(self) -> bool:
        """Whether a factorisation costs as much as many solves."""
        return isinstance(self._first_choice, Multifrontal) and not self._first_choice.pivots

    @cached_property
    def _pivoting(self) -> Factorisation:
        return Multifrontal(self._triangle)

    def factorise(
        self,
        hessian: SparseMatrix | None,
        jacobian: SparseMatrix,
        primal: Vector,
        dual: Vector,
        least_shift: float = 0.0,
    ) -> None:
        """Factorise with the first shift, from `least_shift` upwards, that gives the right inertia."""
        order = self.n + self.m
        self._diagonal = np.concatenate([primal, -dual])
        first_jacobian_entry = order + self._off_diagonal.size
        self._values[first_jacobian_entry:] = jacobian.values
        if hessian is None:
            self._values[order:first_jacobian_entry] = 0.0
        else:
            self._diagonal[self._curved_variables] += hessian.values[self._on_diagonal]
            self._values[order:first_jacobian_entry] = hessian.values[self._off_diagonal]
        if not (all_finite(self._diagonal) and all_finite(self._values[order:])):
            raise SingularSystem("the Newton system overflows")
        self._turns_left -= 1
        if self._turns_left < 0:
            self._factors = self._first_choice
        self._rank_regularisation = 0.0
        self._correct_inertia(least_shift)

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        """dx and q."""
        rhs = np.concatenate([top, bottom])
        solution, residual = self._refined_solution(rhs)
        if not residual <= _STALLED_RESIDUAL and self._may_switch and self._turns_left < 0:
            solution, residual = self._solve_with_pivoting(rhs, residual)
        if not math.isfinite(residual):
            raise SingularSystem("the Newton system has no finite solution")
        return solution[: self.n], solution[self.n :]

    def _solve_with_pivoting(self, rhs: Vector, static_residual: float) -> tuple[Vector, float]:
        """Whichever factorisation does better is kept, for twice as many turns after every stall."""
        self._stalls += 1
        self._turns_left = 2**self._stalls
        shift, self._factors = self.shift, self._pivoting
        self._correct_inertia(shift)
        solution, residual = self._refined_solution(rhs)
        if residual < static_residual / 100 or not math.isfinite(static_residual):
            return solution, residual
        self._factors = self._first_choice
        self._correct_inertia(shift)
        return self._refined_solution(rhs)

    def _correct_inertia(self, shift: float) -> None:
        while True:
            inertia = self._factorise_shifted(shift)
            if inertia.negative == self.m and not inertia.singular:
                break
            if inertia.negative >= self.m or not self._regularise_rank():
                shift = self._next_shift(shift)
        self.shift = shift
        self._last_shift = shift or self._last_shift
        # Rows with a huge diagonal would otherwise dominate the residual.
        self._weights = 1 / np.sqrt(np.maximum(1.0, np.abs(self._values[: self.n + self.m])))

    def _next_shift(self, shift: float) -> float:
        if shift >= _LARGEST_SHIFT:
            raise SingularSystem("no shift of the Hessian makes the Newton system regular")
        if not self._last_shift:
            return max(_FIRST_SHIFT, 100 * shift)
        return max(_SMALLEST_SHIFT, self._last_shift / 3, 8 * shift)

    def _regularise_rank(self) -> bool:
        """Too few negative eigenvalues mean dependent rows. False once that remedy is used up."""
        larger = [value for value in _RANK_REGULARISATIONS if value > self._rank_regularisation]
        if larger:
            self._rank_regularisation = larger[0]
        return bool(larger)

    def _factorise_shifted(self, shift: float) -> Inertia:
        n, order = self.n, self.n + self.m
        static = 0.0 if self._factors.pivots else _STATIC_REGULARISATION
        self._regularisation[:n] = static
        self._regularisation[n:] = -max(static, self._rank_regularisation)
        np.add(self._diagonal, self._regularisation, out=self._values[:order])
        self._values[:n] += shift
        return self._factors.factorise(self._values)

    def _refined_solution(self, rhs: Vector) -> tuple[Vector, float]:
        """The solution and its relative residual."""
        size = largest(self._weights * rhs) or 1.0
        wanted = size * (_HIGH_FILL_RESIDUAL if self.has_high_fill else _WANTED_RESIDUAL)
        solution = self._factors.solve(rhs)
        residual, error = self._residual(rhs, solution)
        for _ in range(_MOST_REFINEMENTS):
            if not error > wanted:
                break
            refined = solution + self._factors.solve(residual)
            refined_residual, refined_error = self._residual(rhs, refined)
            if not refined_error < 0.5 * error:
                break
            solution, residual, error = refined, refined_residual, refined_error
        return solution, error / size

    def _residual(self, rhs: Vector, solution: Vector) -> tuple[Vector, float]:
        residual = rhs - self._factors.dot(solution) + self._regularisation * solution
        return residual, largest(self._weights * residual)
