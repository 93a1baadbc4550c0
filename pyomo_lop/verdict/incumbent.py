"""The best point of a solve, among all that its attempts have met."""

from __future__ import annotations

import math

from pyomo_lop.linalg.kkt import SingularSystem
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate
from pyomo_lop.verdict.multipliers import refined_multipliers
from pyomo_lop.verdict.optimality import Assessment, OptimalityTest

# Far out, rounding excuses a violation that is large in the row's unit. That is no evidence of feasibility.
_FEASIBLE, _FEASIBLE_IN_UNITS = 1e-6, 1e-4


class Incumbent:
    def __init__(self, test: OptimalityTest, options: Options) -> None:
        self._test, self._options = test, options
        self.best: Assessment | None = None
        self.has_met_feasibility = False
        self._latest: Assessment | None = None
        self._settled_for = 0
        self._ceiling = math.inf
        """Just below the lowest stationary point that proved to be no minimum."""

    def assess(self, iterate: Iterate) -> Assessment:
        """Test a point, and keep it if it is the best. Raises EvaluationError."""
        test, x = self._test, self._test.problem.clip(iterate.x)
        point = test.assess(x, iterate.y)
        self._settled_for = self._settled_for + 1 if self._has_settled(point) else 0
        # A closer look costs a Hessian, and then a factorisation, so it is taken ever more rarely.
        if self._settled_for:
            point = test.assess(x, iterate.y, with_curvature=True)
        if self._settled_for in (2, 4) or self._settled_for % 8 == 7:
            point = self._with_best_multipliers(point)
        self._latest = point
        self.offer(point)
        return point

    def offer(self, point: Assessment) -> None:
        if point.infeasibility <= min(self._test.tol, _FEASIBLE) and point.violation <= _FEASIBLE_IN_UNITS:
            self.has_met_feasibility = True
        if self.best is None or self._rank(point) <= self._rank(self.best):
            self.best = point

    def refute(self, saddle: Assessment) -> None:
        """From now on, no point that is as high as this one is acceptable."""
        self._ceiling = min(self._ceiling, saddle.objective - self._test.tol * saddle.objective_scale)

    def is_acceptable(self, point: Assessment) -> bool:
        return point.error <= self._options.acceptable_tol and point.objective < self._ceiling

    def _rank(self, point: Assessment) -> tuple[int, float]:
        """Nearly optimal points come first, then feasible ones by objective, then the least infeasible."""
        if self.is_acceptable(point):
            return 0, point.error
        if point.infeasibility <= self._options.acceptable_tol and self._test.problem.has_objective:
            return 1, point.objective
        return 2, point.violation

    def _has_settled(self, point: Assessment) -> bool:
        """Whether a feasible point's objective has stopped changing, and yet it is not optimal."""
        previous, test = self._latest, self._test
        if previous is None or not (
            test.problem.has_objective and point.infeasibility <= test.tol < point.error
        ):
            return False
        size = max(point.objective_scale, test.units.objective, abs(point.objective))
        return abs(point.objective - previous.objective) <= test.tol * size

    def _with_best_multipliers(self, point: Assessment) -> Assessment:
        problem = self._test.problem
        if point.error <= self._test.tol or not problem.m or problem.pairs:
            return point
        try:
            y = refined_multipliers(problem, point.x, point.y)
        except SingularSystem:
            return point
        refined = self._test.assess(point.x, y, with_curvature=True)
        return refined if refined.error < point.error else point
