"""The multipliers that best explain a given point."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.problem.model import Problem


def refined_multipliers(problem: Problem, x: Vector, y: Vector) -> Vector:
    """Correct y to minimise ‖∇f − Jᵀy − z‖² plus the squared products of the multipliers and their slacks.

    Where the multipliers grow without limit towards a solution, a Newton method's own estimate stays one step
    behind for ever, although the point has converged.
    """
    rows = problem.functions.values(x)[1]
    gradient, jacobian = problem.functions.derivatives(x)
    slacks = np.minimum(np.abs(rows - problem.row_lower), np.abs(problem.row_upper - rows))
    row_weights = np.where(problem.equalities, 0.0, np.minimum(slacks, 1e10) ** 2)
    distances = np.clip(np.minimum(x - problem.lower, problem.upper - x), 1e-100, 1.0)
    kkt = KktSystem(None, jacobian.pattern)
    kkt.factorise(None, jacobian, 1 / distances**2, row_weights)
    return y + kkt.solve(gradient - jacobian.transpose_dot(y), row_weights * y)[1]
