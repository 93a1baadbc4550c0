"""What the barrier methods share: the fall of the barrier weight τ, and the multipliers of the sides."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import EPSILON, SparseMatrix, Vector, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.methods.interior.sides import Sides
from pyomo_lop.problem.model import Problem


class BarrierSchedule:
    """τ ← min(γτ, τ^1.5) whenever the barrier problem is solved to a multiple `within` of τ."""

    def __init__(self, gamma: float, within: float, floor: float) -> None:
        self.within = within
        self._gamma = gamma
        self.floor = floor
        """τ pauses here, where it should suffice. If the driver wants more, it goes on in tenths."""

    def lowered(
        self, tau: float, residual: float, products: Vector, solved: bool, once: bool = False
    ) -> float:
        """`residual` is that of the barrier problem's equations; `products` are gaps times multipliers.

        The products are in τ's own unit, so large multipliers do not excuse them as they do the residual.
        """
        first = tau
        while solved or max(residual, largest(products - tau)) <= self.within * tau:
            if tau <= self.floor:
                if tau == first:
                    tau = self.floor = max(tau / 10, 1e-40)
                break
            tau, solved = max(self.floor, min(self._gamma * tau, tau**1.5)), False
            if once:
                break
        return tau


def multiplier_scale(y: Vector, u: Vector) -> float:
    """Residuals that are sums of very large multipliers are measured relative to them."""
    return max(1.0, float(np.add.reduce(np.abs(y)) + np.add.reduce(u)) / (100 * max(1, y.size + u.size)))


def positive_gaps(sides: Sides, slacks: Vector) -> Vector:
    """The slacks, raised where rounding has put a point on its limit."""
    return np.maximum(slacks, EPSILON * np.abs(sides.limit) + 1e-100)


def lagrangian_hessian(
    problem: Problem, x: Vector, y: Vector, objective_weight: float = 1.0
) -> SparseMatrix | None:
    """None where it does not exist; the step then rests on the barrier's curvature and the shift."""
    try:
        return problem.functions.hessian(x, objective_weight, -y)
    except EvaluationError:
        return None
