"""Recognise when the iterations should be left for a fresh start."""

from __future__ import annotations

import math

from pyomo_lop.methods.l2ipm.merit import Merit, Point
from pyomo_lop.methods.l2ipm.search import Move

# A monotone method crawls round bends for a while, and often recovers.
_MOST_IDLE_STEPS = 20
# A step is idle if it is this short, or gains only some hundred roundings.
_SHORT_STEP, _SMALL_DECREASE = 1e-3, 1e-13
# The violation is taken to be stationary if it does not halve while the penalty grows by this factor.
_FRUITLESS_GROWTH = 1e8


class Safeguards:
    def __init__(self, tol: float) -> None:
        self._tol = tol
        self._idle_steps = 0
        self._violation_to_halve, self._penalty_then = math.inf, math.inf

    def is_stuck(self, point: Point, move: Move | None, merit: Merit) -> bool:
        """Sees the move from each point."""
        self._idle_steps = self._idle_steps + 1 if _is_idle(point, move, merit) else 0
        if point.violation <= max(self._violation_to_halve / 2, self._tol):
            self._violation_to_halve, self._penalty_then = point.violation, merit.r
        return self._idle_steps > _MOST_IDLE_STEPS or merit.r > _FRUITLESS_GROWTH * self._penalty_then


def _is_idle(point: Point, move: Move | None, merit: Merit) -> bool:
    if move is None or move.length < _SHORT_STEP:
        return True
    value = merit(point)
    return value - merit(move.state.point) <= _SMALL_DECREASE * abs(value)
