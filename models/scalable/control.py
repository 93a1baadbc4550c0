"""Optimal control.

`pendulum` and `heating` have manufactured solutions. A control and its multipliers are chosen first, and the
targets then follow from the discrete KKT conditions, so the optimum is exact at every size. With those
multipliers the Lagrangian is convex (for `heating`, where |y| < 11), so there is no better point nearby.
"""

from functools import partial
from itertools import pairwise
from math import sin, sqrt
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from .. import grid
from ..case import Case
from ..grid import Array

_STEP, _DAMPING, _MAX_TORQUE, _TORQUE_COST = 0.1, 0.5, 0.5, 0.1
_HEAT_COST = 0.01
_RADAU_WEIGHTS = ((16 - sqrt(6)) / 36, (16 + sqrt(6)) / 36, 1 / 9)


def bryson_denham(elements: int, limit: float = 0.1) -> pyo.ConcreteModel:
    """Reverse a unit velocity in unit time, by Pyomo.DAE: min ½∫a² subject to x'' = a, x ≤ ``limit``.

    For a limit of at most 1/6 the optimum is 4 / (9 limit). The path is piecewise cubic, so collocation is
    exact if an element ends at t = 3 limit: by default, if `elements` is a multiple of 10.
    """
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.limit = pyo.Param(initialize=limit, mutable=True)
    m.x = pyo.Var(m.t, bounds=(None, m.limit), initialize=0.0)
    m.v = pyo.Var(m.t, initialize=0.0)
    m.dx = DerivativeVar(m.x, initialize=0.0)
    m.a = DerivativeVar(m.v, initialize=0.0)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.v[t])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3, scheme="LAGRANGE-RADAU")
    for variable, value in ((m.x[0], 0), (m.x[1], 0), (m.v[0], 1), (m.v[1], -1)):
        variable.fix(value)
    # Radau points exclude t = 0, which would leave the derivative there undetermined.
    m.motion[0].deactivate()
    # Radau quadrature is exact here; Pyomo's Integral uses the trapezoid rule.
    weights = [
        (end - start) * w for start, end in pairwise(m.t.get_finite_elements()) for w in _RADAU_WEIGHTS
    ]
    effort = pyo.quicksum(w * m.a[t] ** 2 for w, t in zip(weights, list(m.t)[1:], strict=True))
    m.objective = pyo.Objective(expr=effort / 2)
    return m


def pendulum(steps: int) -> pyo.ConcreteModel:
    """A damped pendulum tracks a target with bounded torque: 3 · steps variables, and a banded KKT matrix.

    The horizon grows with `steps`, so the conditioning does not. ``initial_angle`` is mutable, and
    `pendulum_optimum` holds while it is 0.
    """
    angle, speed, _ = _pendulum_path(steps)
    angle_miss, speed_miss = _pendulum_misses(angle)
    angle_target, speed_target = (angle - angle_miss).tolist(), (speed - speed_miss).tolist()
    m = pyo.ConcreteModel()
    m.k = pyo.RangeSet(0, steps - 1)
    m.initial_angle = pyo.Param(initialize=0.0, mutable=True)
    m.angle = pyo.Var(m.k, initialize=0.0)
    m.speed = pyo.Var(m.k, initialize=0.0)
    m.torque = pyo.Var(m.k, initialize=0.0, bounds=(-_MAX_TORQUE, _MAX_TORQUE))
    # Entry k of these lists is the state before step k, and entry k + 1 the state after it.
    a, w, u = [m.initial_angle, *m.angle.values()], [0.0, *m.speed.values()], list(m.torque.values())
    m.turn = pyo.Constraint(m.k, rule=lambda m, k: a[k + 1] - a[k] - _STEP * w[k] == 0)
    m.accelerate = pyo.Constraint(
        m.k,
        rule=lambda m, k: (
            w[k + 1] - (1 - _STEP * _DAMPING) * w[k] - _STEP * u[k] + _STEP * pyo.sin(a[k]) == 0
        ),
    )
    tracking = pyo.quicksum(
        (x - target) ** 2 for x, target in zip(a[1:] + w[1:], angle_target + speed_target, strict=True)
    )
    m.objective = pyo.Objective(expr=0.5 * tracking + _TORQUE_COST / 2 * pyo.quicksum(x**2 for x in u))
    return m


def pendulum_optimum(steps: int) -> float:
    angle, _, torque = _pendulum_path(steps)
    angle_miss, speed_miss = _pendulum_misses(angle)
    return float(angle_miss @ angle_miss + speed_miss @ speed_miss + _TORQUE_COST * torque @ torque) / 2


def _unbounded_torque(steps: int) -> Array:
    return 1.5 * _MAX_TORQUE * np.sin(0.5 * _STEP * np.arange(steps))


def _pendulum_path(steps: int) -> tuple[Array, Array, Array]:
    """The optimal angle and speed after each step, and the torque during it."""
    torque = np.clip(_unbounded_torque(steps), -_MAX_TORQUE, _MAX_TORQUE)
    states, a, w = [], 0.0, 0.0
    for u in torque.tolist():
        a, w = a + _STEP * w, w + _STEP * (u - sin(a) - _DAMPING * w)
        states.append((a, w))
    angle, speed = np.array(states).T
    return angle, speed, torque


def _pendulum_misses(angle: Array) -> tuple[Array, Array]:
    """State minus target, such that the Lagrangian is stationary with zero multipliers on ``turn``."""
    multiplier = _TORQUE_COST / _STEP * _unbounded_torque(len(angle))
    following = np.append(multiplier[1:], 0.0)
    return -_STEP * following * np.cos(angle), (1 - _STEP * _DAMPING) * following - multiplier


def heating(n: int) -> pyo.ConcreteModel:
    """Semilinear elliptic control on an n × n grid, with 2n² variables.

        min ½ Σ (y - target)² + ½ cost Σ u²  subject to  -Δy + y³ = u + f,  |u| ≤ 1

    ``cost`` is mutable, and `heating_optimum` holds while it is 0.01.
    """
    h2 = (n + 1) ** -2
    state, control, miss = _heating_solution(n)
    target = (state - miss).tolist()
    source = (grid.stencil(state) + h2 * (state**3 - control)).tolist()
    m = pyo.ConcreteModel()
    m.side = pyo.RangeSet(0, n - 1)
    m.cost = pyo.Param(initialize=_HEAT_COST, mutable=True)
    m.y = pyo.Var(m.side, m.side, initialize=0.0)
    m.u = pyo.Var(m.side, m.side, initialize=0.0, bounds=(-1, 1))

    def balance(m: pyo.ConcreteModel, i: int, j: int) -> Any:
        return grid.stencil_at(m.y, n, i, j) - h2 * m.u[i, j] + h2 * m.y[i, j] ** 3 == source[i][j]

    m.balance = pyo.Constraint(m.side, m.side, rule=balance)
    tracking = pyo.quicksum((y - target[i][j]) ** 2 for (i, j), y in m.y.items())
    m.objective = pyo.Objective(expr=0.5 * tracking + m.cost / 2 * pyo.quicksum(u**2 for u in m.u.values()))
    return m


def heating_optimum(n: int) -> float:
    _, control, miss = _heating_solution(n)
    return float(np.sum(miss**2 + _HEAT_COST * control**2)) / 2


def _heating_solution(n: int) -> tuple[Array, Array, Array]:
    """The optimal state and control, and the state minus its target."""
    s, t = grid.coordinates(n)
    state = np.sin(np.pi * s) * np.sin(np.pi * t)
    adjoint = 1.5 * _HEAT_COST * np.sin(2 * np.pi * s) * np.sin(np.pi * t)
    miss = -((n + 1) ** 2 * grid.stencil(adjoint) + 3 * state**2 * adjoint)
    return state, np.clip(adjoint / _HEAT_COST, -1, 1), miss


CASES = (
    Case("bryson_denham", partial(bryson_denham, 20), "Bryson and Denham", "analytic", 40 / 9),
    Case("pendulum", partial(pendulum, 100), "manufactured", "analytic", pendulum_optimum(100)),
    Case("heating", partial(heating, 12), "manufactured", "analytic", heating_optimum(12)),
)
