"""IPLOP's main loop."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.linalg.kkt import SingularSystem
from pyomo_lop.methods.interior.barrier import lagrangian_hessian
from pyomo_lop.methods.interior.recovery import Exit, Leg, Path, Setback, with_recovery
from pyomo_lop.methods.iplop.line_search import SHORT_STEP, LineSearch, Move, step_length
from pyomo_lop.methods.iplop.merit import Merit, Weights
from pyomo_lop.methods.iplop.newton import NewtonSystem
from pyomo_lop.methods.iplop.parameters import Parameters
from pyomo_lop.methods.iplop.setbacks import Lookout
from pyomo_lop.methods.iplop.state import State, first_state
from pyomo_lop.methods.iplop.steering import Steering
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem

_MOST_RAISES = 3
_SOLVED_WITHIN = 100.0


def iterates(problem: Problem, options: Options) -> Iterator[Iterate]:
    parameters = options.parameters(Parameters)
    return with_recovery(_follow_path, problem, options, parameters.mu_init, parameters.bound_push)


def _follow_path(leg: Leg) -> Path:
    problem, kkt, parameters = leg.scaled.problem, leg.kkt, leg.options.parameters(Parameters)
    merit, weights = Merit(problem), Weights(leg.tau, parameters.rho0, parameters.r0, leg.options.p)
    state = first_state(merit, leg, weights)
    steering = Steering(merit, parameters, leg.schedule(parameters.gamma, _SOLVED_WITHIN))
    line_search = LineSearch(merit, parameters, state.point.violation)
    lookout = Lookout(merit, leg.options.tol, leg.is_first)
    move, least_shift, setback = None, 0.0, None
    for iteration in count(1):
        yield Iterate(state.point.x, state.y, _log_columns(weights, kkt.shift, move))
        if leg.is_out_of_scale(iteration, state.point.x):
            return Exit(Setback.OUT_OF_SCALE, state.point.x, state.y, weights.tau)

        hessian = lagrangian_hessian(problem, state.point.x, state.y)
        steered = steering.before_step(state, weights, move)
        for _ in range(1 + _MOST_RAISES):
            if steered != weights:
                weights, state.point = steered, merit.reweighted(state.point, steered)
            try:
                system = NewtonSystem(kkt, merit, state, hessian, weights, parameters.gamma1, least_shift)
                step = system.descent_step()
            except SingularSystem:
                return Exit(Setback.STUCK, state.point.x, state.y, weights.tau)
            steered = steering.after_step(state.point, step, weights, move)
            if steered == weights:
                break

        move = line_search.search(state, system, step, weights)
        if setback := lookout.check(state, step, move, weights, kkt.shift):
            break
        least_shift = 0.0 if move else max(1e-4, 100 * kkt.shift)
        if move:
            y = state.y + move.length * move.step.y
            state = State.at(merit, move.point, y, _moved_multipliers(state.u, move, weights.tau, parameters))
    assert setback
    return Exit(setback, state.point.x, state.y, weights.tau)


def _moved_multipliers(u: Vector, move: Move, tau: float, parameters: Parameters) -> Vector:
    """The sides' multipliers take a step of their own, and stay within a factor γmax of τ/w."""
    estimate = tau / move.point.gaps
    length = step_length(move.step.dual_room, tau)
    if length >= SHORT_STEP or move.length > SHORT_STEP / 10:
        moved = u + length * move.step.u
    else:
        # The paper's rule, one multiplier at a time: a few that head for zero must not hold back the rest.
        moved = np.maximum(u + move.step.u, np.minimum(parameters.gamma_min * u, estimate))
    return np.minimum(np.maximum(moved, estimate / parameters.gamma_max), estimate * parameters.gamma_max)


def _log_columns(weights: Weights, shift: float, move: Move | None) -> dict[str, float]:
    length, trials = (move.length, move.trials) if move else (0.0, 0)
    return {
        "tau": weights.tau,
        "rho": weights.rho,
        "r": weights.r,
        "shift": shift,
        "step": length,
        "trials": trials,
    }
