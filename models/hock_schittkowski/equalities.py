"""Problems with equality constraints and free variables."""

from math import pi, sqrt

from pyomo.environ import ConcreteModel, cos, log, sin

from ..notation import minimise, variables
from .entry import entry


def hs006() -> ConcreteModel:
    m, (x1, x2) = variables([-1.2, 1])
    return minimise(m, (1 - x1) ** 2, 10 * (x2 - x1**2) == 0)


def hs007() -> ConcreteModel:
    m, (x1, x2) = variables([2, 2])
    return minimise(m, log(1 + x1**2) - x2, (1 + x1**2) ** 2 + x2**2 == 4)


def hs008() -> ConcreteModel:
    """A square system with a constant objective."""
    m, (x1, x2) = variables([2, 1])
    return minimise(m, -1, x1**2 + x2**2 == 25, x1 * x2 == 9)


def hs009() -> ConcreteModel:
    m, (x1, x2) = variables([0, 0])
    return minimise(m, sin(pi * x1 / 12) * cos(pi * x2 / 16), 4 * x1 - 3 * x2 == 0)


def hs026() -> ConcreteModel:
    m, (x1, x2, x3) = variables([-2.6, 2, 2])
    return minimise(m, (x1 - x2) ** 2 + (x2 - x3) ** 4, (1 + x2**2) * x1 + x3**4 == 3)


def hs027() -> ConcreteModel:
    m, (x1, x2, x3) = variables([2, 2, 2])
    return minimise(m, 0.01 * (x1 - 1) ** 2 + (x2 - x1**2) ** 2, x1 + x3**2 == -1)


def hs028() -> ConcreteModel:
    m, (x1, x2, x3) = variables([-4, 1, 1])
    return minimise(m, (x1 + x2) ** 2 + (x2 + x3) ** 2, x1 + 2 * x2 + 3 * x3 == 1)


def hs039() -> ConcreteModel:
    m, (x1, x2, x3, x4) = variables([2] * 4)
    return minimise(m, -x1, x2 - x1**3 - x3**2 == 0, x1**2 - x2 - x4**2 == 0)


def hs040() -> ConcreteModel:
    m, (x1, x2, x3, x4) = variables([0.8] * 4)
    return minimise(m, -x1 * x2 * x3 * x4, x1**3 + x2**2 == 1, x1**2 * x4 - x3 == 0, x4**2 - x2 == 0)


def hs042() -> ConcreteModel:
    m, (x1, x2, x3, x4) = variables([1] * 4)
    return minimise(
        m, (x1 - 1) ** 2 + (x2 - 2) ** 2 + (x3 - 3) ** 2 + (x4 - 4) ** 2, x1 == 2, x3**2 + x4**2 == 2
    )


def hs046() -> ConcreteModel:
    m, (x1, x2, x3, x4, x5) = variables([sqrt(2) / 2, 1.75, 0.5, 2, 2])
    return minimise(
        m,
        (x1 - x2) ** 2 + (x3 - 1) ** 2 + (x4 - 1) ** 4 + (x5 - 1) ** 6,
        x1**2 * x4 + sin(x4 - x5) == 1,
        x2 + x3**4 * x4**2 == 2,
    )


def hs061() -> ConcreteModel:
    """The Jacobian has rank one at the start."""
    m, (x1, x2, x3) = variables([0, 0, 0])
    return minimise(
        m,
        4 * x1**2 + 2 * x2**2 + 2 * x3**2 - 33 * x1 + 16 * x2 - 24 * x3,
        3 * x1 - 2 * x2**2 == 7,
        4 * x1 - x3**2 == 11,
    )


def hs077() -> ConcreteModel:
    m, (x1, x2, x3, x4, x5) = variables([2] * 5)
    return minimise(
        m,
        (x1 - 1) ** 2 + (x1 - x2) ** 2 + (x3 - 1) ** 2 + (x4 - 1) ** 4 + (x5 - 1) ** 6,
        x1**2 * x4 + sin(x4 - x5) == 2 * sqrt(2),
        x2 + x3**4 * x4**2 == 8 + sqrt(2),
    )


def hs078() -> ConcreteModel:
    m, (x1, x2, x3, x4, x5) = variables([-2, 1.5, 2, -1, -1])
    return minimise(
        m,
        x1 * x2 * x3 * x4 * x5,
        x1**2 + x2**2 + x3**2 + x4**2 + x5**2 == 10,
        x2 * x3 - 5 * x4 * x5 == 0,
        x1**3 + x2**3 == -1,
    )


CASES = (
    entry(hs006, 0, [1, 1]),
    entry(hs007, -sqrt(3), [0, sqrt(3)]),
    entry(hs008, -1),
    entry(hs009, -0.5),
    entry(hs026, 0),
    entry(hs027, 0.04, [-1, 1, 0]),
    entry(hs028, 0, [0.5, -0.5, 0.5]),
    entry(hs039, -1, [1, 1, 0, 0]),
    entry(hs040, -0.25),
    entry(hs042, 28 - 10 * sqrt(2), [2, 2, 0.6 * sqrt(2), 0.8 * sqrt(2)]),
    entry(hs046, 0),
    entry(hs061, -143.6461422, precision=1e-9),
    entry(hs077, 0.24150513, precision=1e-8),
    entry(hs078, -2.91970041, precision=1e-8),
)
