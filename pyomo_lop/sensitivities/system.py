"""The optimality conditions at a solution, linearised with some of its bounds and rows held.

The limits are the n bounds and then the m rows. With G = [I; J] their gradients and μ their multipliers,

    [ H    Gᵀ ] [  dx ]   [ force ]
    [ G    0  ] [ −dμ ] = [ shift ]

over the held limits says how the solution answers a force on x and a shift of the limits. Vectors here have
all 2n + m entries. The matrix K is symmetric, so one solve gives either all answers to one change, or one
answer to all changes.

K may be singular while most derivatives exist: redundant equations leave only multipliers open. So K + E is
factorised, with E a tiny diagonal. Powers of (K + E)⁻¹E wipe out all of a vector but its part in the null
space of K, which then shows what is undetermined. With E the change of K over a Newton step, they show the
same for a K that is regular only because the solution is inexact, as at the minimum of x⁴.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Mask, Pattern, SparseMatrix, Vector, largest
from pyomo_lop.deferred import sparse
from pyomo_lop.errors import EvaluationError, SensitivityError
from pyomo_lop.linalg.equilibration import equilibrate
from pyomo_lop.linalg.lu import factorise
from pyomo_lop.problem.model import Problem

# A thousand roundings of an equilibrated matrix, so that E decides the pivots that should be zero.
_REGULARISATION = 1e-13
# Of the equilibration, which starts from the usual sizes.
_SWEEPS = 4
# What shrinks by less than a factor of 30 at each power is kept.
_POWERS, _WIPED_OUT = 6, 1e-9
# What is below this share of the terms that give it is the error of the solution, and no evidence.
_NOISE = 1e-7


class Answer(NamedTuple):
    values: Vector
    noise: Vector

    def reaches(self, rows: sparse.csr_array) -> Mask:
        """Which of these linear functions of the answer differ from zero."""
        return np.abs(rows @ self.values) > abs(rows) @ self.noise


def derivatives_at(
    problem: Problem, x: Vector, y: Vector
) -> tuple[Vector, sparse.csr_array, sparse.csr_array]:
    """∇f, J, and the whole Hessian of the Lagrangian."""
    gradient, jacobian = problem.functions.derivatives(x)
    if not problem.has_objective:
        return gradient, jacobian.csr, sparse.csr_array((problem.n, problem.n))
    return gradient, jacobian.csr, full_hessian(problem, x, 1.0, -y)


def full_hessian(problem: Problem, x: Vector, objective_weight: float, y: Vector) -> sparse.csr_array:
    lower = problem.functions.hessian(x, objective_weight, y).csr
    return sparse.csr_array(lower + sparse.tril(lower, -1).T)


class HeldSystem:
    def __init__(
        self, problem: Problem, x: Vector, y: Vector, held: Mask, limits: Vector, sizes: Vector
    ) -> None:
        """`sizes` has the usual size of each variable and of each row's multiplier."""
        n, self.held = problem.n, held
        self._n, y = n, y * held[n:]
        # Held variables are known, and leave the matrix with their multipliers.
        self._unknowns = np.concatenate((np.flatnonzero(~held[:n]), 2 * n + np.flatnonzero(held[n:])))
        self._compact = np.where(self._unknowns < n, self._unknowns, self._unknowns - n)
        self._held_variables = np.flatnonzero(held[:n])
        gradient, self.jacobian, self.hessian = derivatives_at(problem, x, y)
        matrix, self._coupling, self._corner = self._blocks(self.jacobian, self.hessian)
        lower = sparse.tril(matrix)
        self._scales = equilibrate(lower.row, lower.col, lower.data, sizes[self._compact], _SWEEPS)
        scaling = sparse.diags_array(self._scales)
        self._matrix = scaling @ matrix @ scaling
        self._solve = _regularised_solver(self._matrix, np.where(self._unknowns < n, 1.0, -1.0))
        self._coupling_sizes = abs(self._coupling).T @ self._scales

        self.flat: list[Answer] = []
        """Directions in which the conditions hold the solution or its multipliers in no firm way."""
        powers = self._find_flat(lambda v: v - self._solve(self._matrix @ v))
        self._refinements = 2 if self.flat else powers - 1
        self.multipliers = np.concatenate((gradient - self.jacobian.T @ y, y)) * held
        misses = np.where(held, limits - np.concatenate((x, problem.functions.values(x)[1])), 0.0)
        residual = np.concatenate((self.jacobian.T @ y - gradient, misses))
        self.newton_step = self._expanded(self._regular_part(self._reduced(residual)), residual)
        """What is left of the way to the exact solution. Its entries for bounds are whole multipliers."""
        self.exact_multipliers = np.pad(y, (n, 0)) - self.newton_step[n:]
        with suppress(EvaluationError):
            moved = problem.clip(x + self.newton_step[:n]), y - self.newton_step[2 * n :]
            change = scaling @ (self._blocks(*derivatives_at(problem, *moved)[1:])[0] - matrix) @ scaling
            if change.count_nonzero():
                self._find_flat(lambda v: self._solve(change @ v))

    def answer(self, change: Vector) -> Vector:
        """(dx, −dμ) for a change (force, shift). The multipliers of limits that are not held stay."""
        return self._expanded(self._refined(self._reduced(change)), change)

    def probe(self, change: Vector) -> Answer:
        """The answer, with the level below which each of its entries counts as zero."""
        solution = self._refined(self._reduced(change))
        # Entry by entry, as in Skeel's bound, so that a large answer in one part hides none in another.
        shifts = np.abs(change[self._n + self._held_variables])
        given = np.abs(change[self._unknowns]) + abs(self._coupling) @ shifts
        terms = abs(self._matrix) @ np.abs(solution) + self._scales * given
        noise = _NOISE * self._spread(terms) + _REGULARISATION * largest(solution)
        return self._with_noise(solution, noise, change)

    def rounding(self, terms: Vector) -> Vector:
        """How far x may be off, if the gradient's entries and the rows are sums of terms of these sizes."""
        spread = np.zeros(terms.size)
        spread[self._compact] = self._scales * self._spread(self._scales * terms[self._compact])
        return _REGULARISATION * spread[: self._n]

    def sizes(self) -> Vector:
        """Of the entries of an answer, in the units in which K is equilibrated."""
        sizes = np.zeros(self._n + self.held.size)
        sizes[self._unknowns], sizes[self._n + self._held_variables] = self._scales, self._coupling_sizes
        return sizes

    def _blocks(self, jacobian: sparse.csr_array, hessian: sparse.csr_array) -> tuple[sparse.csr_array, ...]:
        whole = sparse.block_array([[hessian, jacobian.T], [jacobian, None]], format="csr")
        rows, held = whole[self._compact], self._held_variables
        return rows[:, self._compact], rows[:, held], whole[held][:, held]

    def _reduced(self, change: Vector) -> Vector:
        return self._scales * (
            change[self._unknowns] - self._coupling @ change[self._n + self._held_variables]
        )

    def _refined(self, rhs: Vector) -> Vector:
        solution = self._solve(rhs)
        for _ in range(self._refinements):
            solution = solution + self._solve(rhs - self._matrix @ solution)
        return solution

    def _expanded(self, solution: Vector, change: Vector) -> Vector:
        answer, held, unknowns = np.zeros(change.size), self._held_variables, self._scales * solution
        answer[self._unknowns], answer[held] = unknowns, change[self._n + held]
        answer[self._n + held] = change[held] - self._coupling.T @ unknowns - self._corner @ answer[held]
        return answer

    def _with_noise(self, solution: Vector, noise: Vector | float, change: Vector) -> Answer:
        is_evidence = np.abs(solution) > noise
        values, levels = self._expanded(solution * is_evidence, change), np.zeros(change.size)
        levels[self._unknowns] = self._scales * noise * is_evidence
        held = self._held_variables
        levels[self._n + held] = abs(self._coupling).T @ levels[self._unknowns]
        levels[self._n + held] += _NOISE * (np.abs(change[held]) + abs(self._corner) @ np.abs(values[held]))
        return Answer(values, levels)

    def _find_flat(self, operator: Callable[[Vector], Vector]) -> int:
        """Returns the number of powers that it took."""
        vector = np.random.default_rng(0).normal(size=self._scales.size)
        for power in range(1, _POWERS + 1):
            vector = operator(vector)
            if (size := largest(vector)) <= _WIPED_OUT:
                return power
            vector /= max(size, 1.0)
        self.flat.append(
            self._with_noise(vector, _NOISE * largest(vector), np.zeros(self._n + self.held.size))
        )
        return _POWERS

    def _spread(self, errors: Vector) -> Vector:
        """The usual size of each entry of the solution, for a right side of these sizes and any signs."""
        samples = np.random.default_rng(0).normal(size=(2, errors.size)) * errors
        return np.hypot(*map(self._regular_part, samples))

    def _regular_part(self, rhs: Vector) -> Vector:
        """The solution with no part in the null space, along which rounding alone would send it far."""
        solution = self._refined(rhs)
        for _ in range(_POWERS * bool(self.flat)):
            solution = self._solve(self._matrix @ solution)
        return solution


def _regularised_solver(matrix: sparse.csr_array, signs: Vector) -> Callable[[Vector], Vector]:
    if not signs.size:
        return np.copy
    entries = (matrix + sparse.diags_array(_REGULARISATION * signs)).tocsr().tocoo()
    pattern = Pattern(entries.row.astype(np.intp), entries.col.astype(np.intp), entries.shape)
    if (factors := factorise(SparseMatrix(pattern, entries.data))) is None:
        raise SensitivityError("The optimality conditions cannot be factorised at the solution.")
    return factors.solve
