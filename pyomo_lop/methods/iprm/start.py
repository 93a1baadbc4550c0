"""The first state of a cold and of a warm start."""

from __future__ import annotations

import numpy as np

from pyomo_lop.methods.iprm.newton import State
from pyomo_lop.methods.iprm.parameters import Parameters
from pyomo_lop.methods.iprm.relaxation import Form, Point
from pyomo_lop.problem.start import defined_start

# Room for the active set to change, without forgetting the start.
_RECENTRED_MU = 1e-4


def cold(form: Form, parameters: Parameters) -> State:
    """λ = 0 and s = 1."""
    point = Point(form, form.problem.start, np.zeros(form.equations.size), np.ones(form.sides.count))
    return State.at(point, parameters.mu_init, parameters.rho0, parameters)


def warm(form: Form, parameters: Parameters) -> State:
    """The given point and multipliers as they are, and a μ too small to disturb them."""
    problem = form.problem
    y = np.zeros(problem.m) if problem.start_duals is None else problem.start_duals
    z = problem.start_bound_duals
    if z is None:
        gradient, jacobian = problem.functions.derivatives(problem.start)
        z = gradient - jacobian.transpose_dot(y)
    point = Point(form, problem.start, y[form.equations], np.maximum(form.sides.along(z, y), 0.0))
    per_side = point.residual(parameters.mu_min, parameters.rho0) / max(1, form.sides.count)
    mu = min(parameters.mu_init, max(parameters.mu_min, parameters.mu_share * per_side))
    return State.at(point, mu, parameters.rho0, parameters)


def recentred(point: Point, parameters: Parameters) -> tuple[Point, float]:
    """A warm start made interior for the safeguard, and its μ."""
    mu = min(parameters.mu_init, _RECENTRED_MU)
    x = defined_start(point.form.problem, _RECENTRED_MU)
    return Point(point.form, x, point.lam, np.maximum(point.s, mu)), mu
