"""Problems whose Hessian has a large dense part, but only because of long sums.

They are solved in the sparse form of `presolve/sums.py`, and its point is tested on the user's problem. Where
that does not settle it, the methods go on with the user's problem itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lop.driver import Driver
from pyomo_lop.presolve.sums import Sums, with_sum_variables
from pyomo_lop.problem.model import Iterate
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.nonlinear import solve_nonlinear


def solve_with_sum_variables(driver: Driver, sums: Sums) -> Attempt:
    problem, options = driver.problem, driver.options
    driver.ledger.report.note(f"{sums.count} long sum(s) get a variable each, to keep the Hessian sparse.")
    with np.errstate(all="ignore"):
        side = driver.on(with_sum_variables(problem, sums, options.warmstart), options)
    try:
        verdict = solve_nonlinear(side)
    finally:
        if reached := side.best:
            driver.adopt(Iterate(reached.x[: problem.n], reached.y[: problem.m]))
    if verdict.status is Status.OPTIMAL and driver.best and driver.best.error <= options.tol:
        return verdict
    if verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.INTERRUPTED):
        return verdict
    if limit := driver.limit_reached():
        return Attempt(verdict.method, limit[0], verdict.iterations, limit[1])
    if driver.best is None or verdict.status is Status.FAILURE:
        return solve_nonlinear(driver)
    near = replace(problem, start=driver.best.x, start_duals=driver.best.y, start_bound_duals=driver.best.z)
    last = driver.on(near, replace(options, warmstart=True))
    last.incumbent = driver.incumbent
    return solve_nonlinear(last)
