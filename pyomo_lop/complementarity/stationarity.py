"""Which kind of stationarity the multipliers of an MPEC show (Scheel and Scholtes's kinds).

The kinds differ only at biactive pairs, whose halves both vanish. There each half has a multiplier, signed so
that a negative one says that the objective would fall if that half grew.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_lop.arrays import Vector
from pyomo_lop.verdict.optimality import Assessment, OptimalityTest

# A multiplier below this share of its unit is an interior-point method's zero.
_ZERO = 1e-6


class Biactive(NamedTuple):
    """For each pair. All are zero unless both of its halves vanish."""

    side: NDArray[np.int_]
    """1 at the variable's lower bound, −1 at its upper bound."""
    of_variable: Vector
    of_row: Vector


def biactive_multipliers(test: OptimalityTest, point: Assessment) -> Biactive:
    problem, variables, rows = test.problem, test.problem.pairs.variables, test.problem.pairs.rows
    x, x_unit, row_unit = point.x[variables], test.units.variables[variables], test.units.rows[rows]
    is_lower = x - problem.lower[variables] <= problem.upper[variables] - x
    side = np.where(is_lower, 1, -1) * np.logical_and(*test.halves(point.x))
    side *= problem.lower[variables] < problem.upper[variables]
    gains = np.array([point.z[variables] * x_unit, point.y[rows] * row_unit]) / point.objective_scale
    of_variable, of_row = side * gains * (np.abs(gains) > _ZERO)
    return Biactive(side, of_variable, of_row)


def is_strongly_stationary(test: OptimalityTest, point: Assessment) -> bool:
    _, first, second = biactive_multipliers(test, point)
    return bool((np.minimum(first, second) >= 0).all())


def describe_stationarity(test: OptimalityTest, point: Assessment) -> str:
    _, first, second = biactive_multipliers(test, point)
    products = (first * second)[np.minimum(first, second) < 0]
    if not products.size:
        return "the point is strongly stationary"
    kind = "M-" if not products.any() else "C-" if (products >= 0).all() else "weakly "
    return (
        f"the point is {kind}stationary, and optimal on its branch. At {products.size} of the pairs both "
        "halves vanish, and the multipliers leave open whether another branch is better"
    )
