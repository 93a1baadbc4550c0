"""When an attempt has stopped getting anywhere."""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_lop.options import Options
from pyomo_lop.verdict.optimality import Assessment

# A window is a tenth of max_iter within these limits, so that a small budget leaves room for a fallback.
_SHORTEST_WINDOW, _LONGEST_WINDOW = 10, 50
# One idle window can be a restoration or a rise of the penalty.
_MOST_IDLE_WINDOWS = 2


class _Least(NamedTuple):
    error: float = math.inf
    violation: float = math.inf
    objective: float = math.inf


class StallDetector:
    """Compares each window of iterations with the one before it, since no measure falls at every step."""

    def __init__(self, options: Options, most_iterations: float = math.inf) -> None:
        self._tol = options.tol
        self._window = min(max(options.max_iter // 10, _SHORTEST_WINDOW), _LONGEST_WINDOW)
        self._most_iterations = most_iterations
        self._count = self._idle_windows = 0
        self._previous = self._current = _Least()

    def __call__(self, point: Assessment) -> str | None:
        least = self._current
        self._current = _Least(
            min(least.error, point.error),
            min(least.violation, point.violation),
            min(least.objective, point.objective),
        )
        self._count += 1
        if self._count > self._most_iterations:
            return f"no solution in {self._count - 1} iterations"
        if self._count % self._window == 0:
            self._idle_windows += not self._has_progressed()
            self._previous, self._current = self._current, _Least()
        return "progress has stalled" if self._idle_windows >= _MOST_IDLE_WINDOWS else None

    def _has_progressed(self) -> bool:
        before, now = self._previous, self._current
        return (
            now.error < before.error / 2
            or self._tol < now.violation < 0.9 * before.violation
            # Near the end, a fall that exceeds the error is all that can be asked.
            or now.objective < before.objective - min(1e-5, max(now.error, self._tol)) * abs(now.objective)
        )


class Contraction:
    """Ends an attempt at the first step that leaves more than a share of the error."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._error = math.inf

    def __call__(self, point: Assessment) -> str | None:
        previous, self._error = self._error, point.error
        return "the active set has moved" if point.error > self._share * previous else None
