"""An escape from local minima: a proximal perturbation that is taken away along a path.

With t in (0, 1), replace F by g = (1 − t)·F + t·(H − H₀), and smooth the natural residual by μ = √t·μ₀:

    G = g − ψ(g − (H − low)) + ψ(−g − (high − H)),    ψ(z) = (z + √(z² + 4μ²))/2.

Near t = 1 the problem is strongly monotone, and has one root. For almost every anchor H₀ a smooth curve of
roots leads from there, strictly within the limits, to t = 0 or to infinity. It can turn back in t, which is
how it climbs over the local minima of any residual, so it is followed by arc length in (x, log(t/(1 − t))).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Vector, dot, largest, norm
from pyomo_lop.complementarity.conditions import Point
from pyomo_lop.methods.complementarity.scaled import ScaledConditions, Step, as_iterates
from pyomo_lop.methods.complementarity.semismooth import Finisher
from pyomo_lop.methods.halt import Halt
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.result import Status

# The weight is t/(1 − t), and these are its logarithms.
_FIRST_WEIGHT, _FINISH_WEIGHT, _LAST_WEIGHT = 7.0, -2.0, -40.0
# A corrector that needs many steps started too far from the curve, and one that needs few could go further.
_MOST_STEPS, _MOST_CORRECTIONS, _FEW_CORRECTIONS = 300, 6, 2
# Below the first the curve has a corner. The second keeps the weight from changing over twentyfold a step.
_SHORTEST_ARC, _LONGEST_ARC = 1e-5, 3.0
# A tangent that turns more, or corrections that shrink less, may have jumped to another curve.
_LEAST_COSINE, _CONTRACTION = 0.8, 0.7
# The curve is only a guide, so it is followed loosely.
_ON_CURVE = 1e-3
# From a symmetric anchor the curve forks. From almost every other it does not.
_JITTER = 0.01


class _Place(NamedTuple):
    point: Point
    log_weight: float
    tangent: Vector
    """In x and the log weight, of length 1."""
    corrections: int


@dataclass(frozen=True, eq=False)
class _Curve:
    scaled: ScaledConditions
    anchor: Vector
    size: float
    """Of a typical scaled variable. It is also μ₀."""

    def advance(self, place: _Place, arc: float) -> _Place | None:
        """The place this far along the tangent, unless the curve bends too much on the way."""
        ahead = self.settle(np.append(place.point.x, place.log_weight) + arc * place.tangent, arc / 2)
        if ahead is None:
            return None
        cosine = dot(self._metric(ahead.point) ** 2 * ahead.tangent, place.tangent)
        return (
            ahead._replace(tangent=np.sign(cosine) * ahead.tangent) if abs(cosine) >= _LEAST_COSINE else None
        )

    def settle(self, guess: Vector, reach: float) -> _Place | None:
        """Newton's method at right angles to the curve, as long as its steps contract from within `reach`."""
        conditions, tolerance = self.scaled.conditions, _ON_CURVE * min(1.0, 10 * reach)
        for corrections in range(_MOST_CORRECTIONS):
            point = conditions.differentiable_at(conditions.clip(guess[:-1]))
            if point is None:
                return None
            newton, tangent = self._linearise(point, guess[-1])
            metric = self._metric(point)
            tangent /= norm(metric * tangent)
            step = newton - dot(metric * newton, metric * tangent) * tangent
            length = norm(metric * step)
            if not length <= max(reach, tolerance):
                return None
            if corrections and length <= tolerance:
                return _Place(point, float(guess[-1]), tangent, corrections)
            guess, reach = np.append(point.x, guess[-1]) + step, _CONTRACTION * length
        return None

    def _metric(self, point: Point) -> Vector:
        return np.append(1 / (np.abs(point.x) + self.size * self.scaled.x_unit), 1.0)

    def _linearise(self, point: Point, log_weight: float) -> tuple[Vector, Vector]:
        """The Newton step at a fixed weight, and the tangent along which the weight falls."""
        scaled, t = self.scaled, 1 / (1 + np.exp(-log_weight))
        above, below, f = scaled.sides(point)
        pull, mu = (point.h - self.anchor) / scaled.h_unit, self.size * math.sqrt(t)
        g = (1 - t) * f + t * pull
        low_excess, low_slope, low_by_mu = _smoothed_plus(g - above, mu)
        high_excess, high_slope, high_by_mu = _smoothed_plus(-g - below, mu)
        values = np.minimum(np.maximum(g, -below), above) - low_excess + high_excess
        by_g = 1 - low_slope - high_slope
        by_h = low_slope + high_slope + t * by_g
        by_weight = (1 - t) * (by_g * t * (pull - f) + mu / 2 * (high_by_mu - low_by_mu))
        scaled.system.factorise(point, by_h / scaled.h_unit, (1 - t) * by_g / scaled.f_unit)
        return np.append(scaled.system.solve(-values), 0.0), np.append(scaled.system.solve(by_weight), -1.0)


def iterates(problem: Problem, options: Options) -> Iterator[Iterate]:
    scaled, start = ScaledConditions.opening(problem, options, general=False)
    yield from as_iterates(problem, _steps(scaled, start))


def _steps(scaled: ScaledConditions, start: Point) -> Iterator[Step]:
    off_curve = {"weight": 0.0, "arc": 0.0}
    yield Step(start, off_curve)
    size = max(1.0, norm(start.x / scaled.x_unit) / math.sqrt(start.x.size))
    jitter = _JITTER * size * scaled.h_unit * np.random.default_rng(0).uniform(-1, 1, start.x.size)
    curve, finisher = _Curve(scaled, start.h + jitter, size), Finisher(scaled, start, off_curve)
    first_weight = _FIRST_WEIGHT + math.log1p(largest(start.f / scaled.f_unit) / size)
    if not (place := curve.settle(np.append(start.x, first_weight), math.inf)):
        raise Halt(Status.FAILURE, "the perturbed problem has no root near the start")
    arc = 1.0
    for _ in range(_MOST_STEPS):
        while not (ahead := curve.advance(place, arc)) and arc > _SHORTEST_ARC:
            arc /= 2
        if not ahead or not _LAST_WEIGHT < ahead.log_weight < first_weight + _LONGEST_ARC:
            break
        place = ahead
        yield Step(place.point, {"weight": math.exp(place.log_weight), "arc": arc})
        arc = min(_LONGEST_ARC, arc * (2.0 if place.corrections <= _FEW_CORRECTIONS else 1.1))
        if place.log_weight < _FINISH_WEIGHT:
            yield from finisher.if_settled(place.point)
    yield from finisher.unless_tried(place.point)
    raise Halt(Status.FAILURE, "the path of the perturbed problems leads to no solution")


def _smoothed_plus(z: Vector, mu: float) -> tuple[Vector, Vector, Vector]:
    """ψ(z) − [z]₊, ∂ψ/∂z and ∂ψ/∂μ, without cancellation. All are zero at z = −∞."""
    root = np.hypot(z, 2 * mu)
    excess = 2 * mu * mu / (root + np.abs(z))
    return excess, np.where(z > 0, 1 - excess / root, excess / root), 2 * mu / root
