"""The methods that are tried on a square complementarity problem, and their order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, cycle, islice
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.driver import Driver, GiveUp
from pyomo_lop.errors import EvaluationError, InputError
from pyomo_lop.methods import cdlop, udlop
from pyomo_lop.methods.complementarity import interior, proximal, semismooth
from pyomo_lop.methods.registry import Iterates
from pyomo_lop.options import Options
from pyomo_lop.problem.conditions import Conditions
from pyomo_lop.problem.logarithmic import suits_logarithms
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.scaling import Scaled
from pyomo_lop.problem.square import SquareSystem, square_system
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.restarts import restarts
from pyomo_lop.verdict.residuals import is_rounding_error, worst_conditions

_METHODS: dict[str, Iterates] = {
    "cdlop": cdlop.iterates,
    "udlop": udlop.iterates,
    "interior": interior.iterates,
    "proximal": proximal.iterates,
    "semismooth": semismooth.iterates,
}
_PLAIN_ORDER = "cdlop", "interior", "proximal"
_GENERAL_ORDER = "udlop", "interior", "proximal", "cdlop"
_INTERIOR_ORDER = "interior", "cdlop", "proximal"
# From this many unknowns, the steps that move an active set a little at a time are too many.
_LARGE = 500
_RESTARTS, _LARGE_RESTARTS = 12, 3
_ITERATIONS_PER_ATTEMPT = 300


class _Trial(NamedTuple):
    method: str
    options: Options
    start: Vector | None = None
    note: str = ""


def solve_complementarity(driver: Driver) -> Attempt:
    """Raises InputError if the problem is not a square system."""
    problem, options = driver.problem, driver.options
    if problem.has_objective:
        raise InputError(
            f"method={options.method} solves square systems, but this problem has an objective. "
            "Deactivate the objective, or use method=auto."
        )
    system = square_system(problem)
    if not system.unknowns.any():
        verdict = driver.follow("check", iter([Iterate(problem.start, np.zeros(problem.m))]))
    elif options.method == "auto":
        verdict = _try_in_turn(driver, _trials(driver, system))
    else:
        verdict = _run(driver, _Trial(options.method, options))
    return _explained(driver, verdict)


def _trials(driver: Driver, system: SquareSystem) -> Iterator[_Trial]:
    """The choice by structure, and then the escapes."""
    problem, options = driver.problem, replace(driver.options, warmstart=False)
    if driver.options.warmstart:
        yield _Trial("semismooth", options)
    is_large = system.unknowns.sum() >= _LARGE
    for method in _order_by_structure(problem, options, is_large):
        yield _Trial(method, options)
    starts = islice(restarts(problem), _LARGE_RESTARTS if is_large else _RESTARTS)
    for number, method, start in zip(count(1), cycle(_PLAIN_ORDER), starts):
        yield _Trial(method, options, start, f", restart {number}")


def _order_by_structure(problem: Problem, options: Options, is_large: bool) -> tuple[str, ...]:
    if options.scaling == "auto" and suits_logarithms(problem):
        return _PLAIN_ORDER
    if is_large:
        return _INTERIOR_ORDER
    try:
        with np.errstate(all="ignore"):
            conditions = Conditions(problem, general=True)
            slopes = conditions.slopes(conditions.start)[1]
    except EvaluationError:
        return _PLAIN_ORDER
    if not conditions.is_diagonal:
        return _GENERAL_ORDER
    # Where most functions ignore their own variable, as in a linear program, most active sets are singular.
    own_slopes = slopes.values[slopes.pattern.rows == slopes.pattern.columns]
    return _INTERIOR_ORDER if 2 * np.count_nonzero(own_slopes) < conditions.n else _PLAIN_ORDER


def _try_in_turn(driver: Driver, trials: Iterator[_Trial]) -> Attempt:
    options, verdict = driver.options, None
    for trial in trials:
        verdict = _run(driver, trial, _after_iterations(driver, _ITERATIONS_PER_ATTEMPT))
        if verdict.status not in (Status.FAILURE, Status.ACCEPTABLE):
            return verdict
        if driver.best and is_rounding_error(driver.problem, driver.best.x, options.tol):
            return verdict
    assert verdict
    if not driver.best:
        return driver.attempts[0]
    reason = f"none of {len(driver.attempts)} attempts found a solution, and there may be none"
    return replace(verdict, status=Status.FAILURE, reason=reason)


def _after_iterations(driver: Driver, allowed: int) -> GiveUp:
    last = driver.iterations + allowed
    return lambda _: f"no solution in {allowed} iterations" if driver.iterations >= last else None


def _run(driver: Driver, trial: _Trial, give_up: GiveUp | None = None) -> Attempt:
    """These methods drop fixed variables themselves, which lets a re-solve find its earlier analyses."""
    problem = driver.problem if trial.start is None else replace(driver.problem, start=trial.start)
    factors = problem.user_scaling if trial.options.scaling != "none" else None
    # Logarithms are the same in any units, and the magnitudes of the rows are known only in the user's.
    if factors and trial.options.scaling == "auto" and suits_logarithms(problem):
        factors = None
    elif factors:
        problem = replace(problem, magnitudes=lambda: None)
    scaled = Scaled(problem, factors) if factors else Scaled.identity(problem)
    iterates = map(scaled.restore, _METHODS[trial.method](scaled.problem, trial.options))
    return driver.follow(trial.method + trial.note, iterates, give_up)


def _explained(driver: Driver, verdict: Attempt) -> Attempt:
    if verdict.status in (Status.OPTIMAL, Status.INTERRUPTED) or not driver.best:
        return verdict
    problem, x, tol = driver.problem, driver.best.x, driver.options.tol
    reason = verdict.reason
    if is_rounding_error(problem, x, tol):
        reason = "only rounding error is left, so divide the largest conditions by their size or raise tol"
    worst = worst_conditions(problem, x, tol)
    return replace(verdict, reason=f"{reason}. Worst conditions: {worst}.") if worst else verdict
