"""Colville's first problem: min eᵀx + xᵀCx + Σ dⱼxⱼ³ subject to Ax ≥ b, x ≥ 0.

Its data serve HS86, the dual HS117, and the complementarity form of its KKT conditions.
"""

from collections.abc import Sequence
from typing import Any

from .notation import dot

E = (-15, -27, -36, -18, -12)
D = (4, 8, 10, 6, 2)
C = (
    (30, -20, -10, 32, -10),
    (-20, 39, -6, -31, 32),
    (-10, -6, 10, -6, -10),
    (32, -31, -6, 39, -20),
    (-10, 32, -10, -20, 30),
)
A: tuple[tuple[float, ...], ...] = (
    (-16, 2, 0, 1, 0),
    (0, -2, 0, 0.4, 2),
    (-3.5, 0, 2, 0, 0),
    (0, -2, 0, -4, -1),
    (0, -9, -2, 1, -2.8),
    (2, 0, -4, 0, 0),
    (-1, -1, -1, -1, -1),
    (-1, -2, -3, -2, -1),
    (1, 2, 3, 4, 5),
    (1, 1, 1, 1, 1),
)
B = (-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1)

OPTIMUM = -32.34867897
MINIMISER = (0.3, 0.33346761, 0.4, 0.42831010, 0.22396487)


def lagrangian_gradient(x: Sequence[Any], y: Sequence[Any]) -> list[Any]:
    """e + 2Cx + 3 d∘x² - Aᵀy, for multipliers y of Ax ≥ b."""
    return [E[j] + 2 * dot(C[j], x) + 3 * D[j] * x[j] ** 2 - dot([row[j] for row in A], y) for j in range(5)]
