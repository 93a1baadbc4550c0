"""Every derivative that is given, against re-solves on both sides. IPLOP_TEST_SEEDS says on how many models.

Small whole numbers put many bounds, rows, pairs and kinks exactly on the solution.
"""

import os
import random
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from pyomo_lop import SensitivityError, Status, sensitivity

SEEDS = int(os.environ.get("IPLOP_TEST_SEEDS", "12"))
SIZE, STEP = 4, 1e-4


class Draw:
    """The model is written in x, of size 1. Its variables and rows may be in other units."""

    def __init__(self, seed):
        self.random = r = random.Random(seed)
        self.is_whole, self.is_scaled = seed % 3 > 0, seed % 4 == 3
        self.model = m = pyo.ConcreteModel()
        m.p = pyo.Param(range(2), initialize=0.0, mutable=True)
        m.v, m.rows = pyo.Var(range(SIZE), initialize=0), pyo.ConstraintList()
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self.units = [self.unit() for _ in m.v]
        self.x = [v / unit for v, unit in zip(m.v.values(), self.units, strict=True)]
        # One variable apart from the rest, whose derivatives dwarf theirs.
        m.far = pyo.Var(initialize=0)
        m.link = pyo.Constraint(expr=m.far == r.choice([1, 1e4, 1e8]) * sum(m.p.values()))

    def unit(self):
        return 10.0 ** self.random.randint(-3, 3) if self.is_scaled else 1.0

    def number(self, least, most):
        return (self.random.randint if self.is_whole else self.random.uniform)(least, most)

    def datum(self, least, most):
        return self.number(least, most) + self.number(-1, 1) * self.model.p[self.random.randrange(2)]

    def linear(self):
        return sum(self.random.choice([-1, 1, 2]) * x for x in self.random.sample(self.x, 2))

    def distance(self):
        return sum((x - self.datum(-1, 2)) ** 2 for x in self.x) + (self.linear() - self.datum(-1, 1)) ** 2


def program(d):
    m, r = d.model, d.random
    for v, unit in zip(m.v.values(), d.units, strict=True):
        v.bounds = r.choice([None, 0, unit * d.datum(-1, 0)]), r.choice([None, unit, unit * d.datum(1, 2)])
    for _ in range(r.randrange(4)):
        body, unit = r.choice([d.linear(), d.linear(), r.choice(d.x) ** 2 + d.linear()]), d.unit()
        m.rows.add(unit * body <= unit * d.datum(0, 1))
    if r.random() < 0.4:
        body = d.linear() - d.datum(0, 0)
        for factor in range(1, r.choice([2, 2, 3])):
            m.rows.add(factor * body == 0)
    extra = r.choice([0, 0, pyo.exp(d.linear()), abs(r.choice(d.x) - d.datum(0, 1))])
    sense = r.choice([1, -1])
    m.cost = pyo.Objective(expr=sense * (d.distance() + extra), sense=sense)


def pair(d, j, function):
    v, unit, function = d.model.v[j], d.units[j], d.unit() * function
    return d.random.choice(
        [
            complements(v >= 0, function >= 0),
            complements(v >= unit * d.datum(-1, 0), function >= 0),
            complements(v <= 0, function <= 0),
            complements(pyo.inequality(0, v, unit * d.datum(1, 2)), function),
        ]
    )


def equilibrium(d):
    def condition(m, j):
        return pair(d, j, 4 * d.x[j] + d.random.randrange(2) * d.x[j] ** 3 + d.linear() - d.datum(-2, 2))

    d.model.pairs = Complementarity(range(SIZE), rule=condition)


def mpec(d):
    m = d.model
    m.pairs = Complementarity(range(2), rule=lambda m, j: pair(d, j, d.x[j] + d.x[j + 2] - d.datum(-1, 1)))
    m.cost = pyo.Objective(expr=d.distance())


def outputs(d):
    """Each with its unit, and whether its dual is meant."""
    m = d.model
    found = [(v, unit, False) for v, unit in zip(m.v.values(), d.units, strict=True)]
    found += [
        (each, 1.0, False) for each in (d.x[0] * d.x[1] + m.p[0], *m.component_data_objects(pyo.Objective))
    ]
    return found + [(row, 1.0, True) for row in m.rows.values() if not d.is_scaled]


def wrong_derivatives(build, seed):
    """Those that differ from a one-sided slope, and the number that were compared."""
    d = Draw(seed)
    build(d)
    m, asked, options = d.model, outputs(d), {"tol": 1e-11}

    def levels():
        return np.array([(m.dual[each] if dual else pyo.value(each)) / unit for each, unit, dual in asked])

    try:
        s = sensitivity(m, m.p)
    except SensitivityError:
        return [], 0
    solution, wrong, compared = m.v.get_values(), [], 0
    pyo.SolverFactory("iplop").solve(m, options=options)
    if any(abs(m.v[j].value - solution[j]) > 1e-3 * d.units[j] for j in m.v):
        return [], 0  # An MPEC's solve may end at another local minimum, which says nothing about this one.
    centre = levels()
    for parameter in m.p.values():
        given = np.full(centre.size, np.nan)
        for k, (each, unit, dual) in enumerate(asked):
            with suppress(SensitivityError):
                given[k] = (s.dual_derivative if dual else s.derivative)(each, parameter) / unit
        for step in STEP, -STEP:
            parameter.value = step
            m.v.set_values(solution, skip_validation=True)
            status = pyo.SolverFactory("iplop").solve(m, options=options).iplop.status
            slopes = (levels() - centre) / step if status is not Status.INFEASIBLE else centre + np.inf
            if status is Status.INFEASIBLE or (
                status is Status.OPTIMAL and (build is not mpec or np.abs(slopes[:SIZE]).max() < 100)
            ):
                compared += np.count_nonzero(~np.isnan(given))
                misses = np.flatnonzero(np.abs(given - slopes) > 0.02 * (1 + np.abs(given)))
                wrong += [(seed, str(asked[k][0]), parameter.name, step, given[k], slopes[k]) for k in misses]
        parameter.value = 0.0
    return wrong, compared


@pytest.mark.parametrize("build", [program, equilibrium, mpec])
def test_no_derivative_differs_from_a_one_sided_slope(build):
    results = [wrong_derivatives(build, seed) for seed in range(SEEDS)]
    assert [each for wrong, _ in results for each in wrong] == []
    # Refusing everything would be no achievement.
    assert sum(compared for _, compared in results) > 12 * SEEDS
