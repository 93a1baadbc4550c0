"""Small programs that are known to trouble interior-point methods, and an infeasible one."""

from math import sqrt

from pyomo.environ import ConcreteModel, Constraint, Objective, Var

from .case import Case, point
from .hock_schittkowski.equalities import hs042
from .notation import minimise, variables


def waechter_biegler() -> ConcreteModel:
    """Steps that satisfy the linearised equalities and keep x₂, x₃ > 0 stall at an infeasible point."""
    m, (x1, x2, x3) = variables([-2, 1, 1], lower=[None, 0, 0])
    return minimise(m, x1, x1**2 - x2 == 1, x1 - x3 == 0.5)


def hs042_nonnegative() -> ConcreteModel:
    """HS42 with x ≥ 0, on which an ℓ₂ penalty method without corrected steps converges only linearly."""
    m = hs042()
    m.x.setlb(0)
    return m


def vanishing_truss() -> ConcreteModel:
    """Two bars, each with a stress limit that vanishes when its area is zero.

    The last constraint cuts off the isolated feasible point 0. The corner (0, 5√2) is weakly
    stationary, but is no local minimum.
    """
    m, (x1, x2) = variables([6, 6], lower=0)
    return minimise(
        m, 4 * x1 + 2 * x2, (x1 + x2 - 5 * sqrt(2)) * x1 >= 0, (x1 + x2 - 5) * x2 >= 0, x1 + x2 >= 3
    )


def disc_and_half_plane() -> ConcreteModel:
    """Infeasible: x + y ≤ √2 on the disc. The other two constraints have no part in the conflict."""
    m = ConcreteModel()
    m.x = Var(initialize=0.0)
    m.y = Var(initialize=0.0)
    m.z = Var(initialize=1.0, bounds=(0, None))
    m.objective = Objective(expr=(m.x - 1) ** 2 + m.y**2 + m.z)
    m.disc = Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.half_plane = Constraint(expr=m.x + m.y >= 3)
    m.height = Constraint(expr=m.z == m.x**2 + 1)
    m.ceiling = Constraint(expr=m.y + m.z <= 20)
    return m


CASES = (
    Case(
        "waechter_biegler",
        waechter_biegler,
        "Chen and Goldfarb, Example 1",
        "analytic",
        1,
        (point([1, 0, 0.5]),),
    ),
    Case(
        "hs042_nonnegative",
        hs042_nonnegative,
        "Chen and Goldfarb, Example 2",
        "analytic",
        28 - 10 * sqrt(2),
        (point([2, 2, 0.6 * sqrt(2), 0.8 * sqrt(2)]),),
    ),
    Case("vanishing_truss", vanishing_truss, "Hoheisel's academic example", "analytic", 10, (point([0, 5]),)),
)
INFEASIBLE = (
    Case(
        "disc_and_half_plane",
        disc_and_half_plane,
        "manufactured",
        "analytic",
        conflict=("disc", "half_plane"),
    ),
)
