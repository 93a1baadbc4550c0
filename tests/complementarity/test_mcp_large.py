"""Sparse problems: iteration counts, the choice of factorisation, and re-solves."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from mcp_support import METHODS, Affine, make, membrane, solution, solve
from scipy import sparse

from pyomo_lop.arrays import SparseMatrix
from pyomo_lop.methods.complementarity import newton_system
from pyomo_lop.methods.complementarity.newton_system import NewtonSystem
from pyomo_lop.problem.conditions import Conditions


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("wind", [0.0, 0.5])
def test_obstacle(method, wind):
    problem, shape = membrane(25, wind)
    assert solution(problem, method=method) == pytest.approx(shape, abs=1e-5)


@pytest.mark.parametrize("n", [30, 60, 120])
def test_iterations_do_not_grow_with_the_grid(n):
    result = solve(membrane(n)[0])
    assert result.status.value == "optimal"
    assert result.iterations <= 12


@pytest.mark.parametrize("method", METHODS)
def test_a_warm_start_takes_a_few_steps_on_the_same_analysis(method):
    problem, _ = membrane(60)
    problem = replace(problem, lower=np.where(np.arange(problem.n) == 0, 0.0, -1.0))
    problem.upper[0] = 0.0
    x = solution(problem)
    system = NewtonSystem.of(Conditions(problem, general=False), "auto")
    earlier = system.factorisations
    problem.functions.constant *= 1.01
    warm = solution(replace(problem, start=x), method=method, warmstart=True)
    assert 1 <= system.factorisations - earlier <= 4
    assert warm == pytest.approx(solution(problem), abs=1e-5)


def test_a_re_solve_notices_lost_symmetry_and_newly_fixed_variables():
    problem, _ = membrane(25)
    windy, shape = membrane(25, wind=0.5)
    solution(problem)
    problem.functions.matrix, problem.functions.constant = windy.functions.matrix, windy.functions.constant
    assert solution(problem) == pytest.approx(shape, abs=1e-5)
    problem.lower[7] = problem.upper[7] = shape[7]
    assert solution(problem) == pytest.approx(shape, abs=1e-5)


def test_the_analysis_dies_with_its_problem():
    problem, _ = membrane(25)
    solution(problem)
    system = weakref.ref(NewtonSystem.of(Conditions(problem, general=False), "auto"))
    del problem
    gc.collect()
    gc.collect()
    assert system() is None


@pytest.mark.parametrize("linear_solver", ["auto", "qdldl", "feral"])
def test_optimality_conditions_need_no_lu(monkeypatch, linear_solver):
    n, random = 400, np.random.default_rng(0)
    rows = sparse.diags([1.0, -2.0], [0, 1], (n - 1, n))
    matrix = sparse.bmat([[sparse.eye(n), -rows.T], [rows, None]])
    problem = make(Affine(matrix, np.zeros(2 * n - 1)), np.ones(2 * n - 1))
    conditions = Conditions(problem, general=False)
    monkeypatch.delattr(newton_system, "_sparse_lu")
    by_h, by_f, rhs = random.uniform(0.1, 1, (3, conditions.n))
    by_f[::3] = 0
    system = NewtonSystem.of(conditions, linear_solver)
    newton: SparseMatrix = system.factorise(conditions.at(conditions.start), by_h, by_f)
    assert newton.dot(system.solve(rhs)) == pytest.approx(rhs)


@pytest.mark.parametrize("n", [2, 400])
def test_a_singular_system_gets_the_shortest_step(n):
    matrix = sparse.kron(sparse.eye(n // 2), [[1.0, 2], [1, 2]])
    conditions = Conditions(make(Affine(matrix, np.zeros(n)), np.ones(n)), general=False)
    system = NewtonSystem.of(conditions, "auto")
    system.factorise(conditions.at(conditions.start), np.zeros(n), np.ones(n))
    assert system.solve(np.full(n, 5.0)) == pytest.approx(np.tile([1, 2], n // 2), abs=1e-3)
