"""A Hessian that is dense only through long sums gets exact steps, and the user sees no further variable."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from core_support import build, solve, values, write
from pyomo.mpec import Complementarity, complements

import pyomo_lop
from pyomo_lop import Status, nl
from pyomo_lop.presolve.sums import with_sum_variables

N = 3100
TARGETS = np.linspace(0, 2, N)


def distance(*x):
    return pyo.quicksum((each - target) ** 2 for each, target in zip(x, TARGETS.tolist(), strict=True))


def squared_sum(*x):
    """Least at TARGETS − N/(N + 1)."""
    return distance(*x) + pyo.quicksum(x) ** 2


def dense_problem(model, folder):
    problem = nl.make_problem(nl.read_nl(write(model, folder)))
    assert not problem.has_hessian
    return problem


@pytest.mark.parametrize(
    ("sign", "sense", "options"),
    [(1, pyo.minimize, {}), (-1, pyo.maximize, {}), (-1, pyo.minimize, {"obj_scaling_factor": -1})],
)
def test_a_quadratic_takes_newton_steps(sign, sense, options):
    m = build([1.0] * N, lambda *x: sign * squared_sum(*x), sense=sense)
    result = solve(m, **options)
    assert result.status is Status.OPTIMAL and result.iterations <= 2
    assert (result.x.size, result.duals.size) == (N, 0)
    assert values(m) == pytest.approx(TARGETS - N / (N + 1), abs=1e-8)


def test_a_hessian_that_could_be_held_is_not_formed_either(tmp_path):
    m = build([1.0] * 1200, lambda *x: sum((each - 1) ** 2 for each in x) + sum(x) ** 2)
    problem = nl.make_problem(nl.read_nl(write(m, tmp_path)))
    assert problem.has_hessian and with_sum_variables(problem, is_warm=False).n == 1201
    assert solve(m).status is Status.OPTIMAL and values(m) == pytest.approx(np.full(1200, 1 / 1201))


def test_a_row_keeps_its_dual():
    m = build([0.0] * N, distance, lambda *x: pyo.quicksum(x) ** 2 <= (N / 2) ** 2)
    result = solve(m)
    assert result.status is Status.OPTIMAL and len(result.attempts) == 1
    assert values(m) == pytest.approx(TARGETS - 0.5, abs=1e-7)
    assert result.duals == pytest.approx([-1 / N])


def test_a_sum_that_starts_where_its_function_is_undefined():
    m = build([0.0] * N, lambda *x: sum(each**2 for each in x) - 2 * N * pyo.log(sum(x)), bounds=(0, None))
    result = solve(m)
    assert result.status is Status.OPTIMAL and len(result.attempts) == 1
    assert values(m) == pytest.approx(np.ones(N))


def test_shared_and_nested_sums_give_the_same_functions(tmp_path):
    m = build(TARGETS.tolist(), None)
    x = list(m.x.values())
    m.total = pyo.Expression(expr=pyo.quicksum(pyo.exp(each) for each in x) + 2 * x[0] + 1)
    m.objective = pyo.Objective(expr=pyo.log(m.total) + 3 * x[1])
    m.row = pyo.Constraint(expr=(pyo.sqrt(m.total) + pyo.quicksum(x[::2])) ** 2 + x[2] <= 1)
    problem = dense_problem(m, tmp_path)
    duals = np.array([0.5])
    sparse = with_sum_variables(replace(problem, start_duals=duals), is_warm=True)
    objective, rows = sparse.functions.values(sparse.start)
    assert (objective, rows[0]) == pytest.approx((pyo.value(m.objective), pyo.value(m.row.body)))
    assert rows[1:] == pytest.approx(0, abs=1e-9) and sparse.functions.hessian_pattern.size < 2 * N

    def lagrangian_gradient(of, y):
        gradient, jacobian = of.functions.derivatives(of.start)
        return gradient - jacobian.transpose_dot(y)

    expected = np.pad(lagrangian_gradient(problem, duals), (0, sparse.n - N))
    assert lagrangian_gradient(sparse, sparse.start_duals) == pytest.approx(expected, abs=1e-9)


def test_a_sum_in_a_branch_stays_where_it_is(tmp_path):
    def guarded(*x):
        return distance(*x) + pyo.Expr_if(x[0] >= 1, pyo.quicksum(pyo.log(each) for each in x) ** 2, 0)

    assert with_sum_variables(dense_problem(build([0.0] * N, guarded), tmp_path), is_warm=False) is None


def test_a_model_with_kinks_has_its_sums_taken_out_too(capsys):
    m = build([1.0] * N, lambda *x: squared_sum(*x[1:], 0) + 5 * abs(x[0] - 3))
    result = solve(m, print_level=2)
    assert result.status is Status.OPTIMAL and values(m)[0] == pytest.approx(3) and result.iterations < 30
    assert "1 long sum(s)" in capsys.readouterr().out


def test_an_mpec_has_its_sums_taken_out_too(capsys):
    m = build([1.0] * N, squared_sum)
    m.a, m.b = pyo.Var(initialize=1), pyo.Var(initialize=2)
    m.either = Complementarity(expr=complements(m.a >= 0, m.b >= 0))
    m.objective.expr += (m.a + 1) ** 2 + (m.b - 2) ** 2
    result = solve(m, print_level=2)
    assert result.status is Status.OPTIMAL and "1 long sum(s)" in capsys.readouterr().out
    assert values(m) == pytest.approx(TARGETS - N / (N + 1), abs=1e-7)


def test_a_limit_returns_the_point_reached(tmp_path):
    m = build([3.0] * N, lambda *x: distance(*x) + (pyo.quicksum(x) / N) ** 4, bounds=(0, None))
    result = pyomo_lop.solve_nl(write(m, tmp_path), max_iter=2)
    assert result.status is Status.ITERATION_LIMIT and result.x.size == N
    assert result.objective < pyo.value(m.objective)


def test_a_conflict_names_the_users_row():
    result = solve(build([1.0] * N, distance, lambda *x: pyo.quicksum(x) ** 2 <= -1))
    assert result.status is Status.INFEASIBLE and "c[0]" in result.message


def test_re_solves_follow_a_parameter():
    m = build([0.0] * N, None)
    m.total = pyo.Param(initialize=0.0, mutable=True)
    m.objective = pyo.Objective(expr=distance(*m.x.values()) + (pyo.quicksum(m.x.values()) - m.total) ** 2)
    solver = pyo.SolverFactory("iplop_persistent")
    for total in 0.0, 100.0:
        m.total = total
        pyo.assert_optimal_termination(solver.solve(m))
        assert values(m) == pytest.approx(TARGETS - (N - total) / (N + 1), abs=1e-7)
