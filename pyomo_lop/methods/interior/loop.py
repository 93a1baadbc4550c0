"""The loop of the line-search barrier methods: follow the central path, and restart when that fails."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import count
from typing import Any, Protocol

from pyomo_lop.arrays import SparseMatrix, norm
from pyomo_lop.linalg.kkt import KktSystem, SingularSystem
from pyomo_lop.methods.halt import Halt
from pyomo_lop.methods.interior.barrier import lagrangian_hessian
from pyomo_lop.methods.interior.quasi_newton import with_curvature
from pyomo_lop.methods.interior.restoration import restore_feasibility
from pyomo_lop.methods.interior.run import Restart, Run
from pyomo_lop.methods.interior.state import State
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.scaling import Scaled
from pyomo_lop.problem.start import defined_start, without_symmetry
from pyomo_lop.result import Status

# More of either only repeat themselves, and the router has other methods to try.
_MOST_IDLE_RESTARTS, _MOST_FAILED_SEARCHES = 3, 3
# A cold restart is idle unless the objective has fallen by this share since the earlier ones.
_PROGRESS = 1e-3
# Small enough to leave a solution nearly where it is.
_WARM_TAU, _WARM_PUSH = 1e-6, 1e-6


class BarrierMethod(Protocol):
    """What a paper adds to the loop, for one run."""

    @property
    def state(self) -> State[Any]: ...

    @property
    def tau(self) -> float:
        """The barrier weight."""

    @property
    def has_moved(self) -> bool:
        """Whether the latest line search got anywhere."""

    def advance(self, hessian: SparseMatrix | None, least_shift: float) -> Restart | None:
        """One iteration. Raises SingularSystem."""

    def remedy(self) -> Restart:
        """The restart for when no step can be found."""

    def log_columns(self) -> dict[str, float]: ...


def barrier_iterates(
    begin: Callable[[Run], BarrierMethod], problem: Problem, options: Options, first_tau: float, push: float
) -> Iterator[Iterate]:
    problem = with_curvature(problem, options)
    functions, tau = problem.functions, first_tau
    kkt = KktSystem.reusing(functions.hessian_pattern, functions.jacobian_pattern, options.linear_solver)
    if options.warmstart and problem.start_duals is not None:
        tau = options.method_settings.get("mu_init", _WARM_TAU)
        push = options.method_settings.get("bound_push", _WARM_PUSH)
    else:
        problem = replace(problem, start_duals=None)
    x = defined_start(problem, push)
    problem = replace(problem, start=x if options.warmstart else without_symmetry(problem, x, push))
    target, lowest, idle_restarts, is_first = math.inf, math.inf, 0, True
    while True:
        scaled = Scaled.at(problem, problem.start, options.scaling)
        run = Run(scaled, kkt, tau, is_first, push if is_first else 0.0, options)
        method = begin(run)
        restart = yield from scaled.restoring(_follow_path(method, run))
        reached = scaled.restore(Iterate(method.state.point.x, method.state.y))
        x, tau, duals, is_first = reached.x, method.tau, None, False
        if restart is Restart.RESTORATION:
            scaled = Scaled.at(replace(problem, start=x), x, options.scaling)
            x = scaled.problem.start
            target = min(target, norm(scaled.problem.violation(scaled.problem.functions.values(x)[1]))) / 10
            x = yield from scaled.restoring(restore_feasibility(scaled.problem, kkt, x, target, options))
            x, tau = scaled.original_point(x), min(first_tau, max(tau, target))
        elif restart is Restart.RESCALED:
            duals = reached.y
        else:
            objective = functions.values(x)[0]
            idle_restarts += not objective + _PROGRESS * abs(objective) < lowest
            if idle_restarts > _MOST_IDLE_RESTARTS:
                raise Halt(Status.FAILURE, "no step makes progress, even after fresh starts")
            lowest, tau = min(lowest, objective), min(first_tau, max(tau, _WARM_TAU))
        problem = replace(problem, start=x, start_duals=duals, start_bound_duals=None)


def _follow_path(method: BarrierMethod, run: Run) -> Generator[Iterate, None, Restart]:
    iterations, failed_searches, least_shift = count(1), 0, 0.0
    while failed_searches <= _MOST_FAILED_SEARCHES:
        x, y = method.state.point.x, method.state.y
        yield Iterate(x, y, method.log_columns())
        if run.options.scaling == "auto" and run.scaled.is_outdated(next(iterations), x):
            return Restart.RESCALED
        try:
            if restart := method.advance(lagrangian_hessian(run.scaled.problem, x, y), least_shift):
                return restart
        except SingularSystem:
            break
        failed_searches = 0 if method.has_moved else failed_searches + 1
        # A shift turns the next step towards steepest descent.
        least_shift = 0.0 if method.has_moved else max(1e-4, 100 * run.kkt.shift)
    return method.remedy()
