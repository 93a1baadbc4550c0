"""Whether kinks hold up a solve of the problem as it is written, or make its end point doubtful."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_lop.arrays import Mask, Vector
from pyomo_lop.driver import Driver, GiveUp, Ledger
from pyomo_lop.errors import EvaluationError
from pyomo_lop.options import Options
from pyomo_lop.presolve.kinks import Kinks, Rewritten, shortfalls
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.result import Attempt, Status
from pyomo_lop.verdict.optimality import Assessment

# Iterations that meet a kink and fail to halve the error. Pairs are dear to solve, so they wait longer.
_CONVEX_PATIENCE, _PAIRED_PATIENCE = 3, 15
# Pieces are tied if a move of this share of each variable's reach could change their order.
_TIE = 1e-6
# A line search that a kink stops without being crossed makes steps below this share of the reach.
_CREEP = 1e-2


class KinkDetector:
    def __init__(self, driver: Driver) -> None:
        assert driver.problem.kinks is not None
        self.problem, self.test = replace(driver.problem, kinks=None), driver.test
        self._options, self._attempts, self._find_kinks = (
            driver.options,
            driver.attempts,
            driver.problem.kinks,
        )
        self.has_given_up = False
        self._evidence = 0

    @cached_property
    def kinks(self) -> Kinks:
        return self._find_kinks()

    @cached_property
    def relaxation(self) -> Rewritten:
        return Rewritten(self.problem, self.kinks, np.zeros(self.kinks.signs.size, bool))

    @cached_property
    def convex(self) -> Mask:
        return self.relaxation.convex()

    def note_idle_step(self, before: Vector, after: Vector) -> None:
        """One that failed to halve the error."""
        if not self.kinks.signs.size:
            return
        is_creeping = (np.abs(after - before) <= _CREEP * self.test.reach(before)).all()
        if self._between(before, after).any() or (is_creeping and self.ties(after).any()):
            self._count_evidence()

    def ties(self, x: Vector) -> Mask:
        """The kinks that are active at x."""
        move = _TIE * self.test.reach(x) * np.random.default_rng(0).uniform(0.5, 1.0, x.size)
        return self._between(self.problem.clip(x - move), self.problem.clip(x + move))

    def slopes_down(self, point: Assessment) -> bool:
        """Whether the Lagrangian falls beyond an active kink, so that the slope of one side misleads."""
        if not (self.problem.has_objective and self.kinks.signs.size and (ties := self.ties(point.x)).any()):
            return False
        relaxation, m = self.relaxation, self.problem.m
        try:
            weights = relaxation.multipliers(point.x, point.y)[m:]
            jacobian = relaxation.functions.derivatives(relaxation.extended(point.x))[1]
        except EvaluationError:
            return False
        reach = np.concatenate((self.test.reach(point.x), np.ones(ties.size)))
        gains = -weights * jacobian.absolute().dot(reach)[m:]
        return bool(
            (gains[ties[self.kinks.owners]] > self._options.acceptable_tol * point.objective_scale).any()
        )

    def _between(self, first: Vector, second: Vector) -> Mask:
        """The kinks whose largest pieces differ at two points."""
        kinks = self.kinks
        one, other = (shortfalls(kinks, kinks.pieces(x)) == 0 for x in (first, second))
        return np.logical_or.reduceat(one != other, kinks.starts[:-1])

    def _count_evidence(self) -> None:
        self._evidence += 1
        # Equations have no optimum to lie on a kink, and Newton's method passes kinks as a rule.
        if self._evidence >= _CONVEX_PATIENCE and (self.problem.has_objective or self._attempts):
            self.has_given_up = self._evidence >= _PAIRED_PATIENCE or bool(self.convex.all())


class KinkDetectingDriver(Driver):
    """Ends all its attempts once the detector gives up."""

    def __init__(self, detector: KinkDetector, problem: Problem, options: Options, ledger: Ledger) -> None:
        super().__init__(problem, options, ledger)
        self._detector = detector

    def on(self, problem: Problem, options: Options) -> Driver:
        """An MPEC is solved only through side problems, which begin with its own variables."""
        original = self._detector.problem
        if original.pairs and original.has_objective:
            return KinkDetectingDriver(self._detector, problem, options, self.ledger)
        return super().on(problem, options)

    def limit_reached(self) -> tuple[Status, str] | None:
        if self._detector.has_given_up:
            return Status.FAILURE, "kinks hold the method up"
        return super().limit_reached()

    def follow(
        self,
        method: str,
        iterates: Iterator[Iterate],
        give_up: GiveUp | None = None,
        *more: Any,
        **named: Any,
    ) -> Attempt:
        previous, error_to_halve, n = None, math.inf, self._detector.problem.n

        def observe(point: Assessment) -> str | None:
            nonlocal previous, error_to_halve
            before, previous = previous, point.x[:n]
            if point.error <= error_to_halve / 2 or before is None:
                error_to_halve = point.error
            else:
                self._detector.note_idle_step(before, previous)
            return give_up(point) if give_up else None

        return super().follow(method, iterates, observe, *more, **named)
