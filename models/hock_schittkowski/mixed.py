"""Problems with ranges, or with equalities beside inequalities or bounds."""

from pyomo.environ import ConcreteModel, exp, inequality, log, sin, sqrt

from ..notation import minimise, variables
from .entry import entry


def hs014() -> ConcreteModel:
    m, (x1, x2) = variables([2, 2])
    return minimise(m, (x1 - 2) ** 2 + (x2 - 1) ** 2, x1 - 2 * x2 == -1, x1**2 / 4 + x2**2 <= 1)


def hs032() -> ConcreteModel:
    m, (x1, x2, x3) = variables([0.1, 0.7, 0.2], lower=0)
    return minimise(
        m, (x1 + 3 * x2 + x3) ** 2 + 4 * (x1 - x2) ** 2, 6 * x2 + 4 * x3 - x1**3 >= 3, x1 + x2 + x3 == 1
    )


def hs037() -> ConcreteModel:
    m, (x1, x2, x3) = variables([10] * 3, lower=0, upper=42)
    return minimise(m, -x1 * x2 * x3, inequality(0, x1 + 2 * x2 + 2 * x3, 72))


def hs041() -> ConcreteModel:
    m, (x1, x2, x3, x4) = variables([2] * 4, lower=0, upper=[1, 1, 1, 2])
    return minimise(m, 2 - x1 * x2 * x3, x1 + 2 * x2 + 2 * x3 - x4 == 0)


def hs053() -> ConcreteModel:
    m, (x1, x2, x3, x4, x5) = variables([2] * 5, lower=-10, upper=10)
    return minimise(
        m,
        (x1 - x2) ** 2 + (x2 + x3 - 2) ** 2 + (x4 - 1) ** 2 + (x5 - 1) ** 2,
        x1 + 3 * x2 == 0,
        x3 + x4 - 2 * x5 == 0,
        x2 - x5 == 0,
    )


def hs062() -> ConcreteModel:
    m, (x1, x2, x3) = variables([0.7, 0.2, 0.1], lower=0, upper=1)
    first = log((x1 + x2 + x3 + 0.03) / (0.09 * x1 + x2 + x3 + 0.03))
    second = log((x2 + x3 + 0.03) / (0.07 * x2 + x3 + 0.03))
    third = log((x3 + 0.03) / (0.13 * x3 + 0.03))
    return minimise(m, -32.174 * (255 * first + 280 * second + 290 * third), x1 + x2 + x3 == 1)


def hs063() -> ConcreteModel:
    m, (x1, x2, x3) = variables([2, 2, 2], lower=0)
    return minimise(
        m,
        1000 - x1**2 - 2 * x2**2 - x3**2 - x1 * x2 - x1 * x3,
        8 * x1 + 14 * x2 + 7 * x3 == 56,
        x1**2 + x2**2 + x3**2 == 25,
    )


def hs071() -> ConcreteModel:
    m, (x1, x2, x3, x4) = variables([1, 5, 5, 1], lower=1, upper=5)
    return minimise(
        m, x1 * x4 * (x1 + x2 + x3) + x3, x1 * x2 * x3 * x4 >= 25, x1**2 + x2**2 + x3**2 + x4**2 == 40
    )


def hs073() -> ConcreteModel:
    """A cattle feed with a chance constraint."""
    m, (x1, x2, x3, x4) = variables([1] * 4, lower=0)
    deviation = sqrt(0.28 * x1**2 + 0.19 * x2**2 + 20.5 * x3**2 + 0.62 * x4**2)
    return minimise(
        m,
        24.55 * x1 + 26.75 * x2 + 39 * x3 + 40.5 * x4,
        2.3 * x1 + 5.6 * x2 + 11.1 * x3 + 1.3 * x4 >= 5,
        12 * x1 + 11.9 * x2 + 41.8 * x3 + 52.1 * x4 - 1.645 * deviation >= 21,
        x1 + x2 + x3 + x4 == 1,
    )


def hs074() -> ConcreteModel:
    m, (x1, x2, x3, x4) = variables([0] * 4, lower=[0, 0, -0.55, -0.55], upper=[1200, 1200, 0.55, 0.55])
    return minimise(
        m,
        3 * x1 + 1e-6 * x1**3 + 2 * x2 + 2e-6 / 3 * x2**3,
        inequality(-0.55, x4 - x3, 0.55),
        1000 * sin(-x3 - 0.25) + 1000 * sin(-x4 - 0.25) + 894.8 - x1 == 0,
        1000 * sin(x3 - 0.25) + 1000 * sin(x3 - x4 - 0.25) + 894.8 - x2 == 0,
        1000 * sin(x4 - 0.25) + 1000 * sin(x4 - x3 - 0.25) + 1294.8 == 0,
    )


def hs080() -> ConcreteModel:
    m, (x1, x2, x3, x4, x5) = variables(
        [-2, 2, 2, -1, -1], lower=[-2.3] * 2 + [-3.2] * 3, upper=[2.3] * 2 + [3.2] * 3
    )
    return minimise(
        m,
        exp(x1 * x2 * x3 * x4 * x5),
        x1**2 + x2**2 + x3**2 + x4**2 + x5**2 == 10,
        x2 * x3 - 5 * x4 * x5 == 0,
        x1**3 + x2**3 == -1,
    )


def hs083() -> ConcreteModel:
    m, (x1, x2, x3, x4, x5) = variables(
        [78, 33, 27, 27, 27], lower=[78, 33, 27, 27, 27], upper=[102, 45, 45, 45, 45]
    )
    return minimise(
        m,
        5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141,
        inequality(0, 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5, 92),
        inequality(90, 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2, 110),
        inequality(20, 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4, 25),
    )


def hs104() -> ConcreteModel:
    """A reactor design."""
    m, (x1, x2, x3, x4, x5, x6, x7, x8) = variables([6, 3, 0.4, 0.2, 6, 6, 1, 0.5], lower=0.1, upper=10)
    cost = 0.4 * x1**0.67 * x7**-0.67 + 0.4 * x2**0.67 * x8**-0.67 + 10 - x1 - x2
    return minimise(
        m,
        cost,
        0.0588 * x5 * x7 + 0.1 * x1 <= 1,
        0.0588 * x6 * x8 + 0.1 * x1 + 0.1 * x2 <= 1,
        4 * x3 / x5 + 2 * x3**-0.71 / x5 + 0.0588 * x3**-1.3 * x7 <= 1,
        4 * x4 / x6 + 2 * x4**-0.71 / x6 + 0.0588 * x4**-1.3 * x8 <= 1,
        inequality(1, cost, 4.2),
    )


CASES = (
    entry(hs014, 9 - 2.875 * sqrt(7), [(sqrt(7) - 1) / 2, (sqrt(7) + 1) / 4]),
    entry(hs032, 1, [0, 0, 1]),
    entry(hs037, -3456, [24, 12, 12]),
    entry(hs041, 52 / 27, [2 / 3, 1 / 3, 1 / 3, 2]),
    entry(hs053, 176 / 43, [-33 / 43, 11 / 43, 27 / 43, -5 / 43, 11 / 43]),
    entry(hs062, -26272.51448, precision=1e-9),
    entry(hs063, 961.7151721, precision=1e-9),
    entry(hs071, 17.0140173, [1, 4.7429996, 3.8211500, 1.3794083], precision=1e-7),
    entry(hs073, 29.894378, precision=1e-7),
    entry(hs074, 5126.4981, precision=1e-8),
    entry(hs080, 0.0539498478, precision=1e-9),
    entry(hs083, -30665.53867, precision=1e-9),
    entry(hs104, 3.9511634396, precision=1e-9),
)
