"""A point with its multipliers: how it starts, cold or warm, and how it moves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.barrier import equation_multipliers, positive_gaps
from pyomo_lop.methods.iplop.merit import Merit, Point, Weights


@dataclass(eq=False)
class State:
    point: Point
    y: Vector
    u: Vector
    """The multipliers of the sides."""
    gradient: Vector
    jacobian: SparseMatrix
    row_residual: Vector
    """∇f − Jᵀy, which the bound multipliers have to cancel."""

    @classmethod
    def at(cls, merit: Merit, point: Point, y: Vector, u: Vector) -> State:
        """Only the equations' entries of y are used: the other rows take theirs from their sides."""
        gradient, jacobian = merit.problem.functions.derivatives(point.x)
        if merit.sides.row_count:
            y = np.where(merit.problem.equalities, y, merit.sides.signed_total(u)[1])
        return cls(point, y, u, gradient, jacobian, gradient - jacobian.transpose_dot(y))


def cold_state(merit: Merit, kkt: KktSystem, weights: Weights, centred: bool) -> State:
    """The problem's start, with unit multipliers on the sides or, if `centred`, those of the barrier."""
    problem, sides = merit.problem, merit.sides
    least_gaps = min(1e-2, weights.tau) * np.maximum(1.0, np.abs(sides.limit))
    point = _start_point(merit, least_gaps, weights)
    u = np.minimum(weights.tau / point.gaps, 1e3) if centred else np.ones(sides.count)
    state = State.at(merit, point, np.zeros(problem.m), u)
    y = equation_multipliers(problem, kkt, state.jacobian, state.row_residual - sides.signed_total(u)[0])
    return State.at(merit, point, y, u)


def warm_state(merit: Merit, y: Vector, weights: Weights) -> State:
    """The problem's start and multipliers, each moved just enough to lie near the central path."""
    problem, sides, tau = merit.problem, merit.sides, weights.tau
    z = problem.start_bound_duals
    if z is None:
        gradient, jacobian = problem.functions.derivatives(problem.start)
        z = gradient - jacobian.transpose_dot(y)
    u = np.maximum(sides.along(z, y), 0.0)
    point = _start_point(merit, tau / np.maximum(u, math.sqrt(tau)), weights)
    # A multiplier far from its bound is left over from a residual, and would hold the variable back.
    u = np.clip(u, tau / point.gaps, np.maximum(1e3 * tau, math.sqrt(tau)) / point.gaps)
    return State.at(merit, point, y, u)


def _start_point(merit: Merit, least_gaps: Vector, weights: Weights) -> Point:
    problem, sides = merit.problem, merit.sides
    gaps = positive_gaps(sides, sides.slacks(problem.start, problem.functions.values(problem.start)[1]))
    gaps[sides.rows] = np.maximum(gaps, least_gaps)[sides.rows]
    return merit.at(problem.start, gaps, np.zeros(sides.row_count), weights)
