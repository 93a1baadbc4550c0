"""Find out whether a problem that has resisted is infeasible, and explain it where few rows are violated.

A method's own claim is only a suspicion. The violation is minimised in the ℓ1 sense, and the multipliers of
that problem must pass as a certificate. They also point at the rows and bounds on the other side of the
conflict.

Least squares spreads the violation over every row that can share it. The penalty Σ violationᵢ^(1/p) is
concave, so it gathers the violation in few rows. It is minimised as a sequence of weighted ℓ1 problems.
"""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Vector, largest
from pyomo_lop.driver import Driver
from pyomo_lop.methods import iplop
from pyomo_lop.options import Options
from pyomo_lop.problem.elastic import elastic_problem
from pyomo_lop.problem.model import Iterate
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.attempt import attempt
from pyomo_lop.router.stalls import StallDetector
from pyomo_lop.verdict.certificates import Certificate, certify_infeasibility
from pyomo_lop.verdict.conflicts import describe_conflict

# Where iterates have gone this far, rounding would blur the conflict.
_FAR_OUT = 1e6
# The verdict is settled by then. These rounds only shorten the message, so they get little time.
_REWEIGHTINGS, _ITERATIONS_PER_ROUND = 2, 100


def explain_infeasibility(driver: Driver, verdict: Attempt) -> Attempt:
    """The verdict on a method's suspicion: infeasible with the conflict, or else a failure."""
    certificate = seek_certificate(driver)
    return infeasible_verdict(driver, certificate) if certificate else unproven(driver, verdict)


def seek_certificate(driver: Driver) -> Certificate | None:
    """From the least infeasible point so far. The search may end at a feasible point instead."""
    if driver.best is None or driver.has_met_feasibility:
        return None
    problem, x = driver.problem, driver.best.x
    if problem.linear_rows.all() and largest(x / driver.test.reach(problem.clip(problem.start))) > _FAR_OUT:
        x = problem.clip(problem.start)
    return _least_violation(driver, x, _ties(driver))


def unproven(driver: Driver, verdict: Attempt) -> Attempt:
    reason = (
        "the method lost its way, although there are feasible points"
        if driver.has_met_feasibility
        else "no feasible point was found, but nothing shows that there is none"
    )
    return Attempt(verdict.method, Status.FAILURE, verdict.iterations, reason)


def infeasible_verdict(driver: Driver, certificate: Certificate) -> Attempt:
    problem, violated_before = driver.problem, driver.problem.m + 1
    for _ in range(_REWEIGHTINGS):
        violations = (
            np.abs(problem.violation(problem.functions.values(certificate.x)[1])) / driver.test.units.rows
        )
        shares = violations / largest(violations)
        violated = int(np.count_nonzero(shares > 1e-4))
        if violated <= 1 or violated >= violated_before:
            break
        weights = _ties(driver) * (shares + 1e-2) ** (1 / driver.options.p - 1)
        gathered = _least_violation(driver, certificate.x, weights)
        if gathered is None or gathered.is_conclusive < certificate.is_conclusive:
            break
        certificate, violated_before = gathered, violated
    if driver.has_met_feasibility:
        return unproven(driver, driver.attempts[-1])
    driver.adopt(Iterate(certificate.x, np.zeros(problem.m)))
    scope = "" if certificate.is_conclusive else " near this one; another start may find one"
    reason = (
        f"there is no feasible point{scope}. {describe_conflict(driver.test, certificate.x, certificate.y)}"
    )
    return Attempt("fewest violations", Status.INFEASIBLE, 0, reason)


def _ties(driver: Driver) -> Vector:
    """Unequal weights break the ties between rows that could bear the same violation."""
    return np.linspace(1.0, 1.1, driver.problem.m)


def _row_units(driver: Driver, x: Vector) -> Vector:
    """What a move of each row's steepest variable by its reach changes the row by."""
    problem = driver.problem
    if not problem.is_differentiable(x):
        return driver.test.units.rows
    jacobian = problem.functions.derivatives(x)[1]
    changes = jacobian.pattern.row_maxima(jacobian.values * driver.test.reach(x)[jacobian.pattern.columns])
    changes = np.maximum(changes, np.abs(problem.violation(problem.functions.values(x)[1])))
    return np.where(changes > 0, changes, driver.test.units.rows)


def _least_violation(driver: Driver, x: Vector, weights: Vector) -> Certificate | None:
    problem, given = driver.problem, driver.options
    if driver.limit_reached():
        return None
    options = Options(max_iter=given.max_iter, time_limit=given.time_limit, linear_solver=given.linear_solver)
    side = driver.on(elastic_problem(problem, x, weights, _row_units(driver, x)), options)
    attempt(side, "fewest violations", iplop.iterates, give_up=StallDetector(options, _ITERATIONS_PER_ROUND))
    if side.best is None:
        return None
    x = side.best.x[: problem.n]
    driver.consider(Iterate(x, np.zeros(problem.m)))
    if driver.has_met_feasibility:
        return None
    with np.errstate(all="ignore"):
        certificate = certify_infeasibility(driver.test, x, side.best.y)
    # A stationary point of the violation that is no minimum is not acceptable.
    return (
        certificate
        if certificate and (certificate.is_conclusive or side.incumbent.is_acceptable(side.best))
        else None
    )
