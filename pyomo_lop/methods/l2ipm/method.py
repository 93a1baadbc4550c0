"""Algorithm 3.1 of Chen and Goldfarb."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from pyomo_lop.arrays import norm
from pyomo_lop.linalg.kkt import SingularSystem
from pyomo_lop.methods.interior.barrier import lagrangian_hessian
from pyomo_lop.methods.interior.recovery import Exit, Leg, Path, Setback, with_recovery
from pyomo_lop.methods.l2ipm.merit import Domain, Merit
from pyomo_lop.methods.l2ipm.newton import NewtonSystem, is_safe_correction
from pyomo_lop.methods.l2ipm.parameters import Parameters
from pyomo_lop.methods.l2ipm.penalty import Penalty
from pyomo_lop.methods.l2ipm.search import SOLVED_WITHIN, Move, Search
from pyomo_lop.methods.l2ipm.state import State, first_state
from pyomo_lop.methods.l2ipm.watch import Watch
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem

# With no objective to weigh against, a small penalty only lets the barrier pull away from the solution.
_PENALTY_WITHOUT_OBJECTIVE = 1e10


def iterates(problem: Problem, options: Options) -> Iterator[Iterate]:
    parameters = options.parameters(Parameters)
    return with_recovery(_follow_path, problem, options, parameters.mu_init, parameters.bound_push)


def _follow_path(leg: Leg) -> Path:
    """Solve one barrier problem after another, for as long as that works."""
    problem, kkt, options, mu = leg.scaled.problem, leg.kkt, leg.options, leg.tau
    parameters = options.parameters(Parameters)
    if not problem.has_objective:
        parameters = replace(parameters, r0=options.method_settings.get("r0", _PENALTY_WITHOUT_OBJECTIVE))
    domain = Domain(problem, keeps_rows=parameters.variant == "quasi_feasible")
    state = first_state(domain, leg)
    penalty = Penalty(
        parameters, norm(state.y[problem.equalities] if problem.start_duals is None else state.y)
    )
    schedule = leg.schedule(parameters.gamma, SOLVED_WITHIN)
    search, watch = Search(domain, parameters, state.point.violation), Watch(options.tol)
    move: Move | None = Move(state, 0.0)
    merit, least_shift = Merit(mu, penalty.r), 0.0
    for iteration in count(1):
        point, length = state.point, move.length if move else 0.0
        yield Iterate(point.x, state.y, {"mu": mu, "r": penalty.r, "shift": kkt.shift, "step": length})
        if leg.is_out_of_scale(iteration, point.x):
            return Exit(Setback.OUT_OF_SCALE, point.x, state.y, mu)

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
    violation = norm(problem.violation(problem.functions.values(state.point.x)[1]))
    return Exit(
        Setback.INFEASIBLE if violation > 10 * options.tol else Setback.STUCK, state.point.x, state.y, mu
    )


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
