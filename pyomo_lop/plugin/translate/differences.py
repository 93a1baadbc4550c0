"""Derivatives of the user's Python functions by central differences."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_lop.arrays import EPSILON, Vector, all_finite, largest

Function = Callable[[Vector], Vector]
"""Gives NaN where it is undefined."""

# These steps balance truncation against the error of exact values, and of values that are differences.
EXACT, DIFFERENCED = EPSILON ** (1 / 3), EPSILON ** (1 / 4)
# A function that bends this much within a step has a shorter scale than its argument suggests.
_BENT = 1e-4
_SHRINKAGE, _MOST_STEPS = 30.0, 6


def differences(function: Function, x: Vector, share: float = EXACT) -> Vector:
    """The Jacobian, as a dense matrix. `share` is the first step, relative to the argument or to 1."""
    centre = function(x)
    if not all_finite(centre):
        return np.full((centre.size, x.size), np.nan)
    return np.column_stack([_partial(function, x, j, centre, share) for j in range(x.size)])


def _partial(function: Function, x: Vector, j: int, centre: Vector, share: float) -> Vector:
    """The step shrinks for as long as the function bends within it and the estimates draw closer."""

    def change(step: float) -> Vector:
        moved = x.copy()
        moved[j] += step
        return function(moved) - centre

    step = share * max(abs(x[j]), 1.0)
    noise = 10 * share**3 * largest(centre) if share == EXACT else share**2.5 * largest(centre)
    best, last_gap = np.full(centre.size, np.nan), np.inf
    for _ in range(_MOST_STEPS):
        step = (x[j] + step) - x[j]
        estimate, bend = _estimate(change, step)
        if all_finite(best):
            gap = largest(estimate - best)
            if not noise / step < gap < last_gap:
                break
            last_gap = gap
        best = estimate
        if bend <= max(_BENT * step * largest(estimate), noise):
            break
        step /= _SHRINKAGE
    return best


def _estimate(change: Callable[[float], Vector], step: float) -> tuple[Vector, float]:
    """The slope and the size of the second difference. At the edge of the domain both are one-sided."""
    ahead, behind = change(step), change(-step)
    if all_finite(ahead) == all_finite(behind):
        return (ahead - behind) / (2 * step), largest(ahead + behind)
    near, step = (ahead, step) if all_finite(ahead) else (behind, -step)
    far = change(2 * step)
    return (4 * near - far) / (2 * step), largest(far - 2 * near)
