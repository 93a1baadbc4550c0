"""Which equations to leave out of a system that has too many, as an economy has by Walras's law.

The others imply an equation only if it has a share in a combination y of the rows with yᵀJ = 0. Leaving out
the one with the largest share gives the best conditioned square system. Such a y is what a least-squares fit
by the columns of J leaves of a random vector.
"""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Indices, Mask, SparseMatrix, Vector
from pyomo_lop.complementarity.auxiliary import find_auxiliaries
from pyomo_lop.complementarity.square import SquareSystem, not_square
from pyomo_lop.linalg.equilibration import equilibrate
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.problem.model import Problem

# Keeps the fit regular where columns of the equilibrated Jacobian are dependent.
_DAMPING = 1e-10
# Enough to equilibrate units that differ by 16 decades.
_SWEEPS = 6


def dependencies(problem: Problem, system: SquareSystem, x: Vector) -> list[Vector]:
    """One combination y for each equation too many, on the equations that could be left out."""
    jacobian, conditions = _equilibrated_jacobian(problem, system, x)
    fit = KktSystem(None, jacobian.pattern)
    fit.factorise(None, jacobian, np.full(problem.n, _DAMPING), np.ones(problem.m))
    candidates = system.equations.copy()
    candidates[find_auxiliaries(problem, system, x).rows] = False
    if np.count_nonzero(candidates) < system.surplus:  # The others only define auxiliary variables.
        raise not_square(problem, system)
    targets = np.random.default_rng(0).standard_normal((system.surplus, problem.m)) * conditions
    return [fit.solve(np.zeros(problem.n), target)[1] * candidates for target in targets]


def implied_equations(combinations: list[Vector], needed: Indices) -> Indices:
    """An equation for each combination, by Gaussian elimination. The `needed` ones are taken last."""
    preference = np.ones(combinations[0].size)
    preference[needed] = _DAMPING
    rows: list[int] = []
    while combinations:
        first, *others = combinations
        rows.append(row := int(np.argmax(np.abs(first) * preference)))
        combinations = [other - other[row] / (first[row] or 1.0) * first for other in others]
    return np.array(rows, np.intp)


def _equilibrated_jacobian(problem: Problem, system: SquareSystem, x: Vector) -> tuple[SparseMatrix, Mask]:
    """That of the rows which are to be zero, by the variables which are off their limits, and those rows."""
    jacobian, pairs = problem.functions.derivatives(x)[1], system.pairs
    pattern, values = jacobian.pattern, problem.functions.values(x)[1][pairs.rows]
    is_held = x[pairs.variables] == np.where(
        values > 0, problem.lower[pairs.variables], problem.upper[pairs.variables]
    )
    is_held &= values != 0
    conditions, moving = system.equations.copy(), system.unknowns.copy()
    conditions[pairs.rows[~is_held]], moving[pairs.variables[is_held]] = True, False
    entries = jacobian.values * (conditions[pattern.rows] & moving[pattern.columns])
    rows, columns = pattern.rows + problem.n, pattern.columns
    scales = equilibrate(rows, columns, entries, np.ones(problem.n + problem.m), _SWEEPS)
    return SparseMatrix(pattern, entries * scales[rows] * scales[columns]), conditions
