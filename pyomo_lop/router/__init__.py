"""From a problem's structure to the methods that are tried on it."""

from __future__ import annotations

from pyomo_lop.driver import Driver
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.complementarity import solve_complementarity
from pyomo_lop.router.infeasible import explain_infeasibility
from pyomo_lop.router.mpec import solve_mpec
from pyomo_lop.router.nonlinear import solve_nonlinear
from pyomo_lop.verdict.conflicts import evident_conflict


def route(driver: Driver) -> Attempt:
    """Try methods until one settles the problem. Returns the attempt that decides the status."""
    problem, method = driver.problem, driver.options.method
    if conflict := evident_conflict(problem, driver.options.tol):
        return Attempt("check", Status.INFEASIBLE, 0, conflict)
    if method in ("cdlop", "udlop") or (method == "auto" and problem.pairs and not problem.has_objective):
        return solve_complementarity(driver)
    if problem.pairs:
        return solve_mpec(driver)
    verdict = solve_nonlinear(driver)
    return explain_infeasibility(driver, verdict) if verdict.status is Status.INFEASIBLE else verdict
