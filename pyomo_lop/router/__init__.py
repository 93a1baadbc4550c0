"""From a problem's structure to the methods that are tried on it."""

from __future__ import annotations

from dataclasses import replace

from pyomo_lop.driver import Driver
from pyomo_lop.methods.equations import is_system_of_equations
from pyomo_lop.presolve.sums import Sums
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.nonlinear import solve_nonlinear
from pyomo_lop.verdict.conflicts import crossed_limits, describe_violations, violated_constant_rows


def route(driver: Driver) -> Attempt:
    """Try methods until one settles the problem. Returns the attempt that decides the status."""
    problem, method = driver.problem, driver.options.method
    if conflict := crossed_limits(problem) or violated_constant_rows(driver.test):
        return Attempt("check", Status.INFEASIBLE, 0, conflict)
    # Each kind of problem imports only its own methods.
    if problem.kinks and method not in ("cdlop", "udlop", "newton"):
        from pyomo_lop.router.kinks import solve_with_kinks

        return solve_with_kinks(driver, route)
    if method in ("cdlop", "udlop") or (method == "auto" and problem.pairs and not problem.has_objective):
        from pyomo_lop.router.equilibria.trials import solve_complementarity

        return solve_complementarity(driver)
    if problem.pairs and method != "newton":
        from pyomo_lop.router.mpec.search import solve_mpec

        return solve_mpec(driver)
    if sums := _long_sums(driver):
        from pyomo_lop.router.sums import solve_with_sum_variables

        verdict = solve_with_sum_variables(driver, sums)
    else:
        verdict = solve_nonlinear(driver)
    if (
        verdict.status is Status.FAILURE
        and driver.best
        and (stuck := describe_violations(driver.test, driver.best.x))
    ):
        return replace(verdict, reason=f"{verdict.reason}. Still violated: {stuck}")
    return verdict


def _long_sums(driver: Driver) -> Sums | None:
    """Those that stand between the method and a Hessian that it would use."""
    problem, options = driver.problem, driver.options
    if problem.long_sums is None or is_system_of_equations(problem):
        return None
    if options.method in ("fonco", "newton") or options.hessian_approximation == "limited-memory":
        return None
    return problem.long_sums(problem.maximise)
