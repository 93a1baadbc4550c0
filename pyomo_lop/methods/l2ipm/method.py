"""Algorithm 3.1 of Chen and Goldfarb, and the fresh starts around it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import Vector, norm
from pyomo_lop.linalg.kkt import KktSystem, SingularSystem
from pyomo_lop.methods.barrier import BarrierSchedule, lagrangian_hessian
from pyomo_lop.methods.halt import Halt
from pyomo_lop.methods.l2ipm.merit import Domain, Merit
from pyomo_lop.methods.l2ipm.newton import NewtonSystem, is_safe_correction
from pyomo_lop.methods.l2ipm.parameters import Parameters
from pyomo_lop.methods.l2ipm.penalty import Penalty
from pyomo_lop.methods.l2ipm.search import Search
from pyomo_lop.methods.l2ipm.state import cold_state, warm_state
from pyomo_lop.methods.restoration import restore_feasibility
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.scaling import Scaled
from pyomo_lop.problem.start import defined_start
from pyomo_lop.result import Status

_WARM_MU, _WARM_PUSH = 1e-6, 1e-6
_MOST_FRESH_STARTS = 4
_MOST_FAILED_SEARCHES = 3


def iterates(problem: Problem, options: Options) -> Iterator[Iterate]:
    parameters, functions = options.parameters(Parameters), problem.functions
    kkt = KktSystem.reusing(functions.hessian_pattern, functions.jacobian_pattern, options.linear_solver)
    mu, push = parameters.mu_init, parameters.bound_push
    if options.warmstart and problem.start_duals is not None:
        mu = options.method_settings.get("mu_init", _WARM_MU)
        push = options.method_settings.get("bound_push", _WARM_PUSH)
    else:
        problem = replace(problem, start_duals=None)
    problem = replace(problem, start=defined_start(problem, push))
    target, fresh_starts, is_first = math.inf, 0, True
    while True:
        scaled = _scale(problem, options)
        x, mu = yield from scaled.restoring(_minimise(scaled, kkt, mu, is_first, options))
        problem, is_first = replace(problem, start=x, start_duals=None), False
        scaled = _scale(problem, options)
        violation = norm(scaled.problem.violation(scaled.problem.functions.values(x)[1]))
        if violation > 10 * options.tol:
            target = min(target, violation) / 10
            x = yield from scaled.restoring(restore_feasibility(scaled.problem, kkt, x, target))
            problem = replace(problem, start=x)
        elif (fresh_starts := fresh_starts + 1) > _MOST_FRESH_STARTS:
            raise Halt(Status.FAILURE, "no step lowers the merit function, even after fresh starts")
        mu = min(parameters.mu_init, max(mu, violation, _WARM_MU))


def _scale(problem: Problem, options: Options) -> Scaled:
    if options.scaling == "auto":
        return Scaled.by_gradients(problem, problem.start)
    return Scaled.identity(problem)


def _minimise(
    scaled: Scaled, kkt: KktSystem, mu: float, is_first: bool, options: Options
) -> Generator[Iterate, None, tuple[Vector, float]]:
    """Solve one barrier problem after another. Returns x and μ if that stops working."""
    problem, parameters = scaled.problem, options.parameters(Parameters)
    domain = Domain(problem, keeps_rows=parameters.variant == "quasi_feasible")
    if problem.start_duals is None:
        state = cold_state(domain, kkt, mu, centred=not is_first)
        penalty = Penalty(parameters, norm(state.y[problem.equalities]))
    else:
        state = warm_state(domain, problem.start_duals, mu)
        penalty = Penalty(parameters, norm(state.y))
    schedule = BarrierSchedule(parameters.gamma, floor=options.tol * scaled.factors.objective / 10)
    search = Search(domain, parameters, state.point.violation)
    length, failures, solved = 0.0, 0, False
    anchor = math.inf, penalty.r
    short = 0
    while True:
        yield Iterate(state.point.x, state.y, {"mu": mu, "r": penalty.r, "shift": kkt.shift, "step": length})
        point = state.point
        lowered = schedule.lowered(mu, state.residual, state.u * point.gaps, state.scale, solved)
        if lowered < mu:
            mu = lowered
            penalty.relax(norm(state.y))
        merit = Merit(mu, penalty.r)

        least_shift = max(1e-4, 100 * kkt.shift) if failures else 0.0
        try:
            hessian = lagrangian_hessian(problem, point.x, state.y)
            system = NewtonSystem(kkt, domain, state, hessian, merit, least_shift)
            step = plain = system.step(corrected=False)
            move = None
            if parameters.corrections:
                corrected = system.step(corrected=True)
                if not (kkt.shift and 1):
                    move = search.shortcut(state, corrected, merit)
                if is_safe_correction(corrected, plain, parameters):
                    step = corrected
            is_shortcut = move is not None
            move = move or search.backtrack(state, system, step, merit)
        except SingularSystem:
            return point.x, mu

        length, failures = (move.length, 0) if move else (0.0, failures + 1)
        if not is_shortcut:
            penalty.update(point, plain, mu, length)
        solved = False
        if move:
            state = move.state
            solved = (
                move.is_negligible or (abs(step.slope) < 0.1 * mu and not failures)
            ) and state.point.violation <= 10 * mu
        if point.violation < anchor[0] / 2 or point.violation <= options.tol:
            anchor = point.violation, penalty.r
        short = short + 1 if length < 1e-3 else 0
        if failures > _MOST_FAILED_SEARCHES or penalty.r > 1e8 * anchor[1] or short > 30:
            return state.point.x, mu
