"""Problems with `abs`, `min` or `max`.

A kink that is inactive at the solution does no harm, so the problem is first solved as it is written. Once
the iterates keep crossing kinks, or end on one, it is solved in the smooth form of `presolve/kinks.py`. A
point of that form counts only if it still passes the test with every t at the value of its kink, where its
functions have the values of the user's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.driver import Driver
from pyomo_lop.errors import EvaluationError
from pyomo_lop.presolve.kinks import Rewritten
from pyomo_lop.problem.model import Iterate
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.kink_detection import KinkDetectingDriver, KinkDetector
from pyomo_lop.verdict.optimality import Assessment

Route = Callable[[Driver], Attempt]

_FINAL = Status.OPTIMAL, Status.UNBOUNDED, Status.TIME_LIMIT, Status.INTERRUPTED


def solve_with_kinks(driver: Driver, route: Route) -> Attempt:
    """`route` solves a problem with no regard to kinks."""
    detector = KinkDetector(driver)
    plain = KinkDetectingDriver(detector, detector.problem, driver.options, driver.ledger)
    driver.incumbent = plain.incumbent
    verdict = route(plain)
    if not _needs_rewriting(driver, detector, verdict):
        return verdict
    start = driver.problem.start
    if driver.best and verdict.status is Status.OPTIMAL:
        start = driver.best.x
        driver.incumbent.refute(driver.best)
    verdict = _solve_rewritten(driver, detector, start, route)
    if verdict.status is Status.FAILURE and detector.has_given_up and not driver.limit_reached():
        last = driver.on(detector.problem, driver.options)
        retried = route(last)
        if retried.status is Status.OPTIMAL and last.best and not detector.slopes_down(last.best):
            driver.incumbent = last.incumbent
            return retried
    return verdict


def _needs_rewriting(driver: Driver, detector: KinkDetector, verdict: Attempt) -> bool:
    if detector.has_given_up and verdict.status not in _FINAL:
        return True
    if driver.best is None:
        return False
    if verdict.status is Status.OPTIMAL:
        return detector.slopes_down(driver.best)
    if verdict.status in _FINAL or driver.limit_reached() or not detector.kinks.signs.size:
        return False
    return verdict.status is not Status.INFEASIBLE or bool(detector.ties(driver.best.x).any())


def _solve_rewritten(driver: Driver, detector: KinkDetector, start: Vector, route: Route) -> Attempt:
    """Kinks that only looked convex leave their rows. They are then paired too."""
    n, m, kinks = detector.problem.n, detector.problem.m, detector.kinks
    paired = ~detector.convex
    while True:
        form = Rewritten(detector.problem, kinks, paired) if paired.any() else detector.relaxation
        driver.ledger.report.note(
            f"Kinks become {np.count_nonzero(~form.paired)} set(s) of inequalities "
            f"and {np.count_nonzero(form.paired)} complementarity pair(s)."
        )
        side = driver.on(form.problem(start), replace(driver.options, warmstart=False))
        verdict = route(side)
        if (reached := side.best) is None:
            return verdict
        exact = _exact(side, form, reached, verdict.status)
        if exact is not None and verdict.status in (Status.OPTIMAL, Status.UNBOUNDED, Status.ACCEPTABLE):
            driver.incumbent.best = exact._replace(x=exact.x[:n], y=exact.y[:m], z=exact.z[:n])
            detector.kinks.solved = side.problem, Iterate(exact.x, exact.y)
            return verdict
        driver.consider(Iterate(reached.x[:n], reached.y[:m]))
        if verdict.status is Status.INFEASIBLE and driver.has_met_feasibility:
            return replace(
                verdict, status=Status.FAILURE, reason="the rewritten kinks lost the feasible points"
            )
        if verdict.status in (Status.INFEASIBLE, Status.INTERRUPTED):
            return verdict
        if limit := driver.limit_reached():
            return Attempt(verdict.method, limit[0], verdict.iterations, limit[1])
        if exact is not None or form.paired.all():
            return replace(verdict, status=Status.FAILURE, reason=verdict.reason or "the kinks are not met")
        exactly = form.extended(reached.x[:n])
        is_loose = (np.abs(reached.x - exactly) > side.options.tol * side.test.reach(exactly))[form.columns]
        kinks, paired = form.kinks, form.paired | (is_loose if (is_loose & ~form.paired).any() else True)


def _exact(side: Driver, form: Rewritten, reached: Assessment, status: Status) -> Assessment | None:
    """The point with every t at the value of its kink, unless that makes it worse."""
    try:
        with np.errstate(all="ignore"):
            point = side.test.assess(form.extended(reached.x[: form.original.n]), reached.y)
            if point.error > side.options.tol and side.problem.has_hessian:
                point = side.test.assess(point.x, reached.y, closely=True)
    except EvaluationError:
        return None
    acceptable = side.options.acceptable_tol
    if status in (Status.OPTIMAL, Status.ACCEPTABLE):
        return (
            point if point.error <= (side.options.tol if status is Status.OPTIMAL else acceptable) else None
        )
    slack = acceptable * max(abs(reached.objective), reached.objective_scale)
    is_as_feasible = point.infeasibility <= max(reached.infeasibility, acceptable)
    return point if is_as_feasible and point.objective <= reached.objective + slack else None
