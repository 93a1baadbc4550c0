"""Problems with one-sided inequality constraints, with or without bounds."""

from math import sqrt

from pyomo.environ import ConcreteModel, exp, log

from .. import colville
from ..notation import dot, minimise, variables
from .entry import entry


def hs010() -> ConcreteModel:
    m, (x1, x2) = variables([-10, 10])
    return minimise(m, x1 - x2, -3 * x1**2 + 2 * x1 * x2 - x2**2 + 1 >= 0)


def hs011() -> ConcreteModel:
    m, (x1, x2) = variables([4.9, 0.1])
    return minimise(m, (x1 - 5) ** 2 + x2**2 - 25, x2 - x1**2 >= 0)


def hs012() -> ConcreteModel:
    m, (x1, x2) = variables([0, 0])
    return minimise(m, 0.5 * x1**2 + x2**2 - x1 * x2 - 7 * x1 - 7 * x2, 4 * x1**2 + x2**2 <= 25)


def hs013() -> ConcreteModel:
    """The minimiser is a cusp with no multipliers: a violation ε lowers the objective by 2∛ε."""
    m, (x1, x2) = variables([-2, -2], lower=0)
    return minimise(m, (x1 - 2) ** 2 + x2**2, (1 - x1) ** 3 - x2 >= 0)


def hs015() -> ConcreteModel:
    m, (x1, x2) = variables([-2, 1], upper=[0.5, None])
    return minimise(m, 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2, x1 * x2 >= 1, x1 + x2**2 >= 0)


def hs018() -> ConcreteModel:
    m, (x1, x2) = variables([2, 2], lower=[2, 0], upper=50)
    return minimise(m, 0.01 * x1**2 + x2**2, x1 * x2 >= 25, x1**2 + x2**2 >= 25)


def hs021() -> ConcreteModel:
    m, (x1, x2) = variables([-1, -1], lower=[2, -50], upper=50)
    return minimise(m, 0.01 * x1**2 + x2**2 - 100, 10 * x1 - x2 >= 10)


def hs023() -> ConcreteModel:
    m, (x1, x2) = variables([3, 1], lower=-50, upper=50)
    return minimise(
        m,
        x1**2 + x2**2,
        x1 + x2 >= 1,
        x1**2 + x2**2 >= 1,
        9 * x1**2 + x2**2 >= 9,
        x1**2 - x2 >= 0,
        x2**2 - x1 >= 0,
    )


def hs029() -> ConcreteModel:
    m, (x1, x2, x3) = variables([1, 1, 1])
    return minimise(m, -x1 * x2 * x3, x1**2 + 2 * x2**2 + 4 * x3**2 <= 48)


def hs034() -> ConcreteModel:
    m, (x1, x2, x3) = variables([0, 1.05, 2.9], lower=0, upper=[100, 100, 10])
    return minimise(m, -x1, x2 - exp(x1) >= 0, x3 - exp(x2) >= 0)


def hs035() -> ConcreteModel:
    m, (x1, x2, x3) = variables([0.5] * 3, lower=0)
    return minimise(
        m,
        9 - 8 * x1 - 6 * x2 - 4 * x3 + 2 * x1**2 + 2 * x2**2 + x3**2 + 2 * x1 * x2 + 2 * x1 * x3,
        x1 + x2 + 2 * x3 <= 3,
    )


def hs043() -> ConcreteModel:
    """Rosen and Suzuki's problem."""
    m, (x1, x2, x3, x4) = variables([0] * 4)
    return minimise(
        m,
        x1**2 + x2**2 + 2 * x3**2 + x4**2 - 5 * x1 - 5 * x2 - 21 * x3 + 7 * x4,
        x1**2 + x2**2 + x3**2 + x4**2 + x1 - x2 + x3 - x4 <= 8,
        x1**2 + 2 * x2**2 + x3**2 + 2 * x4**2 - x1 - x4 <= 10,
        2 * x1**2 + x2**2 + x3**2 + 2 * x1 - x2 - x4 <= 5,
    )


def hs064() -> ConcreteModel:
    m, (x1, x2, x3) = variables([1, 1, 1], lower=1e-5)
    return minimise(
        m,
        5 * x1 + 50000 / x1 + 20 * x2 + 72000 / x2 + 10 * x3 + 144000 / x3,
        4 / x1 + 32 / x2 + 120 / x3 <= 1,
    )


def hs065() -> ConcreteModel:
    m, (x1, x2, x3) = variables([-5, 5, 0], lower=[-4.5, -4.5, -5], upper=[4.5, 4.5, 5])
    return minimise(m, (x1 - x2) ** 2 + (x1 + x2 - 10) ** 2 / 9 + (x3 - 5) ** 2, x1**2 + x2**2 + x3**2 <= 48)


def hs086() -> ConcreteModel:
    """Colville's first problem."""
    m, x = variables([0, 0, 0, 0, 1], lower=0)
    quadratic = sum(t * dot(row, x) for t, row in zip(x, colville.C, strict=True))
    return minimise(
        m,
        dot(colville.E, x) + quadratic + dot(colville.D, [t**3 for t in x]),
        *(dot(row, x) >= b for row, b in zip(colville.A, colville.B, strict=True)),
    )


def hs100() -> ConcreteModel:
    m, (x1, x2, x3, x4, x5, x6, x7) = variables([1, 2, 0, 4, 0, 1, 1])
    separable = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    return minimise(
        m,
        separable + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7,
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 <= 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 <= 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 <= 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7 <= 0,
    )


def hs117() -> ConcreteModel:
    """The dual of HS86."""
    m, x = variables([0.001] * 6 + [60] + [0.001] * 8, lower=0)
    y, z = x[:10], x[10:]
    quadratic = sum(t * dot(row, z) for t, row in zip(z, colville.C, strict=True))
    return minimise(
        m,
        -dot(colville.B, y) + quadratic + 2 * dot(colville.D, [t**3 for t in z]),
        *(slope >= 0 for slope in colville.lagrangian_gradient(z, y)),
    )


CASES = (
    entry(hs010, -1, [0, 1]),
    entry(hs011, -8.498464223, precision=1e-9),
    entry(hs012, -30, [2, 3]),
    entry(hs013, 1, [1, 0], tolerance=1e-2),
    entry(hs015, 306.5, [0.5, 2]),
    entry(hs018, 5, [sqrt(250), sqrt(2.5)]),
    entry(hs021, -99.96, [2, 0]),
    entry(hs023, 2, [1, 1]),
    entry(hs029, -16 * sqrt(2)),
    entry(hs034, -log(log(10)), [log(log(10)), log(10), 10]),
    entry(hs035, 1 / 9, [4 / 3, 7 / 9, 4 / 9]),
    entry(hs043, -44, [0, 1, 2, -1]),
    entry(hs064, 6299.842428, precision=1e-9),
    entry(hs065, 0.9535288567, precision=1e-9),
    entry(hs086, colville.OPTIMUM, colville.MINIMISER, precision=1e-7),
    entry(hs100, 680.6300573, precision=1e-9),
    entry(hs117, -colville.OPTIMUM, precision=1e-9),
)
