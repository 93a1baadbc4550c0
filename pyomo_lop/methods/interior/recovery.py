"""The outer loop of the barrier methods: follow the central path, and recover when that stops working."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from pyomo_lop.arrays import Vector, largest, norm
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.halt import Halt
from pyomo_lop.methods.interior.barrier import BarrierSchedule
from pyomo_lop.methods.interior.quasi_newton import with_curvature
from pyomo_lop.methods.interior.restoration import restore_feasibility
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.scaling import Scaled, gradient_factors
from pyomo_lop.problem.start import defined_start
from pyomo_lop.result import Status

_MOST_FRESH_STARTS = 4
_WARM_TAU, _WARM_PUSH = 1e-6, 1e-6
# Scaling is renewed when, at one of these checks, some factor has become too small by this much.
_SCALE_CHECK_INTERVAL, _SCALE_DRIFT = 10, 1e3


class Setback(Enum):
    INFEASIBLE = auto()
    """The violation does not fall: restore feasibility."""
    STUCK = auto()
    """The multipliers or the scaling mislead: start afresh from this point."""
    OUT_OF_SCALE = auto()
    """The gradients have changed by orders of magnitude: rescale, and keep the multipliers."""


class Leg(NamedTuple):
    """One stretch of the path, from the scaled problem's start. It is warm if that has multipliers."""

    scaled: Scaled
    kkt: KktSystem
    tau: float
    is_first: bool
    push: float
    """How far its start was moved from the bounds, relatively."""
    options: Options

    def schedule(self, gamma: float, within: float) -> BarrierSchedule:
        return BarrierSchedule(gamma, within, floor=self.options.tol * self.scaled.factors.objective / 10)

    def is_out_of_scale(self, iteration: int, x: Vector) -> bool:
        """Whether the factors that suited the start of this leg are now wrong by orders of magnitude."""
        if iteration % _SCALE_CHECK_INTERVAL or self.options.scaling != "auto":
            return False
        used = self.scaled.factors
        due = gradient_factors(self.scaled.original, self.scaled.original_point(x))
        shrinkage = used.objective / due.objective
        return (
            max(largest(due.rows / used.rows), largest(used.variables / due.variables)) >= _SCALE_DRIFT
            or shrinkage >= _SCALE_DRIFT**2
        )


class Exit(NamedTuple):
    """Where a leg ended, and why."""

    setback: Setback
    x: Vector
    y: Vector
    tau: float


Path = Generator[Iterate, None, Exit]


def with_recovery(
    follow: Callable[[Leg], Path], problem: Problem, options: Options, first_tau: float, push: float
) -> Iterator[Iterate]:
    problem = with_curvature(problem, options)
    functions, tau = problem.functions, first_tau
    kkt = KktSystem.reusing(functions.hessian_pattern, functions.jacobian_pattern, options.linear_solver)
    if options.warmstart and problem.start_duals is not None:
        tau = options.method_settings.get("mu_init", _WARM_TAU)
        push = options.method_settings.get("bound_push", _WARM_PUSH)
    else:
        problem = replace(problem, start_duals=None)
    problem = replace(problem, start=defined_start(problem, push))
    target, fresh_starts, is_first = math.inf, 0, True
    while True:
        scaled = Scaled.at(problem, problem.start, options.scaling)
        leg = Leg(scaled, kkt, tau, is_first, push if is_first else 0.0, options)
        setback, x, y, tau = yield from scaled.restoring(follow(leg))
        reached, duals, is_first = scaled.restore(Iterate(x, y)), None, False
        x = reached.x
        if setback is Setback.INFEASIBLE:
            scaled = Scaled.at(replace(problem, start=x), x, options.scaling)
            x = scaled.problem.start
            target = min(target, norm(scaled.problem.violation(scaled.problem.functions.values(x)[1]))) / 10
            x = yield from scaled.restoring(restore_feasibility(scaled.problem, kkt, x, target, options))
            x, tau = scaled.original_point(x), min(first_tau, max(tau, target))
        elif setback is Setback.OUT_OF_SCALE:
            duals = reached.y
        elif (fresh_starts := fresh_starts + 1) <= _MOST_FRESH_STARTS:
            tau = min(first_tau, max(tau, _WARM_TAU))
        else:
            raise Halt(Status.FAILURE, "no step makes progress, even after fresh starts")
        problem = replace(problem, start=x, start_duals=duals, start_bound_duals=None)
