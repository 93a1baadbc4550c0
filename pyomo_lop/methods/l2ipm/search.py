"""From a step to the next state: Steps 4 to 6 of the algorithm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_lop.arrays import EPSILON, largest
from pyomo_lop.methods.interior.sides import step_to_boundary
from pyomo_lop.methods.interior.state import State
from pyomo_lop.methods.l2ipm.merit import Domain, Merit, Point
from pyomo_lop.methods.l2ipm.newton import NewtonSystem, Step
from pyomo_lop.methods.l2ipm.parameters import Parameters
from pyomo_lop.methods.l2ipm.state import barrier_error, tightened_state

# Multiples of μ, as in Wächter and Biegler's test of a barrier problem.
SOLVED_WITHIN = 10.0
# A step that promises this share of μ gains less than the barrier itself costs.
_SETTLED_SLOPE = 0.1
# Curvature of the rows spoils only long steps, and each correction costs a solve.
_MOST_BENDS, _SHORTEST_BENT = 3, 0.05
# Ends the search even on a step of 1e18.
_SHORTEST = 1e-18
_ROUNDING = 10 * EPSILON


@dataclass(eq=False)
class Move:
    state: State[Point]
    length: float
    solves: bool = False
    """So little was left to gain that the barrier problem is solved, whatever rounding does to R_μ."""


class Search:
    def __init__(self, domain: Domain, parameters: Parameters, first_violation: float) -> None:
        self._domain = domain
        self._parameters = parameters
        self._bends = parameters.corrections and not domain.problem.linear_rows.all()
        # While r is too small, Φ may fall without limit away from the feasible set.
        self._largest_violation = 10 * max(1.0, first_violation)

    def shortcut(self, state: State[Point], corrected: Step, merit: Merit) -> Move | None:
        """Step 4: the whole corrected step, if it solves the barrier problem."""
        if (corrected.u <= 0).any() or (state.point.gaps + corrected.gaps <= 0).any():
            return None
        trial, tolerance = self._trial(state.point, corrected, 1.0, merit), SOLVED_WITHIN * merit.mu
        if trial is None or largest(trial.residuals) > tolerance or not self._is_usable(trial):
            return None
        reached = tightened_state(self._domain, trial, corrected.y, corrected.u)
        return Move(reached, 1.0) if barrier_error(reached, merit.mu) <= tolerance else None

    def backtrack(self, state: State[Point], system: NewtonSystem, step: Step, merit: Merit) -> Move | None:
        """Steps 5 and 6: the first trial point, straight or bent, that passes Armijo's test."""
        point, value = state.point, merit(state.point)
        length = longest = _longest(point, step, merit)
        shortest = max(_ROUNDING / max(largest(step.x / (1 + np.abs(point.x))), EPSILON), _SHORTEST)
        is_negligible = shortest >= 1
        is_settled = is_negligible or abs(step.slope) < _SETTLED_SLOPE * merit.mu
        while True:
            ceiling = value + self._parameters.armijo * length * min(step.slope, 0.0) + _ROUNDING * abs(value)
            trial = self._trial(point, step, length, merit)
            if trial is not None:
                if (is_negligible or merit(trial) <= ceiling) and self._is_usable(trial):
                    solves = is_settled and trial.violation <= SOLVED_WITHIN * merit.mu
                    return Move(self._moved(state, trial, step, merit), length, solves)
                may_bend = self._bends and length > _SHORTEST_BENT * longest
                if may_bend and (move := self._bent(state, system, step, trial, length, ceiling, merit)):
                    return move
            length *= self._parameters.backtrack
            if length < shortest:
                return None

    def _bent(
        self,
        state: State[Point],
        system: NewtonSystem,
        step: Step,
        trial: Point,
        length: float,
        ceiling: float,
        merit: Merit,
    ) -> Move | None:
        """The second-order correction under test (4.8), repeated while it brings the violation down."""
        point = state.point
        for _ in range(_MOST_BENDS):
            bend = trial.rows - point.rows - state.jacobian.dot(trial.x - point.x)
            step = system.step(step.is_corrected, bend / length)
            length = min(length, _longest(point, step, merit))
            bent = self._trial(point, step, length, merit)
            if bent is None:
                break
            if merit(bent) <= ceiling and self._is_usable(bent):
                return Move(self._moved(state, bent, step, merit), length)
            if bent.violation >= 0.9 * trial.violation:
                break
            trial = bent
        return None

    def _trial(self, point: Point, step: Step, length: float, merit: Merit) -> Point | None:
        x, gaps = point.x + length * step.x, point.gaps + length * step.gaps
        return self._domain.trial(x, gaps, point.loose, merit)

    def _is_usable(self, trial: Point) -> bool:
        return (
            trial.violation <= self._largest_violation
            and self._domain.is_inside(trial)
            and self._domain.problem.is_differentiable(trial.x)
        )

    def _moved(self, state: State[Point], trial: Point, step: Step, merit: Merit) -> State[Point]:
        """The multipliers take their whole step, those of the sides within the limits (4.9)."""
        estimate = merit.mu / state.point.gaps
        least = np.minimum(self._parameters.gamma_min * state.u, estimate)
        u = np.minimum(np.maximum(step.u, least), self._parameters.gamma_max * estimate)
        return tightened_state(self._domain, trial, step.y, u)


def _longest(point: Point, step: Step, merit: Merit) -> float:
    return step_to_boundary(point.gaps, step.gaps, 1 - max(min(0.01, merit.mu), 1e-12))
