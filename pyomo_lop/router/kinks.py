"""Problems with `abs`, `min` or `max`.

A kink that is inactive at the solution does no harm, so the problem is first solved as it is written. Once
the iterates keep crossing kinks, or end on one, it is solved in the smooth form of `problem/kinks.py`. A
point of that form counts only if it still passes the test with every t at the value of its kink, where its
functions have the values of the user's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_lop.arrays import Mask, Vector
from pyomo_lop.driver import Driver, GiveUp
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.kinks import Kinks, Rewritten, shortfalls
from pyomo_lop.problem.model import Iterate
from pyomo_lop.result import Attempt, Status
from pyomo_lop.verdict.optimality import Assessment

Route = Callable[[Driver], Attempt]

# Iterations that meet a kink and fail to halve the error. Pairs are dear to solve, so they wait longer.
_CONVEX_PATIENCE, _PAIRED_PATIENCE = 3, 15
# Pieces are tied if a move of this share of each variable's reach could change their order.
_TIE = 1e-6
# A line search that a kink stops without being crossed makes steps below this share of the reach.
_CREEP = 1e-2
_FINAL = Status.OPTIMAL, Status.UNBOUNDED, Status.TIME_LIMIT, Status.INTERRUPTED


def solve_with_kinks(driver: Driver, route: Route) -> Attempt:
    """`route` solves a problem with no regard to kinks."""
    plain = _WatchedDriver(driver)
    verdict = route(plain)
    driver.incumbent = plain.incumbent
    if not _needs_rewriting(plain, verdict):
        return verdict
    start = driver.problem.start
    if driver.best and verdict.status is Status.OPTIMAL:
        start = driver.best.x
        driver.incumbent.refute(driver.best)
    verdict = _solve_rewritten(driver, plain, start, route)
    if verdict.status is Status.FAILURE and plain.has_given_up and not driver.limit_reached():
        last = driver.on(plain.problem, driver.options)
        retried = route(last)
        if retried.status is Status.OPTIMAL and last.best and not plain.slopes_down(last.best):
            driver.incumbent = last.incumbent
            return retried
    return verdict


class _WatchedDriver(Driver):
    """Gives up all its attempts once kinks are seen to hold the iterates up."""

    def __init__(self, driver: Driver) -> None:
        assert driver.problem.kinks is not None
        super().__init__(replace(driver.problem, kinks=None), driver.options, driver.ledger)
        self.test = driver.test
        self._find_kinks = driver.problem.kinks
        self.has_given_up = False
        self._setbacks = 0

    @cached_property
    def kinks(self) -> Kinks:
        return self._find_kinks()

    @cached_property
    def relaxation(self) -> Rewritten:
        return Rewritten(self.problem, self.kinks, np.zeros(self.kinks.signs.size, bool))

    @cached_property
    def convex(self) -> Mask:
        return self.relaxation.convex()

    def limit_reached(self) -> tuple[Status, str] | None:
        return (Status.FAILURE, "kinks hold the method up") if self.has_given_up else super().limit_reached()

    def follow(
        self,
        method: str,
        iterates: Iterator[Iterate],
        give_up: GiveUp | None = None,
        *more: Any,
        **named: Any,
    ) -> Attempt:
        previous, error_to_halve = None, math.inf

        def watch(point: Assessment) -> str | None:
            nonlocal previous, error_to_halve
            before, previous = previous, point.x
            if point.error <= error_to_halve / 2 or before is None:
                error_to_halve = point.error
            elif self.kinks.signs.size:
                is_creeping = (np.abs(point.x - before) <= _CREEP * self.test.reach(before)).all()
                if self._between(before, point.x).any() or (is_creeping and self.ties(point.x).any()):
                    self._note_setback()
            return give_up(point) if give_up else None

        return super().follow(method, iterates, watch, *more, **named)

    def ties(self, x: Vector) -> Mask:
        """The kinks that are active at x."""
        move = _TIE * self.test.reach(x) * np.random.default_rng(0).uniform(0.5, 1.0, x.size)
        return self._between(self.problem.clip(x - move), self.problem.clip(x + move))

    def slopes_down(self, point: Assessment) -> bool:
        """Whether the Lagrangian falls beyond an active kink, so that the slope of one side misleads."""
        if not (self.problem.has_objective and self.kinks.signs.size and (ties := self.ties(point.x)).any()):
            return False
        relaxation, m = self.relaxation, self.problem.m
        try:
            weights = relaxation.multipliers(point.x, point.y)[m:]
            jacobian = relaxation.functions.derivatives(relaxation.extended(point.x))[1]
        except EvaluationError:
            return False
        reach = np.concatenate((self.test.reach(point.x), np.ones(ties.size)))
        gains = -weights * jacobian.absolute().dot(reach)[m:]
        return bool(
            (gains[ties[self.kinks.owners]] > self.options.acceptable_tol * point.objective_scale).any()
        )

    def _between(self, first: Vector, second: Vector) -> Mask:
        """The kinks whose largest pieces differ at two points."""
        kinks = self.kinks
        one, other = (shortfalls(kinks, kinks.pieces(x)) == 0 for x in (first, second))
        return np.logical_or.reduceat(one != other, kinks.starts[:-1])

    def _note_setback(self) -> None:
        self._setbacks += 1
        # Equations have no optimum to lie on a kink, and Newton's method passes kinks as a rule.
        if self._setbacks >= _CONVEX_PATIENCE and (self.problem.has_objective or self.attempts):
            self.has_given_up = self._setbacks >= _PAIRED_PATIENCE or bool(self.convex.all())


def _needs_rewriting(plain: _WatchedDriver, verdict: Attempt) -> bool:
    if plain.best is None:
        return False
    if verdict.status is Status.OPTIMAL:
        return plain.slopes_down(plain.best)
    if plain.has_given_up and verdict.status not in _FINAL:
        return True
    if verdict.status in _FINAL or plain.limit_reached() or not plain.kinks.signs.size:
        return False
    return verdict.status is not Status.INFEASIBLE or bool(plain.ties(plain.best.x).any())


def _solve_rewritten(driver: Driver, plain: _WatchedDriver, start: Vector, route: Route) -> Attempt:
    """Kinks that only looked convex leave their rows. They are then paired too."""
    n, m, kinks = plain.problem.n, plain.problem.m, plain.kinks
    paired = ~plain.convex
    while True:
        form = Rewritten(plain.problem, kinks, paired) if paired.any() else plain.relaxation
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
            driver.incumbent.best = replace(exact, x=exact.x[:n], y=exact.y[:m], z=exact.z[:n])
            plain.kinks.solved = side.problem, Iterate(exact.x, exact.y)
            return verdict
        driver.consider(Iterate(reached.x[:n], reached.y[:m]))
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
                point = side.test.assess(point.x, reached.y, with_curvature=True)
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
