"""The models that are timed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from math import isqrt
from typing import Any

import numpy as np
import pyomo.environ as pyo

from models import CASES, grid
from models.applied.kinetics import kinetics
from models.applied.oscillator import oscillator
from models.applied.power_flow import power_flow
from models.complementarity.free_boundary import obstacle, obstacle_solution
from models.scalable.allocation import allocation
from models.scalable.control import bryson_denham, heating, pendulum
from models.scalable.cops import bearing, torsion
from models.scalable.luksan_vlcek import chained_broyden, chained_rosenbrock

Builder = Callable[[int], Any]
"""Gives a model with about this many variables."""


@dataclass(frozen=True)
class Workload:
    name: str
    group: str
    build: Builder
    size: int | None = None
    """None if it cannot be chosen."""
    as_nlp: Builder | None = None
    """For a complementarity problem, an equivalent model that an NLP solver accepts."""


def obstacle_program(n: int) -> Any:
    """The bound-constrained convex QP whose optimality conditions are `obstacle(n)`."""
    shape = obstacle_solution(n)
    force = (grid.stencil(shape) + 50 * np.sign(shape) * (np.abs(shape) == 1) / (n + 1) ** 2).tolist()
    m = pyo.ConcreteModel()
    m.side = pyo.RangeSet(0, n - 1)
    m.u = pyo.Var(m.side, m.side, initialize=0.0, bounds=(-1, 1))
    rows = [[m.u[i, j] for j in range(n)] for i in range(n)]
    lines = [*rows, *zip(*rows, strict=True)]
    energy = pyo.quicksum((b - a) ** 2 for line in lines for a, b in pairwise([0, *line, 0]))
    m.objective = pyo.Objective(expr=energy / 2 - pyo.quicksum(force[i][j] * u for (i, j), u in m.u.items()))
    return m


def _catalogued(name: str) -> Workload:
    return Workload(name, "small", lambda size: CASES[name].build())


_WORKLOADS = (
    *map(_catalogued, ("hs071", "hs100", "hs104", "hs117")),
    Workload("short_pendulum", "small", lambda size: pendulum(33)),
    Workload("short_rosenbrock", "small", lambda size: chained_rosenbrock(100)),
    Workload("pendulum", "large", lambda size: pendulum(-(-size // 3)), 60_000),
    Workload("broyden", "large", lambda size: chained_broyden(size | 1), 30_000),
    Workload("torsion", "large", lambda size: torsion(isqrt(size)), 40_000),
    Workload("heating", "large", lambda size: heating(isqrt(size // 2)), 33_800),
    Workload("allocation", "large", allocation, 40_000),
    Workload(
        "obstacle",
        "large",
        lambda size: obstacle(isqrt(size)),
        40_000,
        lambda size: obstacle_program(isqrt(size)),
    ),
    Workload("power_flow", "applied", lambda size: power_flow(max(5, round(size / 8.2))), 16_400),
    Workload("kinetics", "applied", lambda size: kinetics(max(2, size // 490)), 19_600),
    Workload("oscillator", "extra", lambda size: oscillator(-(-size // 3)), 30_000),
    Workload("bryson_denham", "extra", lambda size: bryson_denham(10 * -(-size // 120)), 30_000),
    Workload("bearing", "extra", lambda size: bearing(isqrt(size)), 40_000),
    Workload("rosenbrock", "extra", chained_rosenbrock, 50_000),
)
WORKLOADS = {workload.name: workload for workload in _WORKLOADS}
