"""Problems with Euclidean norms. Once the iterates keep meeting the zero of one, the norms are smoothed."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.driver import Driver
from pyomo_lop.presolve.norms import Norms, with_smoothing
from pyomo_lop.problem.model import Iterate
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.held_up import PATIENCE, Route, is_creeping, slight_move, unless_held_up

# Tenths while it is open which norms vanish, and larger steps once it is not. The last is `tol`/100.
_SMOOTHINGS = 1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12
# A step that a kink has stopped ends within this many of its lengths from it.
_STEPS_AWAY = 4.0


def solve_with_norms(driver: Driver, route: Route) -> Attempt:
    """`route` solves a problem with no regard to norms."""
    norms, n, evidence = cache(lambda: Norms(driver.problem)), driver.problem.n, 0

    def is_held_up(before: Vector, after: Vector) -> bool:
        nonlocal evidence
        before, after = before[:n], after[:n]
        if is_creeping(driver, before, after):
            evidence += norms().vanish_within(after, _STEPS_AWAY * (after - before))
        return evidence >= PATIENCE

    verdict = unless_held_up(driver, route, is_held_up)
    x = driver.best.x if driver.best else driver.problem.clip(driver.problem.start)
    if verdict and not (
        verdict.status is Status.FAILURE and norms().vanish_within(x, slight_move(driver, x))
    ):
        return verdict
    return _solve_smoothed(driver, norms(), x, route)


def _solve_smoothed(driver: Driver, norms: Norms, x: Vector, route: Route) -> Attempt:
    n, m, last = driver.problem.n, driver.problem.m, driver.options.tol / 100
    driver.ledger.report.note(f"{norms.radicands.size} norm(s) are smoothed, ever less.")
    problem = norms.smoothed(x, driver.test.reach(x))
    problem = replace(problem, start=np.append(problem.start[:n], _SMOOTHINGS[0]))
    for epsilon in *(each for each in _SMOOTHINGS if each > 2 * last), last:
        options = replace(driver.options, warmstart=problem.start_duals is not None)
        side = driver.on(with_smoothing(problem, epsilon), options)
        verdict = route(side)
        if (point := side.best) is None:
            break
        driver.consider(Iterate(point.x[:n], point.y[:m]))
        # Only the last verdict counts: a smoothing can leave ‖x‖ ≥ 1 no room in a small box.
        if verdict.status in (Status.OPTIMAL, Status.ACCEPTABLE):
            problem = replace(problem, start=point.x, start_duals=point.y, start_bound_duals=point.z)
        elif verdict.status in (Status.UNBOUNDED, Status.INTERRUPTED) or driver.limit_reached():
            break
    if point and epsilon == last:
        return driver.conclude(verdict, side, point)
    return driver.cut_short(verdict) or verdict
