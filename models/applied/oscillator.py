"""One step of model predictive control for Van der Pol's oscillator, with a bound on a state."""

from functools import partial

import pyomo.environ as pyo

from ..case import Case

_HORIZON = 10.0
_LEAST_SPEED = -0.25


def oscillator(steps: int) -> pyo.ConcreteModel:
    """Bring it to rest with bounded force and speed, by implicit Euler steps: 3 · steps variables.

    ``initial_position`` is mutable. The horizon is fixed, so as that changes, the ends of the arc on which
    the speed is at its bound move over a number of steps that grows with `steps`.
    """
    h = _HORIZON / steps
    m = pyo.ConcreteModel("oscillator")
    m.k = pyo.RangeSet(0, steps - 1)
    m.initial_position = pyo.Param(initialize=1.0, mutable=True)
    m.position = pyo.Var(m.k, initialize=0.0)
    m.speed = pyo.Var(m.k, initialize=0.0, bounds=(_LEAST_SPEED, None))
    m.force = pyo.Var(m.k, initialize=0.0, bounds=(-1, 1))
    # Entry k of these lists is the state before step k, and entry k + 1 the state after it.
    x, v, u = [m.initial_position, *m.position.values()], [0.0, *m.speed.values()], list(m.force.values())
    m.move = pyo.Constraint(m.k, rule=lambda m, k: x[k + 1] == x[k] + h * v[k + 1])
    m.accelerate = pyo.Constraint(
        m.k, rule=lambda m, k: v[k + 1] == v[k] + h * ((1 - x[k + 1] ** 2) * v[k + 1] - x[k + 1] + u[k])
    )
    m.objective = pyo.Objective(expr=h * pyo.quicksum(each**2 for each in x[1:] + v[1:] + u))
    return m


CASES = (Case("oscillator", partial(oscillator, 100), "Ipopt", "computed", 3.42180912863, precision=1e-8),)
