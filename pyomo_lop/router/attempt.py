"""One attempt: a method, the wrappers that every method gets, and the driver."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.driver import Driver, GiveUp
from pyomo_lop.methods.equations import is_system_of_equations
from pyomo_lop.methods.registry import Iterates
from pyomo_lop.options import Options
from pyomo_lop.presolve.fixed import WithoutFixedVariables
from pyomo_lop.presolve.singletons import WithSingletonsAsBounds
from pyomo_lop.problem.definitions import with_definitions
from pyomo_lop.problem.model import Iterate, Problem, ScaleFactors
from pyomo_lop.problem.scaling import Scaled
from pyomo_lop.result import Attempt

# A strong barrier could draw the iterates back up to the saddle point that they have just left.
_RESUMED_BARRIER = 1e-4


def attempt(
    driver: Driver,
    label: str,
    method: Iterates,
    options: Options | None = None,
    start: Vector | None = None,
    give_up: GiveUp | None = None,
    scaling: ScaleFactors | None = None,
) -> Attempt:
    """Run one method, by default with the user's options and from the user's start."""
    chosen = options or driver.options
    problem = driver.problem if start is None else replace(driver.problem, start=start)
    if scaling:
        problem = replace(problem, user_scaling=scaling)

    def resume(lower: Vector) -> Iterator[Iterate]:
        cold = replace(chosen, warmstart=False).overriding(
            mu_init=_RESUMED_BARRIER, bound_push=_RESUMED_BARRIER
        )
        return _prepared_iterates(replace(problem, start=lower), method, cold)

    return driver.follow(label, _prepared_iterates(problem, method, chosen), give_up, resume)


def _prepared_iterates(problem: Problem, method: Iterates, options: Options) -> Iterator[Iterate]:
    """The method's iterates on the presolved problem, as points of the original."""
    presolved = WithSingletonsAsBounds(problem)
    yield from map(presolved.restore, _reduced_iterates(presolved.problem, method, options))


def _reduced_iterates(problem: Problem, method: Iterates, options: Options) -> Iterator[Iterate]:
    """The method's iterates on the problem without fixed variables, and scaled by its factors."""
    reduced = WithoutFixedVariables(problem)
    if not reduced.problem.n:
        yield Iterate(problem.lower, np.zeros(problem.m))
        return
    problem = (
        reduced.problem if is_system_of_equations(reduced.problem) else with_definitions(reduced.problem)
    )
    factors = problem.user_scaling
    scaled = Scaled(problem, factors) if factors and options.scaling != "none" else Scaled.identity(problem)
    yield from map(reduced.restore, map(scaled.restore, method(scaled.problem, options)))
