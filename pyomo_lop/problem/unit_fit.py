"""Units for the variables, fitted to one sample of the functions.

With a unit sⱼ for each variable and rᵢ for each row, the objective included, these numbers have no dimension:

    |Jᵢⱼ|·sⱼ/rᵢ,     |xⱼ|/sⱼ and |boundⱼ|/sⱼ,     |cᵢ|/rᵢ and |limitᵢ|/rᵢ.

Curtis and Reid's scaling brings their logarithms as near to zero as it can, here in Huber's sense, so that a
stray 1e-16 or a bound of 1e20 counts for little. Rescaling the problem shifts the logarithms and the fit
alike. So the units fit a variable in pascals as well as the same variable in bars.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import EPSILON, SparseMatrix, Vector, scatter_add
from pyomo_lop.problem.model import Problem, ScaleFactors

# The result is rounded to powers of two, so few sweeps do. Misfits beyond a decade lose weight.
_SWEEPS, _HUBER_DECADES = 8, 1.0
# Weights, beside 1 for a limit and for all of a variable's derivatives. A start may be a default or a
# leftover, a bound arbitrary, and a function's value an accident.
_STATED, _START, _WEAK = 3.0, 0.7, 0.3
# Keeps a mean of no guesses defined.
_NO_WEIGHT = 1e-9
# Below this share of its declared unit, a value is rounding error.
NOISE = 1e-13


class Sample(NamedTuple):
    x: Vector
    values: Vector
    """The rows, and then the objective."""
    gradient: Vector
    jacobian: SparseMatrix


def fit_units(problem: Problem, sample: Sample, declared: ScaleFactors, given: Vector) -> Vector:
    """Alternate between the best units for the rows and for the variables, as logarithms."""
    n, m, pattern = problem.n, problem.m, sample.jacobian.pattern
    movable, own = problem.lower < problem.upper, 1 / declared.variables
    rows, columns = np.append(pattern.rows, np.full(n, m)), np.append(pattern.columns, np.arange(n))
    slopes = np.append(sample.jacobian.values, sample.gradient)
    used = (slopes != 0) & movable[columns]
    rows, columns, slopes = rows[used], columns[used], np.log10(np.abs(slopes[used]))
    starts = np.where(given > 0, _START, _WEAK * (np.abs(sample.x) > NOISE * own))
    of_variables = _Anchors(
        (stated_values(problem, sample, declared), _STATED),
        (sample.x, starts),
        (problem.lower, _WEAK),
        (problem.upper, _WEAK),
        (own, 1e-3),
    )
    of_rows = _Anchors((np.append(finite_limits(problem, declared), 0.0), 1.0), (sample.values, _WEAK))
    shares = 1 / np.bincount(columns, minlength=n)[columns]
    log_s, log_r = of_variables.mean(), of_rows.mean()
    weights = shares * np.minimum(of_variables.weight, 1.0)[columns]
    for sweep in range(_SWEEPS):
        log_r = of_rows.mean(
            scatter_add(rows, weights * (slopes + log_s[columns]), m + 1), scatter_add(rows, weights, m + 1)
        )
        weights = shares if sweep == 0 else weights
        log_s = of_variables.mean(
            scatter_add(columns, weights * (log_r[rows] - slopes), n), scatter_add(columns, weights, n)
        )
        if 0 < sweep < _SWEEPS - 1:
            weights = shares * _huber(slopes + log_s[columns] - log_r[rows])
            of_variables.reweigh(log_s)
            of_rows.reweigh(log_r)
    return np.where(movable, np.exp2(np.round(np.log2(10) * np.clip(log_s, -100, 100))), own)


def finite_limits(problem: Problem, declared: ScaleFactors) -> Vector:
    """A finite limit of each row, or zero. One that the declared unit would round away is left of a zero."""
    lower, upper = (np.where(np.isinf(side), 0.0, side) for side in (problem.row_lower, problem.row_upper))
    limits = np.where(lower != 0, lower, upper)
    return limits * (np.abs(limits) * declared.rows > EPSILON)


def stated_values(problem: Problem, sample: Sample, declared: ScaleFactors) -> Vector:
    """The values that linear equations in one variable give it, and zeros for the other variables."""
    pattern, values = sample.jacobian.pattern, np.zeros(problem.n)
    is_statement = problem.equalities & problem.linear_rows & (np.diff(pattern.row_starts) == 1)
    entries = pattern.row_starts[:-1][is_statement]
    values[pattern.columns[entries]] = (
        finite_limits(problem, declared)[is_statement] / sample.jacobian.values[entries]
    )
    return np.where(np.isfinite(values), values, 0.0)


class _Anchors:
    """Several guesses at each unit, with weights. Zeros and infinities are no guess."""

    def __init__(self, *guesses: tuple[Vector, Vector | float]) -> None:
        logs = np.log10(np.abs([values for values, _ in guesses]))
        is_guess = np.isfinite(logs)
        given = np.array([row * weight for row, (_, weight) in zip(is_guess, guesses, strict=True)])
        self._size, entries = logs.shape[1], np.flatnonzero(given)
        self._owners, self._logs, self._given = entries % self._size, logs.take(entries), given.take(entries)
        self._weigh(self._given)

    def mean(self, total: Vector | float = 0.0, weight: Vector | float = 0.0) -> Vector:
        """The weighted mean of the guesses, and of further ones with this weighted total."""
        return (self._total + total) / (self.weight + weight + _NO_WEIGHT)

    def reweigh(self, fitted: Vector) -> None:
        self._weigh(self._given * _huber(self._logs - fitted[self._owners]))

    def _weigh(self, weights: Vector) -> None:
        self.weight = scatter_add(self._owners, weights, self._size)
        self._total = scatter_add(self._owners, weights * self._logs, self._size)


def _huber(misfits: Vector) -> Vector:
    """It overwrites the misfits."""
    sizes = np.maximum(np.abs(misfits, out=misfits), _HUBER_DECADES, out=misfits)
    return np.divide(_HUBER_DECADES, sizes, out=misfits)
