"""Why a complementarity problem was not solved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lop.complementarity.conditions import differentiable_start
from pyomo_lop.complementarity.necessary import linear_requirements
from pyomo_lop.complementarity.residuals import blocked_pairs, worst_conditions
from pyomo_lop.driver import Driver
from pyomo_lop.errors import EvaluationError
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate
from pyomo_lop.report import Report
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.infeasible import explain_infeasibility
from pyomo_lop.router.nonlinear import solve_nonlinear

# A linear feasibility problem that takes longer than this is left undecided.
_MOST_ITERATIONS = 300


def linear_conflict(driver: Driver) -> Attempt | None:
    """The verdict if the linear inequalities contradict each other. Nonlinear ones would prove nothing."""
    problem = driver.problem
    if not problem.linear_rows.any():
        return None
    try:
        requirements = linear_requirements(problem, differentiable_start(problem))
    except EvaluationError:
        return None
    # Its iterates are no points of the user's problem, so they stay out of the log and the count.
    ledger = replace(
        driver.ledger, report=Report(0, print), iterations=0, attempts=[], history=[], watchers=[]
    )
    options = Options(tol=driver.options.tol, max_iter=_MOST_ITERATIONS, time_limit=driver.options.time_limit)
    side = Driver(requirements, options, ledger)
    verdict = solve_nonlinear(side)
    if verdict.status is Status.INFEASIBLE:
        verdict = explain_infeasibility(side, verdict)
    if verdict.status is Status.INFEASIBLE and side.best:
        driver.adopt(Iterate(side.best.x, np.zeros(problem.m)))
    return verdict if verdict.status in (Status.INFEASIBLE, Status.INTERRUPTED) else None


def explained(driver: Driver, verdict: Attempt) -> Attempt:
    """The verdict, with what is wrong at the best point."""
    if verdict.status in (Status.OPTIMAL, Status.INTERRUPTED) or not driver.best:
        return verdict
    problem, x, tol = driver.problem, driver.best.x, driver.options.tol
    sentences = [verdict.reason]
    if verdict.status is not Status.INFEASIBLE and (worst := worst_conditions(driver.test, x)):
        sentences.append(f"Worst conditions: {worst}")
    sentences += blocked_pairs(problem, x, tol)
    return replace(verdict, reason=". ".join(sentence.rstrip(".") for sentence in sentences) + ".")
