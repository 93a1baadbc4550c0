"""Bold Newton steps from the start, and if they get nowhere, careful ones from inside the bounds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_lop.arrays import EPSILON, Vector, largest
from pyomo_lop.linalg.kkt import SingularSystem
from pyomo_lop.methods.equations.linearisation import Equations, Linearisation
from pyomo_lop.methods.equations.search import Move, damped_move
from pyomo_lop.methods.halt import Halt
from pyomo_lop.options import NON_NEGATIVE, Options, option
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.start import BOUND_PUSH, defined_start
from pyomo_lop.result import Status

# A negligible step ends at a root only if the scaled rows are this small. No root lies beyond the second.
_HOLDS, _DIVERGED = 1e-10, 1e20
# A step that contracts less is idle. After this many, the barrier methods are the better hope.
_PROGRESS, _PATIENCE = 0.9, 25


@dataclass(frozen=True)
class Parameters:
    residual_growth: float = option(
        10.0, "Factor by which a step of the first pass may raise the residual.", NON_NEGATIVE
    )


def is_system_of_equations(problem: Problem) -> bool:
    """Whether the equations leave no freedom, or are all that the problem asks for."""
    equations, unknowns = (
        np.count_nonzero(problem.equalities),
        np.count_nonzero(problem.lower < problem.upper),
    )
    if problem.pairs or not equations:
        return False
    return bool(equations >= unknowns or (equations == problem.m and not problem.has_objective))


def iterates(problem: Problem, options: Options) -> Iterator[Iterate]:
    equations, y = Equations(problem, options.linear_solver), np.zeros(problem.m)
    for push, growth in (0.0, options.parameters(Parameters).residual_growth), (BOUND_PUSH, 0.0):
        for move in newton_moves(equations, defined_start(problem, push), growth, _PATIENCE):
            if problem.has_objective:
                y = equations.at(move.x).multipliers()
            yield Iterate(move.x, y, {"step": move.length})
            residual = largest(equations.at(move.x).residuals)
            if residual <= (_HOLDS if move.is_negligible else EPSILON**2):
                raise Halt(Status.FAILURE, "the equations hold, but that does not solve the problem")
    raise Halt(Status.FAILURE, "Newton's method makes no progress")


def newton_moves(equations: Equations, x: Vector, growth: float, patience: int) -> Iterator[Move]:
    """The start, and then moves until there is none or more than `patience` have achieved little."""
    equations.forget()
    move: Move | None = Move(x, 1.0, 0.0)
    while move and patience >= 0:
        yield move
        if move.is_negligible or largest(move.x) > _DIVERGED:
            return
        move = _next_move(equations.at(move.x), 1.0 if growth else min(1.0, 4 * move.length), growth)
        patience -= move is None or move.contraction > _PROGRESS


def _next_move(at: Linearisation, length: float, growth: float) -> Move | None:
    try:
        if move := damped_move(at, at.newton_inverse(), length, growth):
            return move
        for inverse in at.damped_inverses():
            if move := damped_move(at, inverse, 1.0, 0.0):
                return move
    except SingularSystem:
        pass
    return None
