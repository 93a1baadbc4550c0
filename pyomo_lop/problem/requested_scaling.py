"""The options that only choose or alter the user's scale factors, settled before any method is chosen."""

from __future__ import annotations

from dataclasses import replace

from pyomo_lop.arrays import Pattern, SparseMatrix, Vector
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Functions, Problem


def with_requested_scaling(problem: Problem, options: Options) -> tuple[Problem, Options]:
    """Afterwards `scaling` is not `gradient`, and `obj_scaling_factor` is part of the problem."""
    if options.scaling in ("gradient", "none") and problem.user_scaling is not None:
        problem = replace(problem, user_scaling=None)
    if options.scaling == "gradient":
        options = replace(options, scaling="auto")
    if (factor := options.obj_scaling_factor) == 1:
        return problem, options
    factors = problem.scale_factors
    problem = replace(problem, user_scaling=replace(factors, objective=abs(factor) * factors.objective))
    scaling = "user" if options.scaling == "none" else options.scaling
    options = replace(options, scaling=scaling, obj_scaling_factor=1.0)
    return _with_sense_reversed(problem) if factor < 0 else problem, options


def _with_sense_reversed(problem: Problem) -> Problem:
    y, z = problem.start_duals, problem.start_bound_duals
    return replace(
        problem,
        functions=_NegatedObjective(problem.functions),
        squares=None,
        maximise=not problem.maximise,
        start_duals=None if y is None else -y,
        start_bound_duals=None if z is None else -z,
    )


class _NegatedObjective:
    def __init__(self, original: Functions) -> None:
        self._original = original
        self.jacobian_pattern = original.jacobian_pattern

    @property
    def hessian_pattern(self) -> Pattern:
        return self._original.hessian_pattern

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, rows = self._original.values(x)
        return -objective, rows

    def derivatives(self, x: Vector) -> tuple[Vector, SparseMatrix]:
        gradient, jacobian = self._original.derivatives(x)
        return -gradient, jacobian

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> SparseMatrix:
        return self._original.hessian(x, -objective_weight, row_weights)
