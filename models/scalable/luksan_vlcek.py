"""Chained problems from Lukšan and Vlček's report 767 (1999), numbered as there.

All are nonconvex: the known answer is the local minimum that the published start leads to.
"""

from functools import partial
from typing import Any

from pyomo.environ import ConcreteModel, Constraint, Objective, RangeSet, Var, exp, quicksum, sin

from ..case import Case

ROSENBROCK_OPTIMUM = 6.2324586324
"""For every n ≥ 20. The global minimum is 0, at x = 1."""
BROYDEN_OPTIMA = {49_999: 3.14423e6}
"""By n, to six digits, from Table 2.4 of Tian's thesis."""


def chained_rosenbrock(n: int) -> ConcreteModel:
    """Problem 5.1: n variables and n - 2 trigonometric-exponential equalities."""
    m = ConcreteModel()
    m.x = x = Var(RangeSet(n), initialize=lambda m, i: -1.2 if i % 2 else 1.0)

    def link(m: ConcreteModel, k: int) -> Any:
        a, b, c = x[k], x[k + 1], x[k + 2]
        return 3 * b**3 + 2 * c + sin(b - c) * sin(b + c) + 4 * b - a * exp(a - b) == 8

    m.objective = Objective(
        expr=quicksum(100 * (x[i] ** 2 - x[i + 1]) ** 2 + (x[i] - 1) ** 2 for i in range(1, n))
    )
    m.link = Constraint(RangeSet(n - 2), rule=link)
    return m


def chained_broyden(n: int) -> ConcreteModel:
    """Problem 5.6 with inequalities (LUKVLI6): a banded objective and (n - 1) / 2 constraints, for odd n."""
    if n % 2 == 0:
        raise ValueError(f"n must be odd, not {n}")
    m = ConcreteModel()
    m.x = x = Var(RangeSet(n), initialize=3.0)

    def residual(i: int) -> Any:
        band = sum(x[j] * (1 + x[j]) for j in range(max(1, i - 5), min(n, i + 1) + 1))
        return (2 + 5 * x[i] ** 2) * x[i] + 1 + band

    def link(m: ConcreteModel, k: int) -> Any:
        a, b, c = x[2 * k - 1], x[2 * k], x[2 * k + 1]
        return 4 * b - (a - c) * exp(a - b - c) >= 3

    m.objective = Objective(expr=quicksum(abs(residual(i)) ** (7 / 3) for i in range(1, n + 1)))
    m.link = Constraint(RangeSet(n // 2), rule=link)
    return m


CASES = (
    Case(
        "chained_rosenbrock",
        partial(chained_rosenbrock, 100),
        "Lukšan and Vlček, problem 5.1",
        "published",
        ROSENBROCK_OPTIMUM,
        precision=1e-10,
    ),
    Case(
        "chained_broyden",
        partial(chained_broyden, 99),
        "Lukšan and Vlček, problem 5.6",
        "computed",
        6037.653247,
        precision=1e-9,
    ),
)
