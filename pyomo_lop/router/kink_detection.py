"""Whether kinks hold up a solve of the problem as it is written, or make its end point doubtful."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_lop.arrays import Mask, Vector
from pyomo_lop.driver import Driver
from pyomo_lop.errors import EvaluationError
from pyomo_lop.expressions.choices import Choices
from pyomo_lop.expressions.kinks import Kinks
from pyomo_lop.presolve.kinks import Rewritten
from pyomo_lop.router.held_up import PATIENCE, is_creeping, slight_move
from pyomo_lop.verdict.optimality import Assessment

# Pairs are dear to solve, so they wait longer.
_PAIRED_PATIENCE = 15
# Multiples of a slight move, from a thousandth of each variable's reach to a million times it.
_PROBES = 2.0 ** np.arange(10, 41)


class KinkDetector:
    def __init__(self, driver: Driver) -> None:
        assert driver.problem.trees
        self._driver, self._problem, self._trees = driver, driver.problem, driver.problem.trees
        self._evidence = 0

    @cached_property
    def _choices(self) -> Choices | None:
        problem = self._problem
        if not (self._trees.has_choices and problem.has_objective):
            return None
        x = problem.clip(problem.start)
        move = slight_move(self._driver, x)
        # Moves in step miss a condition on a difference, and opposite ones may miss one on a sum.
        moves = move, -move, move * (-1) ** np.arange(x.size), -move * (-1) ** np.arange(x.size)
        return Choices(self._trees, [x, *(problem.clip(x + far * each) for far in _PROBES for each in moves)])

    @cached_property
    def kinks(self) -> Kinks:
        return Kinks(self._choices.as_extrema() if self._choices else self._trees.nl, self._trees.libraries)

    @cached_property
    def relaxation(self) -> Rewritten:
        return Rewritten(self._problem, self.kinks, np.zeros(self.kinks.signs.size, bool))

    @cached_property
    def convex(self) -> Mask:
        return self.relaxation.convex()

    def is_held_up(self, before: Vector, after: Vector) -> bool:
        before, after = before[: self._problem.n], after[: self._problem.n]
        if not self.kinks.signs.size:
            return False
        has_crossed = self._between(before, after).any()
        if not (has_crossed or (is_creeping(self._driver, before, after) and self.ties(after).any())):
            return False
        self._evidence += 1
        # Equations have no optimum to lie on a kink, and Newton's method passes kinks as a rule.
        if self._evidence < PATIENCE or not (self._problem.has_objective or self._driver.attempts):
            return False
        return self._evidence >= _PAIRED_PATIENCE or bool(self.convex.all())

    def ties(self, x: Vector) -> Mask:
        """The kinks that are active at x."""
        return self._between(*self._around(x))

    def holds_around(self, x: Vector) -> bool:
        """Whether each `if` that was taken for a kink is one here."""
        return not self._choices or all(map(self._choices.agree_at, (x, *self._around(x))))

    def slopes_down(self, point: Assessment) -> bool:
        """Whether the Lagrangian falls beyond an active kink, so that the slope of one side misleads."""
        if not (self._problem.has_objective and self.kinks.signs.size and (ties := self.ties(point.x)).any()):
            return False
        relaxation, m, driver = self.relaxation, self._problem.m, self._driver
        try:
            weights = relaxation.multipliers(point.x, point.y)[m:]
            jacobian = relaxation.functions.derivatives(relaxation.extended(point.x))[1]
        except EvaluationError:
            return False
        reach = np.concatenate((driver.test.reach(point.x), np.ones(ties.size)))
        gains = (-weights * jacobian.absolute().dot(reach)[m:])[ties[self.kinks.owners]]
        return bool((gains > driver.options.acceptable_tol * point.objective_scale).any())

    def _around(self, x: Vector) -> tuple[Vector, Vector]:
        move = slight_move(self._driver, x)
        return self._problem.clip(x - move), self._problem.clip(x + move)

    def _between(self, first: Vector, second: Vector) -> Mask:
        """The kinks whose largest pieces differ at two points."""
        kinks = self.kinks
        one, other = (kinks.shortfalls(kinks.pieces(x)) == 0 for x in (first, second))
        return np.logical_or.reduceat(one != other, kinks.starts[:-1])
