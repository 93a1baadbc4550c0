"""Recognise when following the path no longer works, and which remedy is called for."""

from __future__ import annotations

import math

from pyomo_lop.arrays import largest, norm
from pyomo_lop.methods.interior.run import Restart
from pyomo_lop.methods.interior.state import State
from pyomo_lop.methods.iplop.line_search import Move
from pyomo_lop.methods.iplop.merit import Merit, Point, Weights
from pyomo_lop.methods.iplop.newton import Step
from pyomo_lop.methods.iplop.steering import remaining_violations

# A few poor steps are normal far from a solution, and both remedies lose the multipliers.
_MOST_STRUGGLES, _MOST_RUNAWAYS = 8, 10
# Multipliers this far above the objective's gradient show that the rows are dependent, or in conflict.
_RUNAWAY_MULTIPLIER, _HOPELESS_MULTIPLIER = 1e6, 1e10


class Safeguards:
    def __init__(self, merit: Merit, tol: float) -> None:
        self._merit = merit
        self._tol = tol
        self._struggles = self._runaways = 0
        self._violation_to_beat = math.inf

    def check(
        self, state: State[Point], step: Step, move: Move | None, weights: Weights, shift: float
    ) -> Restart | None:
        if state.point.violation > 0 and self._is_infeasible(state, weights):
            if move is None or self._struggle(state, step, move, weights) >= _MOST_STRUGGLES:
                return Restart.RESTORATION
        elif move is not None and self._runaway(state, move, shift) >= _MOST_RUNAWAYS:
            return Restart.COLD
        return None

    def _is_infeasible(self, state: State[Point], weights: Weights) -> bool:
        violation = norm(self._merit.problem.violation(state.point.rows))
        return violation > 10 * max(self._tol, min(weights.tau, 1e-5))

    def _struggle(self, state: State[Point], step: Step, move: Move, weights: Weights) -> int:
        """A count of the poor steps since the violation last fell."""
        violation = state.point.violation
        if violation < 0.9 * self._violation_to_beat:
            self._struggles, self._violation_to_beat = 0, violation
        elif _has_huge_multipliers(state, _HOPELESS_MULTIPLIER):
            self._struggles += 3
        elif (
            move.length < 0.05
            or math.hypot(*remaining_violations(self._merit, state.point, step, weights)) > 0.9 * violation
        ):
            self._struggles += 1
        else:
            self._struggles, self._violation_to_beat = max(0, self._struggles - 1), violation
        return self._struggles

    def _runaway(self, state: State[Point], move: Move, shift: float) -> int:
        """A count of the hampered steps near feasibility while the multipliers dwarf the gradient."""
        if (shift > 1 or move.length < 0.1) and _has_huge_multipliers(state, _RUNAWAY_MULTIPLIER):
            self._runaways += 1
        return self._runaways


def _has_huge_multipliers(state: State[Point], ratio: float) -> bool:
    return largest(state.y) > ratio * max(1.0, largest(state.gradient))
