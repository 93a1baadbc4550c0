"""Other starting points, the same in every run."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count, cycle

import numpy as np

from pyomo_lop.arrays import Vector, norm
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem

# The distance to a solution is unknown, so the starts try several decades.
_SPREADS = (1.0, 10.0, 0.1, 100.0)
# Bounds that lie further apart than this multiple of the start only stand for none.
_WIDEST_BOX = 1e4
# As many evaluations cost a few iterations.
_SAMPLES = 60


def spread_starts(problem: Problem) -> Iterator[Vector]:
    """Each is the least infeasible of some random points: anywhere in a box, or else ever further off."""
    random, start = np.random.default_rng(0), problem.clip(problem.start)
    widths, sizes = problem.upper - problem.lower, np.maximum(1.0, np.abs(start))
    is_boxed = widths <= _WIDEST_BOX * sizes
    lower, widths = np.where(is_boxed, (problem.lower, widths), 0.0)

    def violation(x: Vector) -> float:
        try:
            return norm(problem.violation(problem.functions.values(x)[1]))
        except EvaluationError:
            return np.inf

    for number in count():
        near = start + 0.1 * 2**number * sizes * random.standard_normal(problem.n)
        points = np.where(is_boxed, lower + widths * random.random((_SAMPLES, problem.n)), problem.clip(near))
        yield min(points, key=violation) if is_boxed.any() else near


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
