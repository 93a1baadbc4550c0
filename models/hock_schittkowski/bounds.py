"""Problems whose only constraints are bounds."""

from math import pi, prod, sqrt

from pyomo.environ import ConcreteModel, log, sin

from ..notation import minimise, variables
from .entry import entry


def hs001() -> ConcreteModel:
    m, (x1, x2) = variables([-2, 1], lower=[None, -1.5])
    return minimise(m, 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2)


def hs003() -> ConcreteModel:
    m, (x1, x2) = variables([10, 1], lower=[None, 0])
    return minimise(m, x2 + 1e-5 * (x2 - x1) ** 2)


def hs004() -> ConcreteModel:
    m, (x1, x2) = variables([1.125, 0.125], lower=[1, 0])
    return minimise(m, (x1 + 1) ** 3 / 3 + x2)


def hs005() -> ConcreteModel:
    m, (x1, x2) = variables([0, 0], lower=[-1.5, -3], upper=[4, 3])
    return minimise(m, sin(x1 + x2) + (x1 - x2) ** 2 - 1.5 * x1 + 2.5 * x2 + 1)


def hs038() -> ConcreteModel:
    """Wood's function."""
    m, (x1, x2, x3, x4) = variables([-3, -1, -3, -1], lower=-10, upper=10)
    valleys = 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2 + 90 * (x4 - x3**2) ** 2 + (1 - x3) ** 2
    return minimise(m, valleys + 10.1 * ((x2 - 1) ** 2 + (x4 - 1) ** 2) + 19.8 * (x2 - 1) * (x4 - 1))


def hs045() -> ConcreteModel:
    m, x = variables([2] * 5, lower=0, upper=[1, 2, 3, 4, 5])
    return minimise(m, 2 - prod(x) / 120)


def hs110() -> ConcreteModel:
    """Undefined just outside its bounds."""
    m, x = variables([9] * 10, lower=2.001, upper=9.999)
    return minimise(m, sum(log(t - 2) ** 2 + log(10 - t) ** 2 for t in x) - prod(x) ** 0.2)


CASES = (
    entry(hs001, 0, [1, 1]),
    entry(hs003, 0, [0, 0]),
    entry(hs004, 8 / 3, [1, 0]),
    entry(hs005, -sqrt(3) / 2 - pi / 3, [0.5 - pi / 3, -0.5 - pi / 3]),
    entry(hs038, 0, [1] * 4),
    entry(hs045, 1, [1, 2, 3, 4, 5]),
    entry(hs110, -45.77847, precision=1e-7),
)
