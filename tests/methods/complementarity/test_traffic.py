"""Wardrop's equilibrium on a grid of streets, whose many routes make the first interior steps short."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from core_support import solve
from pyomo.mpec import Complementarity, complements
from scipy.sparse.csgraph import shortest_path

from pyomo_lop import Status

NODES = range(16)
LINKS = [(a, b) for a, b in product(NODES, NODES) if abs(a // 4 - b // 4) + abs(a % 4 - b % 4) == 1]


@pytest.mark.parametrize("seed", range(2))
def test_every_trip_takes_a_quickest_route(seed):
    random = np.random.default_rng(seed)
    free, capacity = (
        dict(zip(LINKS, random.uniform(*ends, len(LINKS)), strict=True)) for ends in ((1, 8), (5, 25))
    )
    demand = random.uniform(0, 1, (16, 16))
    m = pyo.ConcreteModel()
    m.flow, m.total, m.time = pyo.Var(LINKS, NODES), pyo.Var(LINKS), pyo.Var(NODES, NODES)
    delay = {link: free[link] * (1 + 0.15 * (m.total[link] / capacity[link]) ** 4) for link in LINKS}
    for node in NODES:
        m.time[node, node].fix(0)

    def balance(m, node, goal):
        leaving = sum(m.flow[a, b, goal] * ((a == node) - (b == node)) for a, b in LINKS)
        return pyo.Constraint.Skip if node == goal else leaving == demand[node, goal]

    def choice(m, a, b, goal):
        return complements(m.flow[a, b, goal] >= 0, delay[a, b] + m.time[b, goal] >= m.time[a, goal])

    m.summed = pyo.Constraint(LINKS, rule=lambda m, a, b: m.total[a, b] == sum(m.flow[a, b, :]))
    m.choice, m.balance = (
        Complementarity(LINKS, NODES, rule=choice),
        pyo.Constraint(NODES, NODES, rule=balance),
    )
    result = solve(m)
    assert result.status is Status.OPTIMAL and result.iterations <= 16
    delays = np.zeros((16, 16))
    delays[tuple(np.array(LINKS).T)] = [pyo.value(delay[link]) for link in LINKS]
    assert [each.value for each in m.time.values()] == pytest.approx(shortest_path(delays).ravel(), abs=1e-6)
