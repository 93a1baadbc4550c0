"""A problem with a variable for each long sum inside its nonlinear terms.

The Hessian of φ(s(x)) holds the dense φ″·∇s∇sᵀ. That of φ(t), with the row s(x) − t = 0, does not.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from pyomo_lop.arrays import Mask, Vector, padded
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Functions, Names, Problem
from pyomo_lop.problem.start import BOUND_PUSH, push_inside


class Sums(Protocol):
    count: int
    functions: Functions
    """Those of (x, t): the original's rows, and then one for each sum."""
    linear_rows: Mask
    names: Names

    def values(self, x: Vector) -> Vector: ...


def with_sum_variables(original: Problem, sums: Sums, is_warm: bool) -> Problem:
    y, z = original.start_duals, original.start_bound_duals
    # On the bounds a sum is often 0, where its function is undefined.
    inside = push_inside(original.start, original.lower, original.upper, 0.0 if is_warm else BOUND_PUSH)
    start = np.concatenate((original.start, sums.values(inside)))
    return replace(
        original.enlarged(sums.functions, start, sums.linear_rows),
        has_hessian=True,
        start_duals=None if y is None else _multipliers(sums, start, y),
        start_bound_duals=None if z is None else padded(z, sums.count, 0.0),
        names=sums.names,
        long_sums=None,
    )


def _multipliers(sums: Sums, point: Vector, y: Vector) -> Vector:
    """y extended so that the Lagrangian is stationary in t."""
    y, added = padded(y, sums.count, 0.0), slice(-sums.count, None)
    with suppress(EvaluationError):
        gradient, jacobian = sums.functions.derivatives(point)
        # Each pass carries the weights one level further into sums within sums.
        for _ in range(sums.count):
            weights = y[added] - (gradient - jacobian.transpose_dot(y))[added]
            if np.allclose(weights, y[added], atol=0.0):
                break
            y[added] = weights
    return y
