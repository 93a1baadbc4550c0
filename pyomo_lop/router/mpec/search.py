"""Problems with an objective and complementarity pairs.

A sequence of ordinary problems (`sequences.py`) finds out on which branch of the feasible set a solution
lies, and that branch is then solved (`branches.py`). The lowest feasible point met on the way is the one
returned.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import largest
from pyomo_lop.complementarity.stationarity import describe_stationarity, is_strongly_stationary
from pyomo_lop.driver import Driver
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Iterate
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.mpec.branches import ENDS_THE_SEARCH, descend_over_branches, is_lower
from pyomo_lop.router.mpec.sequences import penalties, relaxations
from pyomo_lop.router.mpec.side_problem import Outcome
from pyomo_lop.verdict.optimality import Assessment, natural_residuals

# A branch is tried once the scaled pairs hold this well.
_NEARLY_COMPLEMENTARY = 1e-3
# Up to this many variables, a second sequence is cheap enough to run for the sake of a better optimum.
_SMALL = 500
# At a degenerate solution, a violation within tol can gain far more than tol.
_CLEARLY = 1e-3


def solve_mpec(driver: Driver) -> Attempt:
    problem, search = driver.problem, _Search(driver)
    verdict = search.follow(penalties(driver))
    may_improve = problem.has_objective and problem.n <= _SMALL
    if (may_improve or not search.solution) and not _is_over(driver, verdict):
        verdict = search.follow(relaxations(driver, is_last_hope=not search.feasible))
    if search.unexplored and not _is_over(driver, verdict):
        verdict = search.explore(search.unexplored)
    return verdict if verdict.status is Status.UNBOUNDED else _concluded(search, verdict)


class _Search:
    """The lowest stationary point so far, and the lowest feasible one."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self.solution: Assessment | None = None
        self.feasible: Assessment | None = None
        self._note(Iterate(driver.problem.start, np.zeros(driver.problem.m)))

    @property
    def unexplored(self) -> Assessment | None:
        """The lowest feasible point, if no solution is as good."""
        feasible, solution = self.feasible, self.solution
        if feasible and solution and not is_lower(feasible.objective, solution.objective, _CLEARLY):
            return None
        return feasible

    def follow(self, sequence: Iterator[Outcome]) -> Attempt:
        """Until it has led to a solution, or it or the budget ends."""
        driver, problem = self.driver, self.driver.problem
        for verdict, reached in sequence:
            point = reached and self._note(Iterate(reached.x[: problem.n], reached.y[: problem.m]))
            if point is None:
                break
            is_stationary = verdict.status is Status.OPTIMAL and point.error <= driver.options.tol
            if is_stationary and is_strongly_stationary(driver.test, point):
                self._record_if_best(point)
                break
            if _is_over(driver, verdict) or verdict.status is Status.INFEASIBLE:
                break
            if self._is_nearly_complementary(point):
                verdict = self.descend(point)
                if verdict.status in (Status.OPTIMAL, *ENDS_THE_SEARCH):
                    break
                # That one branch is infeasible says nothing of the others.
                verdict = replace(verdict, status=Status.FAILURE)
        return verdict

    def descend(self, start: Assessment) -> Attempt:
        verdict, point = descend_over_branches(self.driver, start, self._note)
        if point:
            self._record_if_best(point)
        return verdict

    def explore(self, feasible: Assessment) -> Attempt:
        """If even its own branch has nothing as low, the point owes its objective to the tolerance."""
        verdict = self.descend(feasible)
        if verdict.status is Status.OPTIMAL and self.feasible and self.feasible.infeasibility > 0:
            self.feasible = self.solution
        return verdict

    def _record_if_best(self, point: Assessment) -> None:
        if self.solution is None or is_lower(point.objective, self.solution.objective):
            self.solution = point

    def _note(self, reached: Iterate | Assessment) -> Assessment | None:
        """The point as one of the MPEC, or None where that is undefined."""
        driver = self.driver
        driver.consider(Iterate(reached.x, reached.y))
        with np.errstate(all="ignore"), suppress(EvaluationError):
            point = driver.test.assess(driver.problem.clip(reached.x), reached.y)
            violation = point.infeasibility if driver.problem.has_objective else point.error
            if violation <= driver.options.tol and not (
                self.feasible and self.feasible.objective < point.objective
            ):
                self.feasible = point
            return point
        return None

    def _is_nearly_complementary(self, point: Assessment) -> bool:
        problem = self.driver.problem
        residuals = natural_residuals(problem, point.x, problem.functions.values(point.x)[1])
        factors = problem.scale_factors.rows[problem.pairs.rows]
        return largest(factors * residuals) <= _NEARLY_COMPLEMENTARY


def _is_over(driver: Driver, verdict: Attempt) -> bool:
    return bool(driver.limit_reached()) or verdict.status in (Status.UNBOUNDED, Status.INTERRUPTED)


def _concluded(search: _Search, verdict: Attempt) -> Attempt:
    driver, best = search.driver, search.unexplored or search.solution
    if best:
        driver.adopt(Iterate(best.x, best.y))
    if verdict.status is Status.INTERRUPTED or (verdict.status is Status.INFEASIBLE and not best):
        return verdict
    if best and best is search.solution:
        checked = driver.follow("check", iter([Iterate(best.x, best.y)]))
        if checked.status is Status.OPTIMAL and driver.best and driver.problem.has_objective:
            return Attempt("", Status.OPTIMAL, 0, describe_stationarity(driver.test, driver.best))
        if checked.status in (Status.OPTIMAL, Status.INTERRUPTED):
            return checked
    if cut_short := driver.cut_short(verdict):
        return cut_short
    if best:
        return Attempt("", Status.FAILURE, 0, "the point is feasible, but was not shown to be stationary")
    return (
        Attempt("", Status.FAILURE, 0, "no point was found at which the pairs hold")
        if driver.best
        else verdict
    )
