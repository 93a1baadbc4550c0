"""The certificate of local infeasibility: multipliers which show that no step lowers the violation."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.methods.fonco.model import LinearModel, Point
from pyomo_lop.methods.fonco.search import differentiable_point

# The method's own tolerance.
_TOLERANCE = 1e-4
# First derivatives cannot tell a minimum of the violation from a saddle, whose scale is unknown.
_PROBE_DISTANCES = (1.0, 0.1, 0.01)


def certifies(point: Point, lam: Vector, radii: Vector) -> bool:
    """Whether v − p(λ; 0) is negligible, over a box that a shrunken trust region cannot make small."""
    wide = LinearModel(point, np.maximum(radii, np.maximum(1.0, np.abs(point.x))))
    return wide.decrease_bound(lam, 0.0) <= _TOLERANCE * min(1.0, point.violation)


def less_violated_neighbour(point: Point) -> Point | None:
    """The certificate is of first order, so it holds at a maximum or saddle of the violation too."""
    random, problem = np.random.default_rng(0), point.problem
    for distance in _PROBE_DISTANCES:
        move = distance * np.maximum(1.0, np.abs(point.x)) * random.uniform(-1.0, 1.0, problem.n)
        for x in point.x + move, point.x - move:
            neighbour = differentiable_point(problem, problem.clip(x))
            if neighbour and neighbour.violation < (1 - _TOLERANCE * distance) * point.violation:
                return neighbour
    return None
