"""Problems with `abs`, `min`, `max` or a continuous `if`.

A kink that is inactive at the solution does no harm, so the problem is first solved as it is written. Once
the iterates keep crossing kinks, or end on one, it is solved in the smooth form of `presolve/kinks.py`. A
point of that form counts only if it still passes the test with every t at the value of its kink, where its
functions have the values of the user's.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.driver import Driver
from pyomo_lop.errors import EvaluationError
from pyomo_lop.presolve.kinks import Rewritten
from pyomo_lop.problem.model import Iterate
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.held_up import Route, unless_held_up
from pyomo_lop.router.kink_detection import KinkDetector
from pyomo_lop.verdict.optimality import Assessment

_FINAL = Status.UNBOUNDED, Status.TIME_LIMIT, Status.INTERRUPTED


def solve_with_kinks(driver: Driver, route: Route) -> Attempt:
    """`route` solves a problem with no regard to kinks."""
    detector, start = KinkDetector(driver), driver.problem.start
    plain = unless_held_up(driver, route, detector.is_held_up)
    if plain and not _needs_rewriting(driver, detector, plain):
        return plain
    if plain and driver.best and plain.status is Status.OPTIMAL:
        start = driver.best.x
        driver.incumbent.refute(driver.best)
    verdict = _solve_rewritten(driver, detector, start, route)
    if verdict.status is Status.FAILURE and not (plain or driver.limit_reached()):
        retried = route(driver)
        if retried.status is Status.OPTIMAL and driver.best:
            if not detector.slopes_down(driver.best):
                return retried
            driver.incumbent.refute(driver.best)
    return verdict


def _needs_rewriting(driver: Driver, detector: KinkDetector, verdict: Attempt) -> bool:
    if driver.best is None:
        return False
    if verdict.status is Status.OPTIMAL:
        return detector.slopes_down(driver.best)
    if verdict.status in _FINAL or driver.limit_reached() or not detector.kinks.signs.size:
        return False
    return verdict.status is not Status.INFEASIBLE or bool(detector.ties(driver.best.x).any())


def _solve_rewritten(driver: Driver, detector: KinkDetector, start: Vector, route: Route) -> Attempt:
    """Kinks that only looked convex leave their rows. They are then paired too."""
    n, m, kinks = driver.problem.n, driver.problem.m, detector.kinks
    paired = ~detector.convex
    while True:
        form = Rewritten(driver.problem, kinks, paired) if paired.any() else detector.relaxation
        driver.ledger.report.note(
            f"Kinks become {np.count_nonzero(~form.paired)} set(s) of inequalities "
            f"and {np.count_nonzero(form.paired)} complementarity pair(s)."
        )
        side = driver.on(form.problem(start), replace(driver.options, warmstart=False))
        verdict = route(side)
        if (reached := side.best) is None:
            return verdict
        driver.consider(Iterate(reached.x[:n], reached.y[:m]))
        if verdict.status is not Status.INTERRUPTED and not detector.holds_around(reached.x[:n]):
            return driver.cut_short(verdict) or _failure(verdict, "a condition is no kink after all")
        exact = _exact(side, form, reached, verdict.status)
        if verdict.status in (Status.INFEASIBLE, Status.INTERRUPTED):
            return driver.conclude(verdict, side, reached)
        if exact is not None and verdict.status in (Status.OPTIMAL, Status.UNBOUNDED, Status.ACCEPTABLE):
            return driver.conclude(verdict, side, exact)
        if exact is not None or form.paired.all() or driver.limit_reached():
            return driver.cut_short(verdict) or _failure(verdict, verdict.reason or "the kinks are not met")
        exactly = form.extended(reached.x[:n])
        is_loose = (np.abs(reached.x - exactly) > side.options.tol * side.test.reach(exactly))[form.columns]
        kinks, paired = form.kinks, form.paired | (is_loose if (is_loose & ~form.paired).any() else True)


def _failure(verdict: Attempt, reason: str) -> Attempt:
    return replace(verdict, status=Status.FAILURE, reason=reason)


def _exact(side: Driver, form: Rewritten, reached: Assessment, status: Status) -> Assessment | None:
    """The point with every t at the value of its kink, unless that makes it worse."""
    test, whole = reached.smooth or (side.test, reached)
    x = np.append(form.extended(reached.x[: form.original.n]), whole.x[reached.x.size :])
    try:
        with np.errstate(all="ignore"):
            point = test.assess(x, whole.y)
            if point.error > test.tol and test.problem.has_hessian:
                point = test.assess(x, whole.y, closely=True)
    except EvaluationError:
        return None
    acceptable, point = side.options.acceptable_tol, point._replace(smooth=(test, point))
    if status in (Status.OPTIMAL, Status.ACCEPTABLE):
        return point if point.error <= (test.tol if status is Status.OPTIMAL else acceptable) else None
    slack = acceptable * max(abs(reached.objective), reached.objective_scale)
    is_as_feasible = point.infeasibility <= max(reached.infeasibility, acceptable)
    return point if is_as_feasible and point.objective <= reached.objective + slack else None
