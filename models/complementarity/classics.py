"""Standard tests of the form 0 ≤ x ⊥ F(x) ≥ 0."""

from math import sqrt

from pyomo.environ import ConcreteModel

from .. import colville
from ..case import Case, point
from ..notation import complement, dot, variables


def kojima_shindo() -> ConcreteModel:
    """Not monotone. Of its two solutions, one has x₃ = F₃ = 0."""
    m, (x1, x2, x3, x4) = variables([0] * 4)
    return complement(
        m,
        3 * x1**2 + 2 * x1 * x2 + 2 * x2**2 + x3 + 3 * x4 - 6,
        2 * x1**2 + x1 + x2**2 + 10 * x3 + 2 * x4 - 2,
        3 * x1**2 + x1 * x2 + 2 * x2**2 + 2 * x3 + 9 * x4 - 9,
        x1**2 + 3 * x2**2 + 2 * x3 + 3 * x4 - 3,
    )


def josephy() -> ConcreteModel:
    """Differs from Kojima and Shindo's in three numbers, and has one strictly complementary solution."""
    m, (x1, x2, x3, x4) = variables([0] * 4)
    return complement(
        m,
        3 * x1**2 + 2 * x1 * x2 + 2 * x2**2 + x3 + 3 * x4 - 6,
        2 * x1**2 + x1 + x2**2 + 3 * x3 + 2 * x4 - 2,
        3 * x1**2 + x1 * x2 + 2 * x2**2 + 2 * x3 + 3 * x4 - 1,
        x1**2 + 3 * x2**2 + 2 * x3 + 3 * x4 - 3,
    )


def billups() -> ConcreteModel:
    """Starts at a local minimum of the residual over x ≥ 0, so descent alone cannot solve it."""
    m, (x,) = variables([0])
    return complement(m, (x - 1) ** 2 - 1.01)


def munson() -> ConcreteModel:
    """A linear problem whose matrix has a zero on the diagonal."""
    m, (x1, x2, x3) = variables([0] * 3)
    return complement(m, x1 + 2 * x2 + 3 * x3 - 1, x2 - x3 + 1, x1 + x2 + 1)


def murty(n: int = 16) -> ConcreteModel:
    """F = Ux - 1, with U unit upper triangular and twos above the diagonal. The solution is eₙ."""
    m, x = variables([0] * n)
    return complement(m, *(x[i] + 2 * sum(x[i + 1 :]) - 1 for i in range(n)))


def fathi(n: int = 16) -> ConcreteModel:
    """F = UᵀUx - 1 with Murty's U: positive definite but ill conditioned. The solution is e₁."""
    m, x = variables([0] * n)
    matrix = [[4 * min(i, j) + (1 if i == j else 2) for j in range(n)] for i in range(n)]
    return complement(m, *(dot(row, x) - 1 for row in matrix))


def colville_kkt() -> ConcreteModel:
    """The KKT conditions of HS86: five variables, then ten multipliers."""
    m, both = variables([0, 0, 0, 0, 1] + [0] * 10)
    x, y = both[:5], both[5:]
    slacks = (dot(row, x) - b for row, b in zip(colville.A, colville.B, strict=True))
    return complement(m, *colville.lagrangian_gradient(x, y), *slacks)


_SHARED_SOLUTION = point([sqrt(6) / 2, 0, 0, 0.5])

CASES = (
    Case(
        "kojima_shindo",
        kojima_shindo,
        "Kojima and Shindo",
        "analytic",
        solutions=(_SHARED_SOLUTION, point([1, 0, 3, 0])),
    ),
    Case("josephy", josephy, "Josephy", "analytic", solutions=(_SHARED_SOLUTION,)),
    Case("billups", billups, "Billups", "analytic", solutions=(point([1 + sqrt(1.01)]),)),
    Case("munson", munson, "munson1, among Pyomo's examples", "analytic", solutions=(point([1, 0, 0]),)),
    Case("murty", murty, "Murty", "analytic", solutions=(point([0] * 15 + [1]),)),
    Case("fathi", fathi, "Fathi (1979)", "analytic", solutions=(point([1] + [0] * 15),)),
    Case(
        "colville_kkt",
        colville_kkt,
        "Hock and Schittkowski, problem 86",
        "published",
        solutions=(point(colville.MINIMISER),),
        precision=1e-7,
    ),
)
