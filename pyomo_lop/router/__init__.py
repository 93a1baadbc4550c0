"""From a problem's structure to the methods that are tried on it."""

from __future__ import annotations

from pyomo_lop.driver import Driver
from pyomo_lop.result import Attempt
from pyomo_lop.router.complementarity import solve_complementarity
from pyomo_lop.router.nonlinear import solve_nonlinear


def route(driver: Driver) -> Attempt:
    """Try methods until one settles the problem. Returns the attempt that decides the status."""
    problem = driver.problem
    if (problem.pairs and not problem.has_objective) or driver.options.method in ("cdlop", "udlop"):
        return solve_complementarity(driver)
    return solve_nonlinear(driver)
