"""IPLOP's two loops: follow the central path, and recover when that stops working."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_lop.arrays import Vector, largest, norm
from pyomo_lop.linalg.kkt import KktSystem, SingularSystem
from pyomo_lop.methods.barrier import lagrangian_hessian
from pyomo_lop.methods.halt import Halt
from pyomo_lop.methods.iplop.line_search import SHORT_STEP, LineSearch, Move, step_length
from pyomo_lop.methods.iplop.merit import Merit, Weights
from pyomo_lop.methods.iplop.newton import NewtonSystem
from pyomo_lop.methods.iplop.parameters import Parameters
from pyomo_lop.methods.iplop.setbacks import Lookout, Setback
from pyomo_lop.methods.iplop.state import State, cold_state, warm_state
from pyomo_lop.methods.iplop.steering import Steering
from pyomo_lop.methods.restoration import restore_feasibility
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.scaling import Scaled, gradient_factors
from pyomo_lop.problem.start import defined_start
from pyomo_lop.result import Status

_MOST_RAISES = 3
_MOST_FRESH_STARTS = 4
_WARM_TAU, _WARM_PUSH = 1e-6, 1e-6
# Scaling is renewed when, at one of these checks, some factor has become too small by this much.
_SCALE_CHECK_INTERVAL, _SCALE_DRIFT = 10, 1e3


@dataclass(frozen=True)
class _Exit:
    """Where a path was left, and why."""

    setback: Setback
    state: State
    tau: float


def iterates(problem: Problem, options: Options) -> Iterator[Iterate]:
    parameters, functions = options.parameters(Parameters), problem.functions
    kkt = KktSystem.reusing(functions.hessian_pattern, functions.jacobian_pattern, options.linear_solver)
    tau, push = parameters.mu_init, parameters.bound_push
    if options.warmstart and problem.start_duals is not None:
        tau = options.method_settings.get("mu_init", _WARM_TAU)
        push = options.method_settings.get("bound_push", _WARM_PUSH)
    else:
        problem = replace(problem, start_duals=None)
    problem = replace(problem, start=defined_start(problem, push))
    target, fresh_starts, is_first = math.inf, 0, True
    while True:
        scaled = _scale(problem, options)
        left = yield from scaled.restoring(_follow_path(scaled, kkt, tau, is_first, options, parameters))
        x, y, tau, is_first = left.state.point.x, None, left.tau, False
        if left.setback is Setback.INFEASIBLE:
            scaled = _scale(replace(problem, start=x), options)
            target = min(target, norm(scaled.problem.violation(scaled.problem.functions.values(x)[1]))) / 10
            x = yield from scaled.restoring(restore_feasibility(scaled.problem, kkt, x, target))
            tau = min(parameters.mu_init, max(tau, target))
        elif left.setback is Setback.OUT_OF_SCALE:
            y = scaled.restore(Iterate(x, left.state.y)).y
        elif (fresh_starts := fresh_starts + 1) <= _MOST_FRESH_STARTS:
            tau = min(parameters.mu_init, max(tau, _WARM_TAU))
        else:
            raise Halt(Status.FAILURE, "no step makes progress, even after fresh starts")
        problem = replace(problem, start=x, start_duals=y, start_bound_duals=None)


def _scale(problem: Problem, options: Options) -> Scaled:
    return (
        Scaled.by_gradients(problem, problem.start) if options.scaling == "auto" else Scaled.identity(problem)
    )


def _follow_path(
    scaled: Scaled, kkt: KktSystem, tau: float, is_first: bool, options: Options, parameters: Parameters
) -> Generator[Iterate, None, _Exit]:
    problem, merit = scaled.problem, Merit(scaled.problem)
    weights = Weights(tau, parameters.rho0, parameters.r0, options.p)
    if problem.start_duals is None:
        state = cold_state(merit, kkt, weights, centred=not is_first)
    else:
        state = warm_state(merit, problem.start_duals, weights)
    steering = Steering(merit, parameters, floor=options.tol * scaled.factors.objective / 10)
    line_search = LineSearch(merit, parameters, state.point.violation)
    lookout = Lookout(merit, options.tol)
    move, least_shift, count = None, 0.0, 0
    while True:
        yield Iterate(state.point.x, state.y, _log_columns(weights, kkt.shift, move))
        count += 1
        if count % _SCALE_CHECK_INTERVAL == 0 and options.scaling == "auto" and _has_drifted(scaled, state):
            return _Exit(Setback.OUT_OF_SCALE, state, weights.tau)

        hessian = lagrangian_hessian(problem, state.point.x, state.y)
        steered = steering.before_step(state, weights, move)
        for _ in range(1 + _MOST_RAISES):
            if steered != weights:
                weights, state.point = steered, merit.reweighted(state.point, steered)
            try:
                system = NewtonSystem(kkt, merit, state, hessian, weights, parameters.gamma1, least_shift)
                step = system.descent_step()
            except SingularSystem:
                return _Exit(Setback.STUCK, state, weights.tau)
            steered = steering.after_step(state.point, step, weights, move)
            if steered == weights:
                break

        move = line_search.search(state, system, step, weights)
        if setback := lookout.check(state, step, move, weights, kkt.shift):
            return _Exit(setback, state, weights.tau)
        least_shift = 0.0 if move else max(1e-4, 100 * kkt.shift)
        if move:
            y = state.y + move.length * move.step.y
            state = State.at(merit, move.point, y, _moved_multipliers(state.u, move, weights.tau, parameters))


def _moved_multipliers(u: Vector, move: Move, tau: float, parameters: Parameters) -> Vector:
    """The sides' multipliers take a step of their own, and stay within a factor γmax of τ/w."""
    estimate = tau / move.point.gaps
    length = step_length(move.step.dual_room, tau)
    if length >= SHORT_STEP:
        moved = u + length * move.step.u
    else:
        # The paper's rule, one multiplier at a time: a few that head for zero must not hold back the rest.
        moved = np.maximum(u + move.step.u, np.minimum(parameters.gamma_min * u, estimate))
    return np.minimum(np.maximum(moved, estimate / parameters.gamma_max), estimate * parameters.gamma_max)


def _has_drifted(scaled: Scaled, state: State) -> bool:
    """Whether a row's factor, chosen for a gradient that has since shrunk, now hides its violation."""
    used = scaled.factors.rows
    if not used.size or used.min() * _SCALE_DRIFT > 1:
        return False
    return largest(gradient_factors(scaled.original, state.point.x).rows / used) >= _SCALE_DRIFT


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
