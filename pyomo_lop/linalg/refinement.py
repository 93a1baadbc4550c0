"""Iterative refinement with inexact factors, accelerated as in GMRES.

Plain refinement converges at the rate of the worst direction that the factors get wrong. Regularised factors
get few directions wrong, but those badly. Keeping the corrections' images orthogonal (the generalised
conjugate residual method) removes one such direction a step.
"""

from __future__ import annotations

from collections.abc import Callable

from pyomo_lop.arrays import Vector, dot, largest, norm

Operator = Callable[[Vector], Vector]

# By then a factorisation with pivoting would have been cheaper.
_MOST_CORRECTIONS = 10
# GMRES may pause for one step. Two mean that it has reached the rounding error.
_MOST_IDLE_CORRECTIONS = 2


def refined_solution(
    product: Operator, solve: Operator, rhs: Vector, weights: Vector, wanted: float
) -> tuple[Vector, float]:
    """A solution of product(x) = rhs, and its weighted residual relative to rhs. It stops at `wanted`."""
    size = largest(weights * rhs) or 1.0
    best = x = solve(rhs)
    residual = weights * (rhs - product(x))
    least_error, idle = largest(residual) / size, 0
    searched: list[tuple[Vector, Vector]] = []
    while least_error > wanted and idle < _MOST_IDLE_CORRECTIONS and len(searched) < _MOST_CORRECTIONS:
        correction = solve(residual / weights)
        corrected = x + correction
        remainder = weights * (rhs - product(corrected))
        error = largest(remainder) / size
        idle = 0 if error < least_error / 2 else idle + 1
        if not idle:
            best, least_error = corrected, error
        if error <= wanted:
            break
        image = residual - remainder
        for earlier, earlier_image in searched:
            overlap = dot(earlier_image, image)
            correction, image = correction - overlap * earlier, image - overlap * earlier_image
        if not (length := norm(image)) > 0:
            break
        correction, image = correction / length, image / length
        searched.append((correction, image))
        share = dot(image, residual)
        x, residual = x + share * correction, residual - share * image
    return best, least_error
