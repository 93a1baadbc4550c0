"""Explain an infeasible problem, at a point where few rows are violated.

Least squares spreads the violation over every row that can share it. The penalty Σ violationᵢ^(1/p) is
concave, so it gathers the violation in few rows. It is minimised as a sequence of weighted ℓ1 problems, whose
multipliers then point at the satisfied rows and bounds on the other side of the conflict.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import largest
from pyomo_lop.driver import Driver
from pyomo_lop.methods import iplop
from pyomo_lop.options import Options
from pyomo_lop.problem.elastic import elastic_problem
from pyomo_lop.problem.model import Iterate
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.attempt import attempt
from pyomo_lop.router.stalls import StallWatch
from pyomo_lop.verdict.conflicts import describe_conflict

_ROUNDS, _ITERATIONS_PER_ROUND = 3, 100


def explain_infeasibility(driver: Driver, verdict: Attempt) -> Attempt:
    problem, tol = driver.problem, driver.options.tol
    if driver.best is None:
        return verdict
    if driver.has_met_feasibility:
        return replace(
            verdict, status=Status.FAILURE, reason="the method lost feasibility and did not regain it"
        )
    if driver.best.violation <= driver.options.acceptable_tol:
        return replace(verdict, status=Status.FAILURE, reason="the violation is tiny, but cannot be lowered")
    x = driver.best.x
    y = -problem.violation(problem.functions.values(x)[1])
    # Unequal weights break the ties between rows that could bear the same violation.
    weights = ties = np.linspace(1.0, 1.1, problem.m)
    options = Options(max_iter=driver.options.max_iter, time_limit=driver.options.time_limit)
    violated_before = problem.m + 1
    for _ in range(_ROUNDS):
        side = driver.on(elastic_problem(problem, x, weights), options)
        outcome = attempt(
            side, "fewest violations", iplop.iterates, give_up=StallWatch(tol, _ITERATIONS_PER_ROUND)
        )
        if side.best is None or outcome.status not in (Status.OPTIMAL, Status.ACCEPTABLE):
            break
        x, y = side.best.x[: problem.n], side.best.y
        violations = np.abs(problem.violation(problem.functions.values(x)[1]))
        shares = violations / (largest(violations) or 1.0)
        violated = int(np.count_nonzero(shares > 1e-4))
        if violated <= 1 or violated >= violated_before:
            break
        violated_before, weights = violated, ties * (shares + 1e-2) ** (1 / driver.options.p - 1)
    driver.adopt(Iterate(x, np.zeros(problem.m)))
    if driver.has_met_feasibility:
        return replace(
            verdict, status=Status.FAILURE, reason="the method stopped at a local minimum of the violation"
        )
    scope = "" if problem.linear_rows.all() else " near this one; another start may find one"
    return replace(
        verdict, reason=f"there is no feasible point{scope}. {describe_conflict(problem, x, y, tol)}"
    )
