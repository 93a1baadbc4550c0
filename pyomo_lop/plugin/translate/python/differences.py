"""Derivatives of the user's Python functions by central differences."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from pyomo_lop.arrays import EPSILON, Vector, all_finite, largest

Function = Callable[[Vector], Vector]
"""Gives NaN where it is undefined."""

# These shares of a function's scale balance truncation against rounding, for first and second derivatives.
_STEP, _SECOND_STEP = EPSILON ** (1 / 3), EPSILON ** (1 / 4)
# A function that bends this much within a step may have a shorter scale than its argument suggests.
_BENT = 1e-4
# Together they reach scales seven decades below the argument's.
_SHRINKAGE, _MOST_STEPS = 30.0, 6


def differences(function: Function, x: Vector) -> tuple[Vector, Vector]:
    """The Jacobian, as a dense matrix, and the step that suited each argument."""
    centre = function(x)
    if not all_finite(centre):
        return np.full((centre.size, x.size), np.nan), np.ones(x.size)
    columns, steps = zip(*(_partial(function, x, j, centre) for j in range(x.size)), strict=True)
    return np.array(columns).T, np.array(steps)


def second_differences(function: Function, x: Vector, first_steps: Vector) -> Vector:
    """The Hessian of a function with one value. At the edge of its domain, that of a point just inside."""
    steps = first_steps * (_SECOND_STEP / _STEP)
    moves, centre = np.diag(steps), function(x)[0]
    ahead, behind = (np.array([function(x + side * move)[0] for move in moves]) for side in (1, -1))
    if (inwards := 1.0 * np.isfinite(ahead) - np.isfinite(behind)).any():
        x = x + 2 * inwards * steps
        centre = function(x)[0]
        ahead, behind = (np.array([function(x + side * move)[0] for move in moves]) for side in (1, -1))
    bends = ahead + behind - 2 * centre
    hessian = np.diag(bends)
    for i, j in combinations(range(x.size), 2):
        both = function(x + moves[i] + moves[j])[0] + function(x - moves[i] - moves[j])[0] - 2 * centre
        hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2
    return hessian / np.outer(steps, steps)


def _partial(function: Function, x: Vector, j: int, centre: Vector) -> tuple[Vector, float]:
    """The step shrinks for as long as the function bends within it and the estimates draw closer."""

    def change(step: float) -> Vector:
        moved = x.copy()
        moved[j] += step
        return function(moved) - centre

    point = float(x[j])
    step, noise = _STEP * max(abs(point), 1.0), 10 * EPSILON * largest(centre)
    tried: list[tuple[Vector, float]] = []
    last_gap = np.inf
    for _ in range(_MOST_STEPS):
        step = (point + step) - point
        estimate, bend = _estimate(change, step)
        if tried and all_finite(tried[-1][0]):
            gap = largest(estimate - tried[-1][0])
            if not gap < last_gap:
                return tried[-2 if last_gap < np.inf else -1]
            if gap <= noise / step + _STEP * bend / step:
                break
            last_gap = gap
        tried.append((estimate, step))
        if bend <= max(_BENT * step * largest(estimate), noise):
            break
        step /= _SHRINKAGE
    return tried[-1]


def _estimate(change: Callable[[float], Vector], step: float) -> tuple[Vector, float]:
    """The slope and the size of the second difference. At the edge of the domain both are one-sided."""
    ahead, behind = change(step), change(-step)
    if all_finite(ahead) == all_finite(behind):
        return (ahead - behind) / (2 * step), largest(ahead + behind)
    near, step = (ahead, step) if all_finite(ahead) else (behind, -step)
    far = change(2 * step)
    return (4 * near - far) / (2 * step), largest(far - 2 * near)
