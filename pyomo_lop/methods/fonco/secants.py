"""Curvature along a face, learnt from past gradients: limited-memory BFGS on projected pairs."""

from __future__ import annotations

from collections import deque

import numpy as np

from pyomo_lop.arrays import Vector, dot, norm
from pyomo_lop.methods.fonco.face import Face
from pyomo_lop.methods.fonco.model import Point

# A move that was mostly across the face says little about the curvature along it.
_LEAST_TANGENTIAL_SHARE = 0.1
# A pair without positive curvature would make the matrix indefinite.
_LEAST_COSINE = 1e-10


class Secants:
    def __init__(self, memory: int) -> None:
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=memory)

    def record(self, old: Point, new: Point, y: Vector) -> None:
        if new is not old:
            self._pairs.append((new.x - old.x, new.lagrangian_gradient(y) - old.lagrangian_gradient(y)))

    def direction(self, face: Face) -> Vector:
        """The quasi-Newton step along the face; zero while no curvature is known."""
        pairs = self._projected_pairs(face)
        if not pairs:
            return np.zeros(face.point.x.size)
        direction, weights = -face.projected_gradient, []
        for move, change in reversed(pairs):
            weights.append(dot(move, direction) / dot(move, change))
            direction -= weights[-1] * change
        move, change = pairs[-1]
        direction *= dot(move, change) / dot(change, change)
        for (move, change), weight in zip(pairs, reversed(weights), strict=True):
            direction += (weight - dot(change, direction) / dot(move, change)) * move
        return direction

    def _projected_pairs(self, face: Face) -> list[tuple[Vector, Vector]]:
        pairs = []
        for whole_move, whole_change in self._pairs:
            move = face.project(whole_move)
            length = norm(move)
            if length >= _LEAST_TANGENTIAL_SHARE * norm(whole_move):
                change = face.project(whole_change)
                if dot(move, change) > _LEAST_COSINE * length * norm(change):
                    pairs.append((move, change))
        return pairs
