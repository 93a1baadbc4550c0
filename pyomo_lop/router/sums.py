"""Problems whose Hessian has a large dense part, but only because of long sums.

They are solved in the sparse form of `presolve/sums.py`, and its point is tested on the user's problem. Where
that does not settle it, the methods go on with the user's problem itself.
"""

from __future__ import annotations

from pyomo_lop.driver import Driver
from pyomo_lop.presolve.sums import with_sum_variables
from pyomo_lop.problem.model import Iterate
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.held_up import Route


def solve_with_sums(driver: Driver, route: Route) -> Attempt:
    problem, options = driver.problem, driver.options
    if not (sparse := with_sum_variables(problem, options.warmstart)):
        return route(driver)
    driver.ledger.report.note(
        f"{sparse.n - problem.n} long sum(s) get a variable each, to keep the Hessian sparse."
    )
    side = driver.on(sparse, options)
    try:
        verdict = route(side)
    finally:
        if reached := side.best:
            driver.adopt(Iterate(reached.x[: problem.n], reached.y[: problem.m]))
    if verdict.status is Status.OPTIMAL and driver.best and driver.best.error <= options.tol:
        return verdict
    if verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.INTERRUPTED):
        return verdict
    return driver.cut_short(verdict) or route(driver)
