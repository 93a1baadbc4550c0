"""Algorithm 3.1 of Chen and Goldfarb, and the fresh starts around it."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from pyomo_lop.arrays import Vector, largest, norm
from pyomo_lop.linalg.kkt import KktSystem, SingularSystem
from pyomo_lop.methods.barrier import BarrierSchedule, lagrangian_hessian
from pyomo_lop.methods.halt import Halt
from pyomo_lop.methods.l2ipm.merit import Domain, Merit
from pyomo_lop.methods.l2ipm.newton import NewtonSystem, is_safe_correction
from pyomo_lop.methods.l2ipm.parameters import Parameters
from pyomo_lop.methods.l2ipm.penalty import Penalty
from pyomo_lop.methods.l2ipm.search import Move, Search
from pyomo_lop.methods.l2ipm.state import State, cold_state, warm_state
from pyomo_lop.methods.l2ipm.watch import Watch
from pyomo_lop.methods.restoration import restore_feasibility
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.scaling import Scaled, gradient_factors
from pyomo_lop.problem.start import defined_start
from pyomo_lop.result import Status

_WARM_MU, _WARM_PUSH = 1e-6, 1e-6
_MOST_FRESH_STARTS = 4
# With no objective to weigh against, a small penalty only lets the barrier pull away from the solution.
_PENALTY_WITHOUT_OBJECTIVE = 1e10
# Scaling is renewed when, at one of these checks, some factor has become too small by this much.
_SCALE_CHECK_INTERVAL, _SCALE_DRIFT = 10, 1e3


class _Exit(NamedTuple):
    x: Vector
    mu: float
    is_stuck: bool = True
    """If not, only the scaling is out of date."""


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
        left = yield from scaled.restoring(_minimise(scaled, kkt, mu, is_first, options))
        problem, mu, is_first = replace(problem, start=left.x, start_duals=None), parameters.mu_init, False
        if not left.is_stuck:
            continue
        scaled = _scale(problem, options)
        violation = norm(scaled.problem.violation(scaled.problem.functions.values(left.x)[1]))
        mu = min(mu, max(left.mu, violation, _WARM_MU))
        if violation > 10 * options.tol:
            target = min(target, violation) / 10
            x = yield from scaled.restoring(restore_feasibility(scaled.problem, kkt, left.x, target))
            problem = replace(problem, start=x)
        elif (fresh_starts := fresh_starts + 1) > _MOST_FRESH_STARTS:
            raise Halt(Status.FAILURE, "no step lowers the merit function, even after fresh starts")


def _minimise(
    scaled: Scaled, kkt: KktSystem, mu: float, is_first: bool, options: Options
) -> Generator[Iterate, None, _Exit]:
    """Solve one barrier problem after another, for as long as that works."""
    problem, parameters = scaled.problem, options.parameters(Parameters)
    if not problem.has_objective:
        parameters = replace(parameters, r0=options.method_settings.get("r0", _PENALTY_WITHOUT_OBJECTIVE))
    domain = Domain(problem, keeps_rows=parameters.variant == "quasi_feasible")
    if problem.start_duals is None:
        state = cold_state(domain, kkt, mu, centred=not is_first)
        penalty = Penalty(parameters, norm(state.y[problem.equalities]))
    else:
        state = warm_state(domain, problem.start_duals, mu)
        penalty = Penalty(parameters, norm(state.y))
    schedule = BarrierSchedule(parameters.gamma, floor=options.tol * scaled.factors.objective / 10)
    search, watch = Search(domain, parameters, state.point.violation), Watch(options.tol)
    move: Move | None = Move(state, 0.0)
    merit, least_shift = Merit(mu, penalty.r), 0.0
    for iteration in count(1):
        point, length = state.point, move.length if move else 0.0
        yield Iterate(point.x, state.y, {"mu": mu, "r": penalty.r, "shift": kkt.shift, "step": length})
        if (
            iteration % _SCALE_CHECK_INTERVAL == 0
            and options.scaling == "auto"
            and _has_drifted(scaled, state)
        ):
            return _Exit(point.x, mu, is_stuck=False)

        # After a short step or a rise of r, small residuals do not mean that the minimiser is near.
        if move and (iteration == 1 or length >= 0.5) and penalty.r == merit.r:
            solves = move.solves and not least_shift
            mu = schedule.lowered(mu, state.residual, state.u * point.gaps, state.scale, solves)
            if mu < merit.mu:
                penalty.relax(norm(state.y))
        merit, least_shift = Merit(mu, penalty.r), 0.0 if move else max(1e-4, 100 * kkt.shift)
        try:
            hessian = lagrangian_hessian(problem, point.x, state.y)
            system = NewtonSystem(kkt, domain, state, hessian, merit, least_shift)
            move = _advance(state, system, merit, search, penalty, parameters)
        except SingularSystem:
            break
        state = move.state if move else state
        if watch.is_stuck(point, move, merit):
            break
    return _Exit(state.point.x, mu)


def _advance(
    state: State, system: NewtonSystem, merit: Merit, search: Search, penalty: Penalty, parameters: Parameters
) -> Move | None:
    """Steps 3 to 7. None if no point along the step lowers the merit function."""
    step = plain = system.step(corrected=False)
    if parameters.corrections:
        corrected = system.step(corrected=True)
        if not system.is_shifted and (move := search.shortcut(state, corrected, merit)):
            return move
        if is_safe_correction(corrected, plain, parameters):
            step = corrected
    penalty.update(state.point.gaps, plain, merit.mu)
    return search.backtrack(state, system, step, merit)


def _scale(problem: Problem, options: Options) -> Scaled:
    if options.scaling == "auto":
        return Scaled.by_gradients(problem, problem.start)
    return Scaled.identity(problem)


def _has_drifted(scaled: Scaled, state: State) -> bool:
    """Whether a row's factor, chosen for a gradient that has since shrunk, now hides its violation."""
    return (
        largest(gradient_factors(scaled.original, state.point.x).rows / scaled.factors.rows) >= _SCALE_DRIFT
    )
