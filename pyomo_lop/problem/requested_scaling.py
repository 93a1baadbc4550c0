"""The options that only choose or alter the user's scale factors, settled before any method is chosen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lop.options import Options
from pyomo_lop.problem.model import Problem, ScaleFactors
from pyomo_lop.problem.scaling import ScaledFunctions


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
    negation = ScaleFactors(-1.0, np.ones(problem.m), np.ones(problem.n))
    return replace(
        problem,
        functions=ScaledFunctions(problem.functions, negation, lambda x: x),
        squares=None,
        maximise=not problem.maximise,
        start_duals=None if y is None else -y,
        start_bound_duals=None if z is None else -z,
    )
