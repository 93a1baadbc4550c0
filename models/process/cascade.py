"""Stirred tanks in series with a second-order reaction: a square system of any size, down to one equation."""

from math import sqrt
from typing import Any

import pyomo.environ as pyo

FEED = 2000.0  # mol/m³
FLOW = 0.01  # m³/s
VOLUME = 2.0  # m³, of all tanks together
RATE_CONSTANT = 1e-5  # m³/(mol s)


def cascade(tanks: int, block: Any = None) -> Any:
    """Built on `block`, or as a model of its own. It starts at the feed's state."""
    b = pyo.ConcreteModel("cascade") if block is None else block
    b.tanks = pyo.RangeSet(tanks)
    b.concentration = pyo.Var(b.tanks, bounds=(0, None), initialize=FEED)
    c = [FEED, *b.concentration.values()]
    b.balance = pyo.Constraint(
        b.tanks, rule=lambda b, i: FLOW * (c[i - 1] - c[i]) == VOLUME / tanks * RATE_CONSTANT * c[i] ** 2
    )
    return b


def cascade_solution(tanks: int) -> list[float]:
    """Each tank's balance is a quadratic in its own concentration."""
    c, conversion = [FEED], VOLUME / tanks * RATE_CONSTANT / FLOW
    for _ in range(tanks):
        c.append(2 * c[-1] / (1 + sqrt(1 + 4 * conversion * c[-1])))
    return c[1:]
