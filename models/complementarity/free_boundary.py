"""Discretised free-boundary problems, of any size."""

from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Param, RangeSet, Var, inequality
from pyomo.mpec import Complementarity, complements

from .. import grid
from ..case import Case


def obstacle(n: int = 12) -> ConcreteModel:
    """A membrane between two plates, on an n × n grid: -1 ≤ u ≤ 1 ⊥ h²(-Δu - intensity · f).

    The force f is manufactured so that `obstacle_solution` is exact when the mutable ``intensity`` is 1.
    """
    shape = obstacle_solution(n)
    contact_pressure = 50 * np.sign(shape) * (np.abs(shape) == 1)
    force = (grid.stencil(shape) + contact_pressure / (n + 1) ** 2).tolist()
    m = ConcreteModel()
    m.side = RangeSet(0, n - 1)
    m.intensity = Param(initialize=1.0, mutable=True)
    m.u = Var(m.side, m.side, initialize=0.0)

    def balance(m: ConcreteModel, i: int, j: int) -> Any:
        return complements(
            inequality(-1, m.u[i, j], 1), grid.stencil_at(m.u, n, i, j) - force[i][j] * m.intensity
        )

    m.balance = Complementarity(m.side, m.side, rule=balance)
    return m


def obstacle_solution(n: int) -> grid.Array:
    """A wave whose crest and trough flatten smoothly against the plates."""
    s, t = grid.coordinates(n)
    wave = 1.5 * np.sin(2 * np.pi * s) * np.sin(np.pi * t)
    return np.where(np.abs(wave) < 1, np.sin(np.pi / 2 * wave), np.sign(wave))


def american_put(prices: int = 40, steps: int = 10) -> ConcreteModel:
    """A one-year American put under Black–Scholes, with all implicit Euler steps in one problem.

    ``worth[k, i]`` is its value k steps before expiry at the share price 80 i / prices. The strike is 40, the
    interest rate 6%, and the mutable ``volatility`` 20%.
    """
    strike, rate, highest = 40.0, 0.06, 80.0
    payoff = [max(strike - highest * i / prices, 0.0) for i in range(prices + 1)]
    m = ConcreteModel()
    m.steps = RangeSet(steps)
    m.prices = RangeSet(prices - 1)
    m.volatility = Param(initialize=0.2, mutable=True)
    m.worth = Var(m.steps, m.prices, initialize=lambda m, k, i: payoff[i])

    def v(k: int, i: int) -> Any:
        return m.worth[k, i] if k > 0 and 0 < i < prices else payoff[i]

    def exercise(m: ConcreteModel, k: int, i: int) -> Any:
        diffusion = m.volatility**2 * i**2 / 2 * (v(k, i + 1) - 2 * v(k, i) + v(k, i - 1))
        drift = rate * i / 2 * (v(k, i + 1) - v(k, i - 1))
        loss_from_waiting = v(k, i) - v(k - 1, i) - (diffusion + drift - rate * v(k, i)) / steps
        return complements(v(k, i) >= payoff[i], loss_from_waiting >= 0)

    m.exercise = Complementarity(m.steps, m.prices, rule=exercise)
    return m


# Today's values at the share prices 36, 40 and 44.
_PUT = {"worth[10,18]": 4.425282917, "worth[10,20]": 2.246130274, "worth[10,22]": 1.059803463}

CASES = (
    Case(
        "obstacle", obstacle, "manufactured", "analytic", solutions=(grid.named("u", obstacle_solution(12)),)
    ),
    Case(
        "american_put",
        american_put,
        "Black and Scholes's equation",
        "computed",
        solutions=(_PUT,),
        precision=1e-8,
    ),
)
