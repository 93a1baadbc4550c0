"""The sizes that a problem's own data give its variables, rows and objective."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector, irregular, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem, ScaleFactors
from pyomo_lop.problem.start import defined_start
from pyomo_lop.problem.unit_fit import NOISE, Sample, finite_limits, fit_units, stated_values

# The fit is good to about two decades, so within those the modeller's choice is the better guess.
_PLAUSIBLE = 100.0
# If this share of the variables is beyond that, the modeller has not chosen units at all.
_MANY = 0.2
# A smaller function is scaled up: a row to 1, and the objective to what suits the first barrier weight.
_SMALLEST_FUNCTION, _OBJECTIVE = 1e-2, 10.0
# Data within this factor of their declared units need no fit.
_MODERATE = 1e3
# The sample lies this share of each variable's size from the start, where slopes are often zero by symmetry.
_PROBE = 0.1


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

    @np.errstate(over="ignore")
    def factors(self, problem: Problem) -> ScaleFactors:
        """The declared factors, corrected where the data contradict them. Powers of two add no rounding.

        Functions are only scaled up here. One that is large at the start may not stay so, and each method
        scales those down as it goes.
        """
        declared = self.declared
        factors = np.append(declared.rows, declared.objective)
        # A nonlinear row must come down to its limit, and its slopes with it.
        limits = np.abs(finite_limits(problem, declared))
        rows = np.where(
            problem.linear_rows | (limits == 0), self.rows, np.minimum(self.rows, _PLAUSIBLE**2 * limits)
        )
        sizes = np.append(rows, self.objective) * factors
        smallest = _SMALLEST_FUNCTION if np.array_equal(self.variables, 1 / declared.variables) else 1.0
        targets = np.append(np.ones(self.rows.size), _OBJECTIVE)
        factors *= np.where(sizes < smallest, np.exp2(np.round(np.log2(targets / sizes))), 1.0)
        return ScaleFactors(float(factors[-1]), factors[:-1], 1 / self.variables)


def estimate_units(problem: Problem) -> Units:
    declared = problem.user_scaling or ScaleFactors(1.0, np.ones(problem.m), np.ones(problem.n))
    variables = horizons = own = 1 / declared.variables
    with np.errstate(all="ignore"):
        try:
            # What an earlier solve has left of a zero is no size.
            start = defined_start(
                replace(problem, start=problem.start * (np.abs(problem.start) > NOISE * own)), 0.0
            )
        except EvaluationError:
            return Units(own, own, 1 / declared.rows, 1 / declared.objective, declared, None)
        given = np.abs(start) * (np.abs(start) > NOISE * own)
        sample, fitted = _survey(problem, start, given, declared)
        if fitted is not None:
            stated = np.abs(stated_values(problem, sample, declared))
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
) -> tuple[Sample, Vector | None]:
    """A sample near the start, and the variables' units fitted to it unless there is no need.

    Zeros say nothing about size. So variables that start at zero are moved by what a first fit suggests.
    """
    own, sample = 1 / declared.variables, _sample(problem, start, given)
    fitted = None if _is_plausible(problem, sample, declared) else fit_units(problem, sample, declared, given)
    if 0 not in given:
        return sample, fitted
    if fitted is None:
        moved = _sample(problem, start, np.where(given == 0, own, given))
        if _is_plausible(problem, moved, declared):
            return moved, None
        fitted = fit_units(problem, sample, declared, given)
    # A slope can be zero by accident. The objective's curvature then says how far its variable can go.
    limits = _curvature_limits(
        problem, sample, max(abs(sample.values[-1]), largest(sample.gradient * fitted))
    )
    is_in_no_row = np.bincount(sample.jacobian.pattern.columns, minlength=problem.n) == 0
    fitted = np.where(is_in_no_row & (limits < np.inf), limits, np.minimum(fitted, limits))
    sample = _sample(problem, start, np.where(given == 0, fitted, given))
    return sample, np.minimum(
        fit_units(problem, sample, declared, given), np.where(given == 0, limits, np.inf)
    )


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


def _curvature_limits(problem: Problem, sample: Sample, change: float) -> Vector:
    """The moves by which its curvature alone would change the objective this much, or infinity."""
    limits = np.zeros(problem.n)
    if problem.has_objective and problem.has_hessian:
        with suppress(EvaluationError):
            curvatures = problem.functions.hessian(sample.x, 1.0, np.zeros(problem.m)).diagonal()
            limits = np.sqrt(np.abs(change / curvatures))
    return np.where(limits > 0, limits, np.inf)


def _sample(problem: Problem, start: Vector, sizes: Vector) -> Sample:
    """The functions at the start, with each variable moved by an irregular share of its size if possible."""
    shares = 0.75 + 0.25 * irregular(problem.n)
    above, below = problem.upper - start, start - problem.lower
    move = np.where(above >= below, shares, -shares) * np.minimum(sizes, np.maximum(above, below))
    for x in start + _PROBE * move, start + _PROBE**3 * move:
        with suppress(EvaluationError):
            return _sample_at(problem, x)
    return _sample_at(problem, start)


def _sample_at(problem: Problem, x: Vector) -> Sample:
    objective, rows = problem.functions.values(x)
    return Sample(x, np.append(rows, objective), *problem.functions.derivatives(x))


def _is_plausible(problem: Problem, sample: Sample, declared: ScaleFactors) -> bool:
    """Whether the data are so moderate that a fit would be a waste of time."""
    pattern, variables = sample.jacobian.pattern, declared.variables
    data = np.concatenate(
        [
            sample.x * variables,
            sample.gradient * declared.objective / variables,
            sample.jacobian.values * declared.rows[pattern.rows] / variables[pattern.columns],
            sample.values[:-1] * declared.rows,
            finite_limits(problem, declared) * declared.rows,
        ]
    )
    return largest(np.log(np.abs(data[data != 0]))) <= np.log(_MODERATE)


def _function_units(
    problem: Problem, sample: Sample, variables: Vector, declared: ScaleFactors
) -> tuple[Vector, float]:
    """The largest change that one unit of a variable makes."""
    pattern, steps = sample.jacobian.pattern, variables * (problem.lower < problem.upper)
    rows = pattern.row_maxima(sample.jacobian.values * steps[pattern.columns])
    objective = largest(sample.gradient * steps)
    return np.where(
        rows > 1e-290, rows, 1 / declared.rows
    ), objective if objective > 1e-290 else 1 / declared.objective
