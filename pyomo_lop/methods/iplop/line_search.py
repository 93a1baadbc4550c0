"""The line search: a trial point passes if the merit function falls enough, or if a filter accepts it.

The merit function guarantees that some step passes. The filter, on the violation and the barrier objective,
lets through the long steps along curved constraints that large penalties would refuse.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import EPSILON, dot, largest, norm
from pyomo_lop.errors import EvaluationError
from pyomo_lop.methods.interior.barrier import positive_gaps
from pyomo_lop.methods.interior.sides import step_to_boundary
from pyomo_lop.methods.interior.state import State
from pyomo_lop.methods.iplop.merit import Merit, Point, Weights
from pyomo_lop.methods.iplop.newton import NewtonSystem, Step
from pyomo_lop.methods.iplop.parameters import Parameters
from pyomo_lop.problem.definitions import Definitions

# Ten such steps do the work of one.
SHORT_STEP = 0.1

# As many halvings reach the rounding error of any x.
_MOST_TRIALS = 60
# This limit and the filter's margin are Wächter and Biegler's.
_MOST_CORRECTIONS = 4
_FILTER_MARGIN = 1e-5
# An extended step leaves its multipliers behind, so it keeps well clear of the bounds.
_LONGEST, _SHARE_OF_GAP = 128.0, 0.9
_ROUNDING = 10 * EPSILON
# A trial point predicts its defined variables well, or else its step is too long.
_MOST_FOLLOWING_STEPS = 6


class Move(NamedTuple):
    point: Point
    step: Step
    length: float
    trials: int
    is_negligible: bool = False
    """The whole step is lost in the rounding of x."""


def step_length(room: float, tau: float) -> float:
    """The longest step up to 1 that leaves a hundredth, or τ, of the way to the boundary."""
    return min(1.0, (1 - max(min(0.01, tau), 1e-12)) * room)


class LineSearch:
    def __init__(self, merit: Merit, parameters: Parameters, first_violation: float) -> None:
        self._merit = merit
        self._parameters = parameters
        self._largest_violation = 10 * max(1.0, first_violation)
        self._small_violation = 1e-4 * max(1.0, first_violation)
        self._filter: list[tuple[float, float]] = []
        self._filter_tau = 0.0
        defined = merit.problem.definitions
        self._definitions = Definitions(merit.problem, defined) if defined else None

    def search(self, state: State[Point], system: NewtonSystem, step: Step, weights: Weights) -> Move | None:
        point, parameters = state.point, self._parameters
        if weights.tau != self._filter_tau:
            self._filter, self._filter_tau = [], weights.tau
        self._inverse = self._definitions.inverse(state.jacobian) if self._definitions else None
        length = step_length(step.primal_room, weights.tau)
        shortest = _ROUNDING / max(largest(step.x / (1 + np.abs(point.x))), EPSILON)
        if step.merit_slope >= 0:
            shortest = max(shortest, 1e-8)
        for trials in range(1, _MOST_TRIALS):
            trial = self._trial(point, step, length, weights)
            if trial is not None:
                move = Move(trial, step, length, trials, is_negligible=shortest >= 1)
                if self._accepts(state, trial, move, weights):
                    return move
                is_bent = trials == 1 and trial.violation >= point.violation and trial.violation > 0
                if is_bent and (corrected := self._corrected(state, system, move, weights)):
                    return corrected
            length *= parameters.rho_bar2 if trial is None else parameters.rho_bar1
            if length < shortest:
                break
        self._filter.clear()
        return None

    def extended(self, state: State[Point], move: Move) -> Move:
        """A shift shortens the step in every direction, so a whole one is doubled while the merit falls.

        With rows, a longer step would overshoot their linearisation.
        """
        if self._merit.problem.m or move.length < 1:
            return move
        point, step, best = state.point, move.step, move
        longest = step_to_boundary(point.gaps, _LONGEST * step.gaps, _SHARE_OF_GAP) * _LONGEST
        while (length := 2 * best.length) <= longest:
            trial = self._trial(point, step, length, point.weights)
            if not (trial and trial.merit < best.point.merit):
                break
            best = Move(trial, step, length, 1)
        return best if self._merit.problem.is_differentiable(best.point.x) else move

    def _trial(self, point: Point, step: Step, length: float, weights: Weights) -> Point | None:
        x = self._merit.problem.clip(point.x + length * step.x)
        gaps, relaxations = point.gaps + length * step.gaps, point.relaxations + length * step.relaxations
        if (
            self._definitions
            and (followed := self._definitions.solved(x, _MOST_FOLLOWING_STEPS, self._inverse)) is not None
        ):
            sides, x = self._merit.sides, followed
            gaps[sides.bounds] = positive_gaps(sides, sides.slacks(x, point.rows))[sides.bounds]
        try:
            return self._merit.at(x, gaps, relaxations, weights)
        except EvaluationError:
            return None

    def _corrected(
        self, state: State[Point], system: NewtonSystem, refused: Move, weights: Weights
    ) -> Move | None:
        """Bend the step along the rows' curvature, for as long as that brings the violation down."""
        point, latest = state.point, refused
        for _ in range(_MOST_CORRECTIONS):
            bent = system.step(
                (latest.point.rows - point.rows) / latest.length - state.jacobian.dot(latest.step.x)
            )
            length = step_length(bent.primal_room, weights.tau)
            trial = self._trial(point, bent, length, weights)
            if trial is None:
                return None
            if self._accepts(state, trial, refused, weights):
                return Move(trial, bent, length, 1)
            if trial.violation > 0.99 * latest.point.violation:
                return None
            latest = Move(trial, bent, length, 1)
        return None

    def _accepts(self, state: State[Point], trial: Point, move: Move, weights: Weights) -> bool:
        """Whether the trial point delivers what the move promised."""
        point, step, length = state.point, move.step, move.length
        if not trial.violation <= self._largest_violation or _overpays(state, trial, move, weights):
            return False
        if trial.violation > max(point.violation, self._small_violation) and self._is_bought(
            state, trial, move
        ):
            return False
        wanted = self._parameters.tau1 * length * min(step.merit_slope, 0.0) + _ROUNDING * abs(point.merit)
        passes = (
            move.is_negligible
            or _is_below_noise(point, step)
            or trial.merit - point.merit <= wanted
            or (
                self._parameters.use_filter and self._filter_accepts(point, trial, step.barrier_slope, length)
            )
        )
        return passes and self._merit.problem.is_differentiable(trial.x)

    def _is_bought(self, state: State[Point], trial: Point, move: Move) -> bool:
        """Whether the objective falls by less than the multipliers say that the new violation is worth."""
        # A sum of squares cannot be followed far down, and at this pessimistic price its steps would crawl.
        if self._merit.problem.squares:
            return False
        point, prices = state.point, np.abs(state.y + move.step.y)
        before, after = (np.abs(self._merit.problem.violation(each.rows)) for each in (point, trial))
        return dot(prices, after - before) > max(point.barrier_objective - trial.barrier_objective, 0.0)

    def _filter_accepts(self, point: Point, trial: Point, slope: float, length: float) -> bool:
        """Wächter and Biegler's rules, with their exponents."""
        violation, objective = trial.violation, trial.barrier_objective
        if any(violation >= corner[0] and objective >= corner[1] for corner in self._filter):
            return False
        aims_at_objective = (
            slope < 0 and length * min(-slope, 1e100) ** 2.3 > min(point.violation, 1e200) ** 1.1
        )
        change = objective - point.barrier_objective - _ROUNDING * abs(objective)
        objective_falls = change <= self._parameters.tau1 * length * slope
        if aims_at_objective and point.violation <= self._small_violation:
            return objective_falls
        margin = _FILTER_MARGIN * point.violation
        corner = point.violation - margin, point.barrier_objective - _FILTER_MARGIN * margin
        if violation >= corner[0] and objective >= corner[1]:
            return False
        if not (aims_at_objective and objective_falls):
            self._filter.append(corner)
        return True


def _is_below_noise(point: Point, step: Step) -> bool:
    """Whether the step is tiny and promises less than rounding. Only the derivatives can judge it then."""
    return (
        abs(step.merit_slope) < EPSILON * abs(point.merit)
        and largest(step.x / (1 + np.abs(point.x))) < EPSILON**0.5
    )


def _overpays(state: State[Point], trial: Point, move: Move, weights: Weights) -> bool:
    """Whether the objective rises far beyond what the multipliers say that feasibility is worth."""
    point = state.point
    rise = trial.barrier_objective - point.barrier_objective
    expected = (
        move.length * max(move.step.barrier_slope, 0.0) + weights.tau + 1e-8 * abs(point.barrier_objective)
    )
    return rise > 10 * expected and rise > 10 * expected + 2 * norm(state.y + move.step.y) * point.violation
