"""Problems with an objective and complementarity pairs.

The pairs are written as products ≤ t. A sequence of such problems with falling t finds out on which branch of
the feasible set a solution lies. That branch is an ordinary problem, whose solution meets the pairs exactly.
Where both halves of a pair vanish, several branches meet, and the multipliers show whether another is better.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import largest
from pyomo_lop.driver import Driver
from pyomo_lop.methods.registry import METHODS
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.mpec import Branch, branch_problem, nearest_branch, relaxed_problem
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.attempt import attempt
from pyomo_lop.router.infeasible import explain_infeasibility
from pyomo_lop.router.nonlinear import solve_nonlinear
from pyomo_lop.router.stalls import StallDetector
from pyomo_lop.verdict.optimality import Assessment, natural_residuals

_RELAXATIONS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12)
# A branch is tried once the pairs hold this well.
_NEARLY_COMPLEMENTARY = 1e-3
_MOST_SWITCHES = 20
_ITERATIONS_PER_SOLVE, _ITERATIONS_PER_RELAXATION = 200, 1000
_OUT_OF_BUDGET = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


def solve_mpec(driver: Driver) -> Attempt:
    problem, relaxed = driver.problem, relaxed_problem(driver.problem)
    point: Assessment | None = None
    for t in _RELAXATIONS:
        row_upper = np.concatenate([relaxed.row_upper[: problem.m], np.full(relaxed.m - problem.m, t)])
        # The products have to hold to a fraction of t, and nothing else needs the last digits yet.
        options = replace(driver.options, tol=min(max(t / 100, 1e-12), max(1e-6, driver.options.tol)))
        options = replace(
            options, max_iter=min(options.max_iter, driver.iterations + _ITERATIONS_PER_RELAXATION)
        )
        side = driver.on(replace(relaxed, row_upper=row_upper), options)
        verdict, reached = _solve_relaxed(side, t, point)
        if reached is None:
            return verdict
        x, y = reached.x[: problem.n], reached.y[: problem.m]
        driver.consider(Iterate(x, y))
        ran_off = verdict.status is Status.UNBOUNDED or (
            verdict.status is Status.ITERATION_LIMIT and driver.iterations < driver.options.max_iter
        )
        if verdict.status in _OUT_OF_BUDGET and not ran_off:
            return verdict
        if verdict.status is Status.INFEASIBLE:
            return explain_infeasibility(side, verdict)
        rows = problem.functions.values(x)[1]
        # A relaxation can be unbounded where the problem is not, and its far point is no start.
        point = None if ran_off else reached
        start = Iterate(x, y) if point else Iterate(problem.start, np.zeros(problem.m))
        if largest(natural_residuals(problem, x, rows)) <= _NEARLY_COMPLEMENTARY or t <= 1e-6:
            verdict = _descend_over_branches(driver, nearest_branch(problem, x, rows), start)
            if verdict.status in (Status.OPTIMAL, Status.UNBOUNDED, *_OUT_OF_BUDGET):
                return verdict
    if driver.best and driver.best.error <= driver.options.tol:
        return driver.follow("check", iter([Iterate(driver.best.x, driver.best.y)]))
    return replace(
        verdict, status=Status.FAILURE, reason="no branch of the complementarity conditions was solved"
    )


def _solve_relaxed(side: Driver, t: float, start: Assessment | None) -> tuple[Attempt, Assessment | None]:
    """The first problem gets the fallbacks of a full solve, and so does one that looks infeasible."""
    if start:
        verdict, reached = _solve_warm(side, f"products <= {t:g}", start, min(t / 100, 1e-3))
        if verdict.status is not Status.INFEASIBLE:
            return verdict, reached
    return solve_nonlinear(side), side.best


def _descend_over_branches(driver: Driver, branch: Branch, start: Iterate | Assessment) -> Attempt:
    problem, best = driver.problem, None
    for _ in range(_MOST_SWITCHES):
        verdict, point = _solve_warm(
            driver.on(branch_problem(problem, branch), driver.options), "one branch", start, 1e-8
        )
        if point is None or verdict.status is not Status.OPTIMAL:
            if point is not None:
                driver.consider(Iterate(point.x, point.y))
            if best is None or verdict.status in (Status.UNBOUNDED, *_OUT_OF_BUDGET):
                return verdict
            break
        if best and point.objective >= best.objective - 1e-7 * max(1.0, abs(best.objective)):
            break
        start = best = point
        switched = _better_branch(problem, branch, point)
        if np.array_equal(switched, branch):
            break
        branch = switched
    assert best
    return driver.follow("check", iter([Iterate(best.x, best.y)]))


def _better_branch(problem: Problem, branch: Branch, point: Assessment) -> Branch:
    """Switch the pairs whose halves both vanish, if the half that the branch holds fixed wants to move."""
    variables, rows = problem.pairs.variables, problem.pairs.rows
    x, y, z = point.x[variables], point.y[rows], point.z[variables]
    low, high = problem.lower[variables], problem.upper[variables]
    values = problem.functions.values(point.x)[1][rows]
    side = (x - low <= 1e-6).astype(int) - (high - x <= 1e-6)
    both_vanish = (side != 0) & (np.abs(values) <= 1e-6)
    wants_to_move = side * np.where(branch == 0, y, z) < -1e-6
    return np.where(both_vanish & wants_to_move, np.where(branch == 0, side, 0), branch)


def _solve_warm(
    side: Driver, note: str, start: Iterate | Assessment, barrier: float
) -> tuple[Attempt, Assessment | None]:
    settings = {"mu_init": barrier, "bound_push": barrier, **side.options.method_settings}
    options = replace(side.options, warmstart=True, method_settings=settings)
    side = side.on(replace(side.problem, start=start.x, start_duals=start.y, start_bound_duals=None), options)
    name = "iplop" if options.method == "auto" else options.method
    watch = StallDetector(options, _ITERATIONS_PER_SOLVE)
    return attempt(side, f"{name}, {note}", METHODS[name].iterates, give_up=watch), side.best
