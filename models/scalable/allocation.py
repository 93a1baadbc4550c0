"""A strictly convex problem whose one constraint holds every variable, with a manufactured solution.

    min Σ ¼ xᵢ⁴ + ½ Σ (xᵢ₊₁ - xᵢ)² - Σ gainᵢ xᵢ  subject to  Σ xᵢ = budget,  x ≥ 0

The gains are chosen so that the budget and each active bound have multipliers of size 1.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from pyomo.environ import ConcreteModel, Constraint, Objective, Param, RangeSet, Var, quicksum

from ..case import Case, point
from ..grid import Array


def allocation(n: int) -> ConcreteModel:
    """``budget`` is mutable, and `allocation_optimum` holds at its initial value."""
    best, gain = _solution_and_gain(n)
    m = ConcreteModel()
    m.budget = Param(initialize=float(best.sum()), mutable=True)
    m.x = Var(RangeSet(n), bounds=(0, None), initialize=1.0)
    x = list(m.x.values())
    cost = 0.25 * quicksum(t**4 for t in x) + 0.5 * quicksum((b - a) ** 2 for a, b in pairwise(x))
    m.objective = Objective(expr=cost - quicksum(g * t for g, t in zip(gain.tolist(), x, strict=True)))
    m.spend = Constraint(expr=quicksum(x) == m.budget)
    return m


def allocation_optimum(n: int) -> float:
    x, gain = _solution_and_gain(n)
    return float(np.sum(x**4) / 4 + np.sum(np.diff(x) ** 2) / 2 - gain @ x)


def _solution_and_gain(n: int) -> tuple[Array, Array]:
    wave = np.sin(0.3 * np.arange(n))
    x = np.where(wave > -0.5, 1 + wave, 0.0)
    return x, x**3 - np.diff(np.pad(x, 1, mode="edge"), 2) + 1 - (x == 0)


CASES = (
    Case(
        "allocation",
        partial(allocation, 200),
        "manufactured",
        "analytic",
        allocation_optimum(200),
        (point(_solution_and_gain(200)[0]),),
    ),
)
