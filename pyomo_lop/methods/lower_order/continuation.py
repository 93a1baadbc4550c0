"""The outer loop of CDLOP and UDLOP (the thesis's Algorithms 3.2 and 4.1).

For ρ = ρ₀, σρ₀, σ²ρ₀, ... minimise ½‖G(x, ρ)‖² from the last point. The two methods differ in the box: CDLOP
keeps every variable within its bounds, and UDLOP leaves the limits of the pairs to the penalty. If
UDLOP stalls outside the bounds, or finds the functions undefined there, it keeps within them from then on.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from functools import partial
from itertools import islice

from pyomo_lop.errors import EvaluationError
from pyomo_lop.methods.complementarity.scaled import ScaledConditions, Step
from pyomo_lop.methods.complementarity.semismooth import LONG_PATIENCE, Finisher, newton_finish
from pyomo_lop.methods.halt import Halt
from pyomo_lop.methods.lower_order.gauss_newton import gauss_newton
from pyomo_lop.methods.lower_order.parameters import Parameters
from pyomo_lop.methods.lower_order.penalty import penalty_equations
from pyomo_lop.methods.lower_order.trust_step import Box
from pyomo_lop.options import Options
from pyomo_lop.problem.conditions import Point
from pyomo_lop.result import Status

_FRUITLESS_SUBPROBLEMS = 4
_PROGRESS = 0.9


def penalty_steps(scaled: ScaledConditions, start: Point, box: Box, options: Options) -> Iterator[Step]:
    parameters = options.parameters(Parameters)
    point, rho, conditions = start, parameters.rho0, scaled.conditions
    yield Step(point, _columns(rho))
    if options.warmstart and parameters.newton_finish:
        point = yield from newton_finish(scaled, point, _columns(rho), LONG_PATIENCE)
    best, fruitless = point, 0
    while rho <= parameters.rho_max:
        try:
            point, has_root = yield from _subproblem(scaled, point, box, rho, options.p, parameters)
            is_lost_outside = not has_root and (conditions.clip(point.x) != point.x).any()
        except EvaluationError:
            has_root, is_lost_outside = False, True
        if is_lost_outside:
            box = conditions.lower, conditions.upper
            point = conditions.differentiable_at(conditions.clip(point.x)) or start
        scaled = scaled.rescaled_at(point)
        if scaled.error(point) < _PROGRESS * scaled.error(best):
            best, fruitless = point, 0
        elif not has_root and (fruitless := fruitless + 1) >= _FRUITLESS_SUBPROBLEMS:
            raise Halt(Status.FAILURE, "the penalty equations have a local minimum that is no solution")
        rho *= parameters.rho_factor
    raise Halt(Status.FAILURE, f"the penalty parameter passes rho_max={parameters.rho_max:g}")


def _subproblem(
    scaled: ScaledConditions, start: Point, box: Box, rho: float, p: float, parameters: Parameters
) -> Generator[Step, None, tuple[Point, bool]]:
    """Gauss-Newton steps for one ρ. Returns the last point, and whether it is close enough to a root."""
    steps = gauss_newton(scaled, partial(penalty_equations, rho=rho, p=p), start, box, parameters)
    finisher, point = Finisher(scaled, start, _columns(rho)), start
    for point, residual, radius in islice(steps, parameters.subproblem_max_iter):
        yield Step(point, _columns(rho, radius))
        if parameters.newton_finish:
            yield from finisher.if_settled(point)
        if residual <= parameters.subproblem_tol / rho:
            return point, True
    if parameters.newton_finish:
        yield from finisher.unless_tried(point)
    return point, False


def _columns(rho: float, radius: float = 0.0) -> dict[str, float]:
    """A radius of zero marks a step of the finish."""
    return {"rho": rho, "radius": radius}
