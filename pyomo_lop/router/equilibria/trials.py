"""The methods that are tried on a square complementarity problem, and their order."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import count, cycle, islice
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.complementarity.auxiliary import with_auxiliaries_set
from pyomo_lop.complementarity.conditions import Conditions
from pyomo_lop.complementarity.logarithmic import suits_logarithms
from pyomo_lop.complementarity.runaway import Runaway
from pyomo_lop.complementarity.square import square_system
from pyomo_lop.complementarity.statistics import start_statistics
from pyomo_lop.driver import Driver
from pyomo_lop.errors import EvaluationError, InputError
from pyomo_lop.methods import cdlop, udlop
from pyomo_lop.methods.complementarity import interior, semismooth
from pyomo_lop.methods.registry import Iterates
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.scaling import Scaled
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.equilibria.no_solution import explained, linear_conflict
from pyomo_lop.router.equilibria.surplus import solve_with_surplus
from pyomo_lop.router.restarts import restarts
from pyomo_lop.verdict.optimality import Assessment

_METHODS: dict[str, Iterates] = {
    "cdlop": cdlop.iterates,
    "udlop": udlop.iterates,
    "interior": interior.iterates,
    "semismooth": semismooth.iterates,
}
_PLAIN_ORDER = "cdlop", "interior"
_GENERAL_ORDER = "udlop", "interior"
_INTERIOR_ORDER = "interior", "cdlop"
# From this many unknowns, moving an active set a little at a time is too slow, and so are many restarts.
_LARGE, _LARGE_RESTARTS = 500, 3
# One attempt may not use up the budget of all.
_ITERATIONS_PER_ATTEMPT = 300
# Most solves are over by now, and a test of the linear inequalities costs less than this many iterations.
_SUSPICIOUS_ITERATIONS = 50
# One attempt may run away from a solution. When both methods do twice, further starts are a waste of time.
_MOST_RUNAWAYS = 4


class _Trial(NamedTuple):
    method: str
    options: Options
    start: Vector | None = None
    note: str = ""


def solve_complementarity(driver: Driver) -> Attempt:
    """Raises InputError if the problem is not a square system, give or take some implied equations."""
    problem, options = driver.problem, driver.options
    if problem.has_objective:
        raise InputError(
            f"method={options.method} solves square systems, but this problem has an objective. "
            "Deactivate the objective, or use method=auto."
        )
    system = square_system(problem)
    if options.print_level >= 2 and options.start_statistics and system.unknowns.any():
        driver.ledger.report.note(f"\n{start_statistics(problem)}")
    if not (system.unknowns.any() and options.max_iter):
        start = with_auxiliaries_set(problem, problem.clip(problem.start))
        verdict = driver.follow("check", iter([Iterate(start, np.zeros(problem.m))]))
    elif system.surplus:
        verdict = solve_with_surplus(driver, system, _try_in_turn)
    else:
        verdict = _try_in_turn(driver)
    return explained(driver, verdict)


def _try_in_turn(driver: Driver) -> Attempt:
    options, conflict = driver.options, cache(lambda: linear_conflict(driver))
    verdicts: list[Attempt] = []
    runaways: list[str] = []
    for trial in _trials(driver.problem, options):
        verdict, runaway = _run(driver, trial, conflict)
        if verdict.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT) and runaway:
            return replace(verdict, reason=f"{verdict.reason}, and {runaway}")
        if verdict.status not in (Status.FAILURE, Status.ACCEPTABLE):
            return verdict
        # That the steps of a warm start fail is no sign yet that there is no solution.
        if trial.method != "semismooth" and (proof := conflict()):
            return proof
        verdicts.append(verdict)
        runaways += [runaway] if runaway else []
        if len(runaways) >= _MOST_RUNAWAYS:
            break
    if not driver.best or (len(verdicts) == 1 and not runaways):
        return verdicts[0]
    reason = "no solution was found, and there may be none"
    return replace(verdict, status=Status.FAILURE, reason=f"{reason}: {runaways[0]}" if runaways else reason)


def _trials(problem: Problem, options: Options) -> Iterator[_Trial]:
    """The choice by structure, and then the escapes."""
    if options.method != "auto":
        yield _Trial(options.method, options)
        return
    is_warm, options = options.warmstart, replace(options, warmstart=False)
    if is_warm:
        yield _Trial("semismooth", options)
    is_large = square_system(problem).unknowns.sum() >= _LARGE
    for method in _order_by_structure(problem, options, is_large):
        yield _Trial(method, options)
    starts = islice(
        restarts(problem), min(options.restart_limit, _LARGE_RESTARTS) if is_large else options.restart_limit
    )
    for number, method, start in zip(count(1), cycle(_PLAIN_ORDER), starts):
        yield _Trial(method, options, start, f", restart {number}")


def _order_by_structure(problem: Problem, options: Options, is_large: bool) -> tuple[str, ...]:
    if suits_logarithms(problem, options.scaling):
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


def _run(driver: Driver, trial: _Trial, conflict: Callable[[], Attempt | None]) -> tuple[Attempt, str]:
    """The attempt, and which variables ran away in it.

    These methods drop fixed variables themselves, which lets a re-solve find its earlier analyses.
    """
    problem = driver.problem if trial.start is None else replace(driver.problem, start=trial.start)
    runaway, last = Runaway(problem), driver.iterations + _ITERATIONS_PER_ATTEMPT

    def give_up(point: Assessment) -> str | None:
        runaway.see(point.x)
        if runaway.is_hopeless:
            return runaway.describe()
        if driver.iterations >= _SUSPICIOUS_ITERATIONS and conflict():
            return "the inequalities contradict each other"
        is_spent = trial.options.method == "auto" and driver.iterations >= last
        return f"no solution in {_ITERATIONS_PER_ATTEMPT} iterations" if is_spent else None

    scaled = _in_users_scaling(problem, trial.options)
    iterates = map(scaled.restore, _METHODS[trial.method](scaled.problem, trial.options))
    return driver.follow(trial.method + trial.note, iterates, give_up), runaway.describe()


def _in_users_scaling(problem: Problem, options: Options) -> Scaled:
    """Logarithms are the same in any units, and the magnitudes of the rows are known only in the model's."""
    if not problem.user_scaling or options.scaling == "none" or suits_logarithms(problem, options.scaling):
        return Scaled.identity(problem)
    return Scaled(problem, problem.user_scaling)
