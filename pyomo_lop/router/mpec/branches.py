"""From a point at which an MPEC's pairs nearly hold to a solution at which they hold exactly.

The nearest branch of the feasible set is an ordinary problem. Where both halves of a pair vanish, several
branches meet, and the multipliers show whether another is better.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_lop.complementarity.stationarity import biactive_multipliers
from pyomo_lop.driver import Driver
from pyomo_lop.problem.model import Iterate
from pyomo_lop.problem.mpec import Branch, branch_problem, nearest_branch
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.mpec.side_problem import SideProblem
from pyomo_lop.verdict.optimality import Assessment, OptimalityTest

ENDS_THE_SEARCH = Status.UNBOUNDED, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED
# Each switch is a whole solve, and degenerate pairs can offer them without end.
_MOST_SWITCHES = 20
# The start is nearly a solution of its branch. A larger barrier would move it away, and if the solve takes
# long, the branch is the wrong one.
_BARRIER, _MOST_ITERATIONS = 1e-8, 60
# Objectives that differ by less than this share are the same but for the tolerance.
_SAME = 1e-7


def is_lower(objective: float, other: float, margin: float = _SAME) -> bool:
    return objective < other - margin * max(1.0, abs(other))


def descend_over_branches(
    driver: Driver, start: Iterate | Assessment, note: Callable[[Assessment], object]
) -> tuple[Attempt, Assessment | None]:
    """The verdict, and the solution of the best branch. `note` sees the last point of each branch."""
    problem, best = driver.problem, None
    branch = nearest_branch(problem, start.x, problem.functions.values(start.x)[1])
    for _ in range(_MOST_SWITCHES):
        side = SideProblem("one branch", branch_problem(problem, branch), driver.options.tol)
        verdict, point = side.solve(driver, start, _BARRIER, _MOST_ITERATIONS)
        if point:
            note(point)
        if point is None or verdict.status is not Status.OPTIMAL:
            break
        if best and not is_lower(point.objective, best.objective):
            break
        start = best = point
        branch, previous = _better_branch(driver.test, branch, point), branch
        if np.array_equal(branch, previous):
            break
    if best and verdict.status not in ENDS_THE_SEARCH:
        verdict = replace(verdict, status=Status.OPTIMAL)
    return verdict, best


def _better_branch(test: OptimalityTest, branch: Branch, point: Assessment) -> Branch:
    """Switch the biactive pairs, if the half that the branch holds fixed wants to move."""
    side, of_variable, of_row = biactive_multipliers(test, point)
    wants_to_move = np.where(branch == 0, of_row, of_variable) < 0
    return np.where(wants_to_move, np.where(branch == 0, side, 0), branch)
