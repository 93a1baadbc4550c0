"""The catalogue entry of a Hock–Schittkowski problem."""

from collections.abc import Callable, Sequence

import pyomo.environ as pyo

from ..case import Case, point


def entry(
    build: Callable[[], pyo.ConcreteModel],
    objective: float,
    *minimisers: Sequence[float],
    precision: float = 0.0,
    tolerance: float = Case.tolerance,
) -> Case:
    source = f"Hock and Schittkowski, problem {int(build.__name__.removeprefix('hs'))}"
    solutions = tuple(map(point, minimisers))
    return Case(build.__name__, build, source, "published", objective, solutions, precision, tolerance)
