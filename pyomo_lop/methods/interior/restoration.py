"""Reduce the violation alone, when a method can no longer do so together with the objective.

With h the residuals of the equations and σ the slacks of the sides, a primal-dual interior-point method with
Levenberg-Marquardt damping minimises

    P(x, w) = ½‖h‖² + ½‖w − σ‖² − τ Σ log w,

where the gap w of a bound is its slack. As τ falls, P tends to half the squared violation. It is convex if
the rows are linear, so unlike a concave penalty it adds no local minima of its own. That makes its stationary
points the evidence for infeasibility.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Vector, dot, irregular, norm
from pyomo_lop.errors import EvaluationError
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.equations.linearisation import Equations
from pyomo_lop.methods.equations.method import newton_moves
from pyomo_lop.methods.halt import Halt
from pyomo_lop.methods.interior.barrier import lagrangian_hessian, positive_gaps
from pyomo_lop.methods.interior.sides import Sides, smoothed_positive_part, step_to_boundary
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.start import push_inside
from pyomo_lop.result import Status

# The barrier's share of the squared violation, at first and at last.
_FIRST_SHARE, _LAST_SHARE = 0.1, 1e-9
# Nearly Gauss-Newton at first. Until the damping is negligible, a short step proves no minimum.
_FIRST_DAMPING, _NEGLIGIBLE_DAMPING = 1e-4, 1e-8
# The search ends when this many iterations remove less than a hundredth of the violation.
_PATIENCE = 40
# Newton's steps are cheap while they work, so they go on beyond the target.
_NEWTON_PATIENCE, _NEARLY_FEASIBLE = 3, 1e-2


class _Point(NamedTuple):
    x: Vector
    residuals: Vector
    gaps: Vector
    excess: Vector
    """w − σ."""
    violation: float
    value: float


class _Step(NamedTuple):
    x: Vector
    gaps: Vector
    u: Vector
    decrement: float


def restore_feasibility(
    problem: Problem, kkt: KktSystem, x: Vector, target: float, options: Options
) -> Generator[Iterate, None, Vector]:
    """Yield iterates until ‖violation‖₂ ≤ target and return that point, or halt."""
    if (reached := (yield from newton_to_feasibility(problem, x, target, options))) is not None:
        return reached
    sides = Sides(problem)
    point = yield from _descend(problem, sides, kkt, x, target)
    if point.violation > target:
        # The descent cannot leave a saddle, or a point where the Jacobian vanishes, by itself.
        nudge = 1e-2 * np.maximum(1.0, np.abs(point.x)) * irregular(problem.n)
        x = push_inside(point.x + nudge, problem.lower, problem.upper, 1e-4)
        if not problem.linear_rows.all() and problem.is_differentiable(x):
            point = yield from _descend(problem, sides, kkt, x, target)
    if point.violation > target:
        raise Halt(Status.INFEASIBLE, "the violation of the constraints is at a local minimum")
    return point.x


def newton_to_feasibility(
    problem: Problem, x: Vector, target: float, options: Options
) -> Generator[Iterate, None, Vector | None]:
    """Newton's steps on the violated rows, which are blind to units. None unless they reach the target."""
    equations = Equations(problem, options.linear_solver, with_inequalities=True)
    least, best, idle = math.inf, x, 0
    for move in islice(newton_moves(equations, x, growth=0.0, patience=_NEWTON_PATIENCE), 1, None):
        violation = norm(problem.violation(problem.functions.values(move.x)[1]))
        yield Iterate(move.x, np.zeros(problem.m), {"violation": violation, "step": move.length})
        # Inequalities can take turns at being violated.
        idle += 0.9 * least < violation < 2 * least
        if violation < least:
            least, best = violation, move.x
        if least <= min(target, _NEARLY_FEASIBLE) or idle > _NEWTON_PATIENCE:
            break
    return push_inside(best, problem.lower, problem.upper, 1e-10) if least <= target else None


def _descend(
    problem: Problem, sides: Sides, kkt: KktSystem, x: Vector, target: float
) -> Generator[Iterate, None, _Point]:
    share, damping, is_slow = _FIRST_SHARE, _FIRST_DAMPING, False
    tau = share * norm(problem.violation(problem.functions.values(x)[1])) ** 2 / max(1, sides.count)
    point = _evaluate(problem, sides, x, np.full(sides.count, math.sqrt(tau)), tau)
    u = tau / point.gaps
    recent: deque[float] = deque(maxlen=_PATIENCE)
    while point.violation > target:
        step = _newton_step(problem, sides, kkt, point, u, tau, damping, with_curvature=is_slow)
        longest = step_to_boundary(point.gaps, step.gaps, 0.99)
        trial, length = _backtrack(problem, sides, point, step, longest, tau)
        u = u + step_to_boundary(u, step.u, 0.99) * step.u
        is_slow = trial.violation > 0.8 * point.violation
        point = trial
        yield Iterate(point.x, np.zeros(problem.m), {"violation": point.violation, "step": length})

        if length == 0 or (step.decrement <= share * point.violation**2 / 10 and longest > 0.5):
            if share <= _LAST_SHARE and (length == 0 or damping <= _NEGLIGIBLE_DAMPING):
                break
            share = max(share / (10 if share > 1e-3 else 100), _LAST_SHARE)
        recent.append(point.violation)
        if len(recent) == _PATIENCE and point.violation > 0.99 * max(recent):
            if point.violation > (1 - 1e-4) * max(recent):
                break
            raise Halt(Status.FAILURE, "the violation of the constraints falls too slowly")
        if length:
            damping = (
                max(damping / 10, 1e-20) if length == longest else 2 * damping * min(longest / length, 1e3)
            )
        tau = min(tau, share * point.violation**2 / max(1, sides.count)) or tau
        point = _evaluate(problem, sides, point.x, point.gaps, tau)
    return point


def _evaluate(problem: Problem, sides: Sides, x: Vector, proposed: Vector, tau: float) -> _Point:
    """A row's gap is the best one for this x, unless that is much smaller than the proposed one."""
    rows = problem.functions.values(x)[1]
    violations = problem.violation(rows)
    residuals = violations * problem.equalities
    slacks = sides.slacks(x, rows)
    gaps = positive_gaps(sides, slacks)
    best = smoothed_positive_part(slacks[sides.rows], tau)
    gaps[sides.rows] = np.where(best >= proposed[sides.rows] / 2, best, proposed[sides.rows])
    excess = gaps - slacks
    value = (dot(residuals, residuals) + dot(excess, excess)) / 2 - tau * np.log(gaps).sum()
    return _Point(x, residuals, gaps, excess, norm(violations), float(value))


def _newton_step(
    problem: Problem,
    sides: Sides,
    kkt: KktSystem,
    point: _Point,
    u: Vector,
    tau: float,
    damping: float,
    with_curvature: bool,
) -> _Step:
    """Gauss-Newton while the violation falls fast; the rows' curvature matters only when it does not."""
    jacobian = problem.functions.derivatives(point.x)[1]
    barrier_u, gap_stiffness = tau / point.gaps, u / point.gaps
    # With a row's gap eliminated, its side pulls with the force `pull − stiffness·(change of slack)`.
    give = np.zeros(sides.count)
    give[sides.rows] = gap_stiffness[sides.rows]
    z, y = sides.signed_total((barrier_u + give * point.excess) / (1 + give))
    y -= point.residuals
    primal, row_stiffness = sides.total(gap_stiffness / (1 + give))
    compliance = 1 / np.maximum(row_stiffness + problem.equalities, 1e-30)
    hessian = lagrangian_hessian(problem, point.x, y, objective_weight=0.0) if with_curvature else None
    kkt.factorise(hessian, jacobian, primal + damping * point.violation, compliance)
    dx = kkt.solve(z, compliance * y)[0]

    row_change = jacobian.dot(dx)
    slack_change = sides.along(dx, row_change)
    gap_change = slack_change.copy()
    gap_change[sides.rows] = ((slack_change + barrier_u - point.excess) / (1 + give))[sides.rows]
    slope = dot(point.residuals, row_change) + dot(point.excess, gap_change - slack_change)
    slope -= dot(barrier_u, gap_change)
    return _Step(dx, gap_change, barrier_u - u - gap_stiffness * gap_change, -slope)


def _backtrack(
    problem: Problem, sides: Sides, point: _Point, step: _Step, length: float, tau: float
) -> tuple[_Point, float]:
    for _ in range(40):
        x = problem.clip(point.x + length * step.x)
        try:
            trial = _evaluate(problem, sides, x, point.gaps + length * step.gaps, tau)
        except EvaluationError:
            trial = point
        ceiling = point.value - 1e-2 * length * max(step.decrement, 0.0)
        if trial.value < ceiling and problem.is_differentiable(x):
            return trial, length
        length /= 2
    return point, 0.0
