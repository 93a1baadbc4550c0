"""The sizes that a problem's own data give its variables, rows and objective.

With a unit sⱼ for each variable and rᵢ for each row, the objective included, these numbers have no dimension:

    |Jᵢⱼ|·sⱼ/rᵢ,     |xⱼ|/sⱼ and |boundⱼ|/sⱼ,     |cᵢ|/rᵢ and |limitᵢ|/rᵢ.

Curtis and Reid's scaling brings their logarithms as near to zero as it can, here in Huber's sense, so that a
stray 1e-16 or a bound of 1e20 counts for little. Rescaling the problem shifts the logarithms and the fit
alike. So the units fit a variable in pascals as well as the same variable in bars.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import EPSILON, SparseMatrix, Vector, irregular, largest, scatter_add
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem, ScaleFactors
from pyomo_lop.problem.start import defined_start

# The fit is good to about two decades, so within those the modeller's choice is the better guess.
_PLAUSIBLE = 100.0
# If this share of the variables is beyond that, the modeller has not chosen units at all.
_MANY = 0.2
_SWEEPS, _HUBER_DECADES = 8, 1.0
# Weights, beside 1 for a limit and for all of a variable's derivatives. A start may be a default or a
# leftover, a bound arbitrary, and a function's value an accident.
_STATED, _START, _WEAK = 3.0, 0.7, 0.3
_NO_WEIGHT = 1e-9
# A smaller function is scaled up: a row to 1, and the objective to what suits the first barrier weight.
_SMALLEST_FUNCTION, _OBJECTIVE = 1e-2, 10.0
# Data within this factor of their declared units need no fit.
_MODERATE = 1e3
_PROBE, _NOISE = 0.1, 1e-13


@dataclass(frozen=True, eq=False)
class Units:
    variables: Vector
    horizons: Vector
    """The largest unit that any of the evidence gives each variable."""
    rows: Vector
    objective: float
    """How much the objective varies. A constant term does not count."""
    declared: ScaleFactors
    """The user's scale factors. Their reciprocals are the units that the model claims to be in."""
    jacobian: SparseMatrix | None
    """Near the start, if the functions are defined there."""

    def factors(self, problem: Problem) -> ScaleFactors:
        """The declared factors, corrected where the data contradict them. Powers of two add no rounding.

        Functions are only scaled up here. One that is large at the start may not stay so, and each method
        scales those down as it goes.
        """
        declared = self.declared
        factors = np.append(declared.rows, declared.objective)
        # A nonlinear row must come down to its limit, and its slopes with it.
        limits = np.abs(_limits(problem, declared))
        rows = np.where(
            problem.linear_rows | (limits == 0), self.rows, np.minimum(self.rows, _PLAUSIBLE**2 * limits)
        )
        sizes = np.append(rows, self.objective) * factors
        smallest = _SMALLEST_FUNCTION if np.array_equal(self.variables, 1 / declared.variables) else 1.0
        targets = np.append(np.ones(self.rows.size), _OBJECTIVE)
        factors *= np.where(sizes < smallest, np.exp2(np.round(np.log2(targets / sizes))), 1.0)
        return ScaleFactors(float(factors[-1]), factors[:-1], 1 / self.variables)


class _Sample(NamedTuple):
    x: Vector
    values: Vector
    """The rows, and then the objective."""
    gradient: Vector
    jacobian: SparseMatrix


def estimate_units(problem: Problem) -> Units:
    declared = problem.user_scaling or ScaleFactors(1.0, np.ones(problem.m), np.ones(problem.n))
    variables = horizons = own = 1 / declared.variables
    with np.errstate(all="ignore"):
        try:
            # What an earlier solve has left of a zero is no size.
            start = defined_start(
                replace(problem, start=problem.start * (np.abs(problem.start) > _NOISE * own)), 0.0
            )
        except EvaluationError:
            return Units(own, own, 1 / declared.rows, 1 / declared.objective, declared, None)
        given = np.abs(start) * (np.abs(start) > _NOISE * own)
        sample, fitted = _survey(problem, start, given, declared)
        if fitted is not None:
            stated = np.abs(_stated_values(problem, sample, declared))
            variables = _agreed(np.where(stated > 0, stated, given), fitted, own)
            horizons = np.maximum(np.maximum(variables, fitted), own)
        return Units(
            variables,
            horizons,
            *_function_units(problem, sample, variables, declared),
            declared,
            sample.jacobian,
        )


def _survey(
    problem: Problem, start: Vector, given: Vector, declared: ScaleFactors
) -> tuple[_Sample, Vector | None]:
    """A sample near the start, and the variables' units fitted to it unless there is no need.

    Zeros say nothing about size. So variables that start at zero are moved by what a first fit suggests.
    """
    own, sample = 1 / declared.variables, _sample(problem, start, given)
    fitted = None if _is_plausible(problem, sample, declared) else _fit(problem, sample, declared, given)
    if 0 not in given:
        return sample, fitted
    if fitted is None:
        moved = _sample(problem, start, np.where(given == 0, own, given))
        if _is_plausible(problem, moved, declared):
            return moved, None
        fitted = _fit(problem, sample, declared, given)
    # A slope can be zero by accident. The objective's curvature then says how far its variable can go.
    limits = _curvature_limits(
        problem, sample, max(abs(sample.values[-1]), largest(sample.gradient * fitted))
    )
    is_in_no_row = np.bincount(sample.jacobian.pattern.columns, minlength=problem.n) == 0
    fitted = np.where(is_in_no_row & (limits < np.inf), limits, np.minimum(fitted, limits))
    sample = _sample(problem, start, np.where(given == 0, fitted, given))
    return sample, np.minimum(_fit(problem, sample, declared, given), np.where(given == 0, limits, np.inf))


def _agreed(given: Vector, fitted: Vector, own: Vector) -> Vector:
    """The median of three guesses, since each can be far off.

    Where few variables seem to be in foreign units, only those are changed that have a value to show for it.
    """
    other = np.where(given > 0, given, fitted)
    decades = np.log10(np.clip(own, np.minimum(other, fitted), np.maximum(other, fitted)) / own)
    is_foreign = np.abs(decades) > np.log10(_PLAUSIBLE)
    if np.mean(is_foreign) < _MANY:
        decades *= is_foreign & (given > 0)
    return own * np.exp2(np.round(np.log2(10) * decades))


def _curvature_limits(problem: Problem, sample: _Sample, change: float) -> Vector:
    """The moves by which its curvature alone would change the objective this much, or infinity."""
    limits = np.zeros(problem.n)
    if problem.has_objective and problem.has_hessian:
        with suppress(EvaluationError):
            curvatures = problem.functions.hessian(sample.x, 1.0, np.zeros(problem.m)).diagonal()
            limits = np.sqrt(np.abs(change / curvatures))
    return np.where(limits > 0, limits, np.inf)


def _sample(problem: Problem, start: Vector, sizes: Vector) -> _Sample:
    """The functions at the start, with each variable moved by an irregular share of its size if possible."""
    shares = 0.75 + 0.25 * irregular(problem.n)
    above, below = problem.upper - start, start - problem.lower
    move = np.where(above >= below, shares, -shares) * np.minimum(sizes, np.maximum(above, below))
    for x in start + _PROBE * move, start + _PROBE**3 * move:
        with suppress(EvaluationError):
            return _sample_at(problem, x)
    return _sample_at(problem, start)


def _sample_at(problem: Problem, x: Vector) -> _Sample:
    objective, rows = problem.functions.values(x)
    return _Sample(x, np.append(rows, objective), *problem.functions.derivatives(x))


def _is_plausible(problem: Problem, sample: _Sample, declared: ScaleFactors) -> bool:
    """Whether the data are so moderate that a fit would be a waste of time."""
    pattern, variables = sample.jacobian.pattern, declared.variables
    data = np.concatenate(
        [
            sample.x * variables,
            sample.gradient * declared.objective / variables,
            sample.jacobian.values * declared.rows[pattern.rows] / variables[pattern.columns],
            sample.values[:-1] * declared.rows,
            _limits(problem, declared) * declared.rows,
        ]
    )
    return largest(np.log(np.abs(data[data != 0]))) <= np.log(_MODERATE)


def _fit(problem: Problem, sample: _Sample, declared: ScaleFactors, given: Vector) -> Vector:
    """Alternate between the best units for the rows and for the variables, as logarithms."""
    n, m, pattern = problem.n, problem.m, sample.jacobian.pattern
    movable, own = problem.lower < problem.upper, 1 / declared.variables
    rows, columns = np.append(pattern.rows, np.full(n, m)), np.append(pattern.columns, np.arange(n))
    slopes = np.append(sample.jacobian.values, sample.gradient)
    used = (slopes != 0) & movable[columns]
    rows, columns, slopes = rows[used], columns[used], np.log10(np.abs(slopes[used]))
    starts = np.where(given > 0, _START, _WEAK * (np.abs(sample.x) > _NOISE * own))
    of_variables = _Anchors(
        (_stated_values(problem, sample, declared), _STATED),
        (sample.x, starts),
        (problem.lower, _WEAK),
        (problem.upper, _WEAK),
        (own, 1e-3),
    )
    of_rows = _Anchors((np.append(_limits(problem, declared), 0.0), 1.0), (sample.values, _WEAK))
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


def _limits(problem: Problem, declared: ScaleFactors) -> Vector:
    """A finite limit of each row, or zero. One that the declared unit would round away is left of a zero."""
    lower, upper = (np.where(np.isinf(side), 0.0, side) for side in (problem.row_lower, problem.row_upper))
    limits = np.where(lower != 0, lower, upper)
    return limits * (np.abs(limits) * declared.rows > EPSILON)


def _stated_values(problem: Problem, sample: _Sample, declared: ScaleFactors) -> Vector:
    """The values that linear equations in one variable give it, and zeros for the other variables."""
    pattern, values = sample.jacobian.pattern, np.zeros(problem.n)
    is_statement = problem.equalities & problem.linear_rows & (np.diff(pattern.row_starts) == 1)
    entries = pattern.row_starts[:-1][is_statement]
    values[pattern.columns[entries]] = (
        _limits(problem, declared)[is_statement] / sample.jacobian.values[entries]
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


def _function_units(
    problem: Problem, sample: _Sample, variables: Vector, declared: ScaleFactors
) -> tuple[Vector, float]:
    """The largest change that one unit of a variable makes."""
    pattern, steps = sample.jacobian.pattern, variables * (problem.lower < problem.upper)
    rows = pattern.row_maxima(sample.jacobian.values * steps[pattern.columns])
    objective = largest(sample.gradient * steps)
    return np.where(
        rows > 1e-290, rows, 1 / declared.rows
    ), objective if objective > 1e-290 else 1 / declared.objective
