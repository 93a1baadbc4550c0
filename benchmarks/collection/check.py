"""The test of a returned point, the same for every solver.

It shares the .nl reader and the NumPy evaluator with iplop, but nothing of iplop's own optimality test.
With [l, u] the bounds of a row or variable whose value is v and whose multiplier is w,

    violation     = distance from v to [l, u], over the larger of 1, |v| and a row's largest term |Jᵢⱼxⱼ|,
                    which counts up to 100;
    pair residual = |x − clip(x − c)| for a pair c ⊥ x, with c divided likewise, by at most 100;
    stationarity  = |v − clip(v − w / size)|, which is zero just if w has the right sign and is complementary.

A variable's w is ∇f − Jᵀy, and `size` is the largest of 1 and the terms of that sum.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from benchmarks.collection.sol import Answer
from pyomo_lop.arrays import Vector, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem

_CLAIMS = "optimal", "acceptable", "infeasible", "unbounded", "limit", "failure"
VERDICTS = "solved", "unconfirmed", "wrong", *_CLAIMS[1:], "crash"

_LARGEST_TERM = 100.0
_STATIONARITY_FACTOR = 100.0


@dataclass(frozen=True)
class Residuals:
    objective: float = math.nan
    """In the user's sense."""
    violation: float = math.inf
    """Of bounds, rows and pairs."""
    stationarity: float = math.inf
    """Zero without an objective, and with pairs, whose multipliers need not exist."""


def claim_of(code: int) -> str:
    return _CLAIMS[min(code // 100, len(_CLAIMS) - 1)]


def verdict_on(claim: str, residuals: Residuals, tolerance: float) -> str:
    """An optimal point is `unconfirmed` if it is feasible but its duals do not show it to be stationary."""
    if claim not in ("optimal", "acceptable"):
        return claim
    feasible = residuals.violation <= tolerance
    if feasible and residuals.stationarity <= _STATIONARITY_FACTOR * tolerance:
        return "solved"
    if claim == "acceptable":
        return claim
    return "unconfirmed" if feasible else "wrong"


def measure(problem: Problem, answer: Answer) -> Residuals:
    if answer.x.size != problem.n or not np.isfinite(answer.x).all():
        return Residuals()
    # Solvers that relax the bounds may return a point just outside a function's domain.
    with np.errstate(all="ignore"):
        for x in answer.x, problem.clip(answer.x):
            with suppress(EvaluationError):
                return _measure_at(problem, x, answer)
    return Residuals()


def _measure_at(problem: Problem, x: Vector, answer: Answer) -> Residuals:
    sign = -1.0 if problem.maximise else 1.0
    objective, rows = problem.functions.values(x)
    row_sizes = np.maximum(1.0, np.abs(rows))
    needs_duals = problem.has_objective and not problem.pairs
    stationarity = math.inf if needs_duals else 0.0
    with suppress(EvaluationError):
        gradient, jacobian = problem.functions.derivatives(x)
        terms = jacobian.pattern.row_maxima(jacobian.values * x[jacobian.pattern.columns])
        row_sizes = np.maximum(row_sizes, np.minimum(terms, _LARGEST_TERM))
        y = sign * answer.duals if answer.duals.size == problem.m else np.zeros(problem.m)
        if needs_duals and np.isfinite(y).all():
            size = max(1.0, largest(gradient), largest(jacobian.absolute().transpose_dot(np.abs(y))))
            z = gradient - jacobian.transpose_dot(y)
            stationarity = max(
                largest(_projected(x, z / size, problem.lower, problem.upper)),
                largest(_projected(rows, y / size, problem.row_lower, problem.row_upper)),
            )
    return Residuals(sign * objective, _violation(problem, answer.x, rows, row_sizes), stationarity)


def _violation(problem: Problem, x: Vector, rows: Vector, row_sizes: Vector) -> float:
    paired_rows, paired = problem.pairs.rows, problem.pairs.variables
    pushes = rows[paired_rows] / np.minimum(row_sizes[paired_rows], _LARGEST_TERM)
    return max(
        largest((x - problem.clip(x)) / np.maximum(1.0, np.abs(x))),
        largest(problem.violation(rows) / row_sizes),
        largest(_projected(x[paired], pushes, problem.lower[paired], problem.upper[paired])),
    )


def _projected(value: Vector, push: Vector, lower: Vector, upper: Vector) -> Vector:
    """v − clip(v − push) for the nearest v within the bounds, in a form that a huge v cannot swallow."""
    return np.clip(push, np.minimum(value - upper, 0.0), np.maximum(value - lower, 0.0))
