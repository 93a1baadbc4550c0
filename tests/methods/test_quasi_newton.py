from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from core_support import build, solve, values, write

import models
from pyomo_lop import Status, nl
from pyomo_lop.arrays import Pattern, SparseMatrix
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.linalg.low_rank import UpdatedMatrix
from pyomo_lop.methods.options import parse_options
from pyomo_lop.solve import solve_problem


class FirstOrderOnly:
    def __init__(self, functions):
        self.jacobian_pattern = functions.jacobian_pattern
        self.values, self.derivatives = functions.values, functions.derivatives


def without_hessian(model, folder, **options):
    problem = nl.make_problem(nl.read_nl(write(model, folder)))
    problem = replace(problem, functions=FirstOrderOnly(problem.functions))
    return solve_problem(problem, parse_options({"hessian_approximation": "limited-memory", **options}))


@pytest.mark.parametrize("method", ["iplop", "l2ipm", "iprm"])
@pytest.mark.parametrize("name", ["hs001", "hs071", "hs100"])
def test_no_hessian_is_asked_for(name, method, tmp_path):
    case = models.CASES[name]
    result = without_hessian(case.build(), tmp_path, method=method)
    assert result.status is Status.OPTIMAL, result.message
    assert result.objective == pytest.approx(case.objective, rel=1e-6, abs=1e-10)


def test_a_saddle_is_left_and_a_conflict_is_found_without_one(tmp_path):
    saddle = build([0, 0], lambda a, b: (a**2 - 1) ** 2 + b**2)
    assert np.abs(without_hessian(saddle, tmp_path).x) == pytest.approx([1, 0], abs=1e-7)
    impossible = build([1, 1], lambda a, b: a + b, lambda a, b: a**2 + b**2 <= -1)
    assert without_hessian(impossible, tmp_path).status is Status.INFEASIBLE


def test_the_update_is_solved_with_but_not_formed():
    random, diagonal = np.random.default_rng(0), np.arange(6)
    vectors, signs = random.normal(size=(2, 6)) * [[1], [0.2]], np.array([1.0, -1.0])
    hessian = UpdatedMatrix(Pattern(diagonal, diagonal, (6, 6)), np.full(6, 2.0), vectors, signs)
    row = SparseMatrix(Pattern(np.zeros(6, np.intp), diagonal, (1, 6)), np.ones(6))
    kkt = KktSystem(hessian.pattern, row.pattern)
    kkt.factorise(hessian, row, np.zeros(6), np.zeros(1))
    dense = np.block([[2 * np.eye(6) + vectors.T * signs @ vectors, np.ones((6, 1))], [np.ones((1, 6)), 0]])
    rhs = random.normal(size=7)
    assert np.concatenate(kkt.solve(rhs[:6], rhs[6:])) == pytest.approx(np.linalg.solve(dense, rhs))


@pytest.mark.parametrize("options", [{}, {"hessian_approximation": "limited-memory"}])
def test_a_hessian_too_dense_to_hold_is_left_alone(options):
    """The softmax of x must be w, and the last term fixes its level."""
    n = 11_000
    weights = np.linspace(1, 2, n) / (1.5 * n)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), initialize=0)
    total = pyo.quicksum(pyo.exp(x) for x in m.x.values())
    linear = pyo.quicksum(w * x for w, x in zip(weights, m.x.values(), strict=True))
    m.objective = pyo.Objective(expr=pyo.log(total) - linear + (pyo.log(total / n)) ** 2)
    assert solve(m, **options).status is Status.OPTIMAL
    assert values(m) == pytest.approx(np.log(n * weights), abs=1e-5)
