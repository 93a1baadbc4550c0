"""One of the ordinary problems through which an MPEC is solved."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from pyomo_lop.driver import Driver
from pyomo_lop.methods.registry import METHODS
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.result import Attempt
from pyomo_lop.router.attempt import attempt
from pyomo_lop.router.nonlinear import solve_nonlinear
from pyomo_lop.router.stalls import StallDetector
from pyomo_lop.verdict.optimality import Assessment

Outcome = tuple[Attempt, Assessment | None]
"""The verdict on a side problem, and its best point."""


class SideProblem(NamedTuple):
    name: str
    problem: Problem
    tol: float

    def solve(
        self, driver: Driver, start: Iterate | Assessment | None, barrier: float, most_iterations: int
    ) -> Outcome:
        """In one attempt, which is warm, with this barrier, if there is a start."""
        problem, options = self.problem, replace(driver.options, tol=self.tol)
        if start:
            options = replace(options, warmstart=True).defaulting(mu_init=barrier, bound_push=barrier)
            problem = replace(problem, start=start.x, start_duals=start.y, start_bound_duals=None)
        side, method = (
            driver.on(problem, options),
            "iplop" if options.method == "auto" else options.method,
        )
        stalls = StallDetector(options, most_iterations)
        return attempt(side, f"{method}, {self.name}", METHODS[method].iterates, give_up=stalls), side.best

    def solve_with_fallbacks(self, driver: Driver, most_iterations: int) -> Outcome:
        max_iter = min(driver.options.max_iter, driver.iterations + most_iterations)
        side = driver.on(self.problem, replace(driver.options, tol=self.tol, max_iter=max_iter))
        return solve_nonlinear(side), side.best
