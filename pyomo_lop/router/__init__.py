"""From a problem's structure to the methods that are tried on it.

Kinks, norms and long sums are each rewritten if need be, and hand their problem on to the next stage. Each
stage imports its own modules, so that a solve pays only for those that it uses.
"""

from __future__ import annotations

from dataclasses import replace

from pyomo_lop.driver import Driver
from pyomo_lop.methods.equations import is_system_of_equations
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.nonlinear import solve_nonlinear
from pyomo_lop.verdict.conflicts import (
    crossed_limits,
    describe_jump,
    describe_violations,
    violated_constant_rows,
)


def route(driver: Driver) -> Attempt:
    """Try methods until one settles the problem. Returns the attempt that decides the status."""
    problem = driver.problem
    if conflict := crossed_limits(problem) or violated_constant_rows(driver.test):
        return Attempt("check", Status.INFEASIBLE, 0, conflict)
    verdict = (
        _by_kind(driver) if driver.options.method in ("cdlop", "udlop", "newton") else _with_kinks(driver)
    )
    if verdict.status not in (Status.FAILURE, Status.ITERATION_LIMIT) or not driver.best or problem.pairs:
        return verdict
    sentences = [verdict.reason, describe_jump(driver.test, driver.best.x)]
    if verdict.status is Status.FAILURE and (stuck := describe_violations(driver.test, driver.best.x)):
        sentences.append(f"Still violated: {stuck}")
    return replace(verdict, reason=". ".join(filter(None, sentences)))


def _with_kinks(driver: Driver) -> Attempt:
    trees = driver.problem.trees
    if not (trees and (trees.has_extrema or (trees.has_choices and driver.problem.has_objective))):
        return _with_norms(driver)
    from pyomo_lop.router.kinks import solve_with_kinks

    return solve_with_kinks(driver, _with_norms)


def _with_norms(driver: Driver) -> Attempt:
    trees = driver.problem.trees
    if not (trees and driver.problem.has_objective and trees.has_roots):
        return _with_sums(driver)
    from pyomo_lop.router.norms import solve_with_norms

    return solve_with_norms(driver, _with_sums)


def _with_sums(driver: Driver) -> Attempt:
    problem, options, trees = driver.problem, driver.options, driver.problem.trees
    uses_hessian = options.method != "fonco" and options.hessian_approximation == "exact"
    is_square = is_system_of_equations(problem) or (problem.pairs and not problem.has_objective)
    if is_square or not (uses_hessian and trees and trees.is_wide and not trees.has_python):
        return _by_kind(driver)
    from pyomo_lop.router.sums import solve_with_sums

    return solve_with_sums(driver, _by_kind)


def _by_kind(driver: Driver) -> Attempt:
    problem, method = driver.problem, driver.options.method
    if method in ("cdlop", "udlop") or (method == "auto" and problem.pairs and not problem.has_objective):
        from pyomo_lop.router.equilibria.trials import solve_complementarity

        return solve_complementarity(driver)
    if problem.pairs and method != "newton":
        from pyomo_lop.router.mpec.search import solve_mpec

        return solve_mpec(driver)
    return solve_nonlinear(driver)
