"""Derivatives against central differences of solves."""

from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import models
from pyomo_lop import SensitivityError, sensitivity

STEP = 1e-6


def differences(model, parameter, outputs):
    centre, step, sides = parameter.value, STEP * max(1, abs(parameter.value)), []
    for parameter.value in centre + step, centre - step:
        pyo.assert_optimal_termination(pyo.SolverFactory("iplop").solve(model, options={"tol": 1e-11}))
        sides.append(np.array(outputs()))
    parameter.value = centre
    return (sides[0] - sides[1]) / (2 * step)


def mutable_parameters(model):
    declared = model.component_objects(pyo.Param)
    return [each for component in declared if component.mutable for each in component.values()]


@pytest.mark.parametrize(
    "case",
    [
        case
        for case in (*models.SCALABLE, *models.PROCESS, *models.COMPLEMENTARITY)
        if mutable_parameters(case.build())
    ],
    ids=str,
)
def test_the_catalogue(case):
    model = case.build()
    parameter = mutable_parameters(model)[0]
    if case.name == "bryson_denham":
        # The state rests on its bound with no force, and leaves it if the bound rises.
        with pytest.raises(SensitivityError, match="weakly active: the bound of x"):
            sensitivity(model, parameter).jacobian()
        return
    jacobian = sensitivity(model, parameter).jacobian()
    expected = differences(model, parameter, lambda: [each.value for each in jacobian.rows])
    assert jacobian.values[:, 0] == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


def random_model(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.p = pyo.Param(range(3), initialize=dict(enumerate(random.uniform(1, 2, 3))), mutable=True)
    m.x = pyo.Var(range(6), initialize=0.1, bounds=lambda m, j: (-m.p[j % 3] / 4, 3))

    def affine():
        return sum(random.normal() * each for each in (*m.x.values(), *m.p.values())) / 2

    return m, affine


@pytest.mark.parametrize("seed", range(8))
def test_random_programs(seed):
    m, affine = random_model(seed)
    sign = (1, -1)[seed % 2]
    cost = sum(pyo.exp(affine()) + m.p[0] * each**2 + 2 * affine() for each in m.x.values())
    m.cost = pyo.Objective(expr=sign * (cost + (4 + m.x[0]) ** m.p[1]), sense=sign)
    m.rows = pyo.ConstraintList()
    m.rows.add(m.x[0] + m.p[1] * m.x[1] == m.p[2] / 10)
    m.rows.add(sum(each**2 for each in m.x.values()) <= m.p[0] / 2)
    m.rows.add(pyo.inequality(-m.p[1] / 20, m.x[2] - m.x[3], m.p[2] ** 2 / 20))
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    outputs = [*m.x.values(), m.cost, m.x[4] * pyo.sin(m.p[0] * m.x[5])]
    s = sensitivity(m, m.p)
    for parameter in m.p.values():
        found = [s.derivative(each, parameter) for each in outputs]
        found += [*s.dual_derivative(m.rows, parameter).values(), *s.dual_derivative(m.x, parameter).values()]
        expected = differences(
            m,
            parameter,
            lambda: [
                *map(pyo.value, outputs),
                *map(m.dual.get, m.rows.values()),
                *map(m.rc.get, m.x.values()),
            ],
        )
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_random_equilibria(seed):
    m, affine = random_model(seed)
    m.pairs = Complementarity(
        range(6),
        rule=lambda m, j: complements(
            pyo.inequality(-m.p[j % 3] / 4, m.x[j], m.p[0] / 10), 3 * m.x[j] + m.x[j] ** 3 + affine()
        ),
    )
    jacobian = sensitivity(m, m.p).jacobian(m.x)
    for k, parameter in m.p.items():
        expected = differences(m, parameter, lambda: [each.value for each in m.x.values()])
        assert jacobian.values[:, k] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_degenerate_programs_give_no_one_sided_slope(seed):
    """Whole numbers put many bounds, rows and kinks exactly on the solution."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=0.0, mutable=True), pyo.Var(range(4), bounds=(0, 2))

    def target():
        return int(random.integers(-1, 2)) * m.p + int(random.integers(2))

    m.rows = pyo.Constraint(range(2), rule=lambda m, i: m.x[i] + m.x[i + 1] <= 1 + target())
    m.cost = pyo.Objective(expr=sum((x - target()) ** 2 + seed % 2 * abs(x - target()) for x in m.x.values()))
    s, centre = sensitivity(m, m.p), [each.value for each in m.x.values()]
    for m.p.value in 0.01, -0.01:
        pyo.assert_optimal_termination(pyo.SolverFactory("iplop").solve(m))
        for variable, before in zip(m.x.values(), centre, strict=True):
            with suppress(SensitivityError):
                slope = (variable.value - before) / m.p.value
                assert s.derivative(variable, m.p) == pytest.approx(slope, abs=0.05)
