"""Other starting points, the same in every run."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.problem.model import Problem

# The distance to a solution is unknown, so the starts try several decades.
_SPREADS = (1.0, 10.0, 0.1, 100.0)


def restarts(problem: Problem) -> Iterator[Vector]:
    """Random points within the bounds, spread in turn by the size of the user's start and by the size 1."""
    random = np.random.default_rng(0)
    start, lower, upper = problem.clip(problem.start), problem.lower, problem.upper
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    corner = np.where(has_lower, lower, np.where(has_upper, upper, 0.0))
    for spread in cycle(_SPREADS):
        for size in np.maximum(1.0, np.abs(start - corner)), np.ones(problem.n):
            share = random.uniform(0.0, 1.0, problem.n)
            share = np.where(has_lower, share, np.where(has_upper, -share, 2 * share - 1))
            yield corner + share * np.minimum(spread * size, upper - lower)
