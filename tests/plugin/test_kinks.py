"""abs, min and max, in models and in .nl files."""

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_support import near, solve, solve_optimally, structure, values, with_suffixes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.mpec import Complementarity, complements

import pyomo_lop
from pyomo_lop import Status, cli

HEIGHTS = 1, 3, 5, 30, 9


def line_fit(heights=HEIGHTS):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.misfit = pyo.Objective(expr=sum(abs(m.a * t + m.b - y) for t, y in enumerate(heights)))
    return m


def plane(start=(0, 0)):
    m = with_suffixes(pyo.ConcreteModel())
    m.x, m.y = pyo.Var(initialize=start[0]), pyo.Var(initialize=start[1])
    return m


def methods(result):
    return [attempt.method for attempt in result.attempts]


@pytest.mark.parametrize("method", ["auto", "iplop", "l2ipm", "iprm", "fonco"])
def test_least_absolute_deviations(method):
    m = line_fit()
    before = structure(m)
    result = solve_optimally(m, method=method)
    assert values(m.a, m.b) == near([2, 1], 1e-4 if method == "fonco" else 1e-7)
    assert result.objective == pytest.approx(pyo.value(m.misfit), rel=1e-14)
    assert result.x.size == 2 and result.duals.size == 0 and result.iterations < 60
    assert structure(m) == before


def test_a_median_of_many_points():
    heights = np.random.default_rng(0).normal(size=501)
    m = plane()
    m.misfit = pyo.Objective(expr=-sum(abs(m.x - height) for height in heights), sense=pyo.maximize)
    solve_optimally(m)
    assert m.x.value == near(np.median(heights), 1e-8)


def test_duals_belong_to_the_users_constraint():
    m = plane()
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 0.5) ** 2)
    m.ball = pyo.Constraint(expr=abs(m.x) + abs(m.y) <= 1)
    solve_optimally(m)
    assert values(m.x, m.y) == near([1, 0]) and dict(m.dual) == {m.ball: near(-4)}


def test_a_kink_in_a_slack_constraint_beside_an_active_one():
    m = plane((2, 2))
    m.cost = pyo.Objective(expr=abs(m.x - 1) + (m.y - m.x) ** 2)
    m.room = pyo.Constraint(expr=abs(m.y) <= 50)
    solve_optimally(m)
    assert values(m.x, m.y) == near([1, 1]) and m.dual[m.room] == near(0)


def test_the_slope_of_one_side_does_not_make_a_minimum():
    m = plane()
    m.x.bounds = -2, 0
    m.cost = pyo.Objective(expr=-abs(m.x))
    solve_optimally(m)
    assert m.x.value == near(-2)


def test_kinks_within_kinks_and_shared_expressions():
    m = plane((3, 1))
    m.inner = pyo.Expression(expr=abs(m.x) - 1 + sum(pyo.sin(k * m.y) ** 4 for k in range(1, 9)) / 1e3)
    m.cost = pyo.Objective(expr=abs(m.inner) + abs(m.y) + 0.1 * m.inner + m.inner**2)
    solve_optimally(m)
    assert [abs(m.x.value), m.y.value] == near([1, 0])


def test_kinks_that_define_variables_need_no_pairs():
    m = line_fit()
    m.error = pyo.Var(range(5))
    m.defined = pyo.Constraint(range(5), rule=lambda m, t: m.error[t] == abs(m.a * t + m.b - HEIGHTS[t]))
    m.misfit.expr = sum(m.error.values())
    result = solve_optimally(m)
    assert values(m.a, m.b, m.error) == near([2, 1, 0, 0, 0, 23, 0])
    assert set(methods(result)) == {"iplop"}


def test_a_kink_that_only_looks_convex_is_paired():
    m = plane((1, 1))
    m.z = pyo.Var(bounds=(2, None))
    m.defined = pyo.Constraint(expr=m.z == abs(m.x))
    m.cost = pyo.Objective(expr=m.z + (m.x - 0.5) ** 2 + 5 * abs(m.y) + abs(m.y - 3))
    solve_optimally(m)
    assert values(m.x, m.y, m.z) == near([2, 0, 2])


def test_a_minimum_on_the_kink_of_an_equation():
    m = plane((1, 2))
    m.graph = pyo.Constraint(expr=m.y == abs(m.x))
    m.cost = pyo.Objective(expr=(m.x - 0.2) ** 2 + (m.y + 1) ** 2)
    solve_optimally(m)
    assert values(m.x, m.y) == near([0, 0])


def test_powers_of_abs():
    m = plane((3, -2))
    m.cost = pyo.Objective(expr=abs(m.x - 1) ** 1.5 + abs(m.y) + 0.3 * m.y + 3 * m.x)
    solve_optimally(m)
    assert values(m.x, m.y) == near([-3, 0])


def test_max_and_min_of_many():
    m = plane()
    errors = [m.x * t + m.y - t * t for t in (0, 1, 2)]
    m.worst = pyo.Objective(expr=MaxExpression((MaxExpression(errors), -MinExpression(errors))))
    solve_optimally(m)
    assert values(m.x, m.y) == near([2, -0.5])


def test_a_max_of_three_in_an_equation():
    m = plane((3, 3))
    m.graph = pyo.Constraint(expr=m.y == MaxExpression((-m.x, 2 * m.x - 1, m.x)))
    m.cost = pyo.Objective(expr=(m.x - 2.5) ** 2 + m.y**2)
    solve_optimally(m)
    assert values(m.x, m.y) == near([1, 1])


def test_an_inactive_kink_changes_nothing():
    results = []
    for magnitude in abs, lambda x: x:
        m = plane((3, 3))
        m.cost = pyo.Objective(expr=pyo.exp(m.x - m.y) + (m.y - 4) ** 2 + (m.x - 5) ** 2)
        m.curve = pyo.Constraint(expr=magnitude(m.x) * m.y == 10)
        results.append(solve_optimally(m))
    assert results[0].iterations == results[1].iterations and methods(results[0]) == methods(results[1])


def test_a_square_system_goes_to_newtons_method():
    m = plane((1, 1))
    m.loss = pyo.Constraint(expr=m.x * abs(m.x) + m.y == -5)
    m.balance = pyo.Constraint(expr=m.x - 2 * m.y == 0)
    assert methods(solve_optimally(m)) == ["newton"] and values(m.x, m.y) == near([-2, -1])


def test_a_kink_in_a_complementarity_problem():
    m = plane((1, 1))
    m.market = Complementarity(expr=complements(m.x >= 0, m.x + abs(m.x - 3) * 0.5 >= 2))
    solve_optimally(m)
    assert m.x.value == near(1)


def test_verdicts_other_than_optimal():
    m = plane((1, 2))
    m.impossible = pyo.Constraint(expr=abs(m.x) + abs(m.y - 1) <= -1)
    result = solve(m)
    assert result.status is Status.INFEASIBLE and "impossible" in result.message
    m.impossible.deactivate()
    m.cost = pyo.Objective(expr=abs(m.x) + m.y)
    assert solve(m).status is Status.UNBOUNDED
    result = solve(line_fit(), max_iter=6)
    assert result.status is Status.ITERATION_LIMIT and result.iterations == 6 and result.x.size == 2


def test_the_persistent_solver_follows_a_weight_that_changes_sign():
    m = plane((0.5, 0))
    m.x.bounds = -1, 2
    m.weight = pyo.Param(initialize=3, mutable=True)
    m.cost = pyo.Objective(expr=m.weight * abs(m.x) + (m.x - 1) ** 2)
    solver = pyo.SolverFactory("iplop_persistent")
    for m.weight.value, answer in (3, 0), (-1, 1.5), (4, 0), (1, 0.5):
        pyo.assert_optimal_termination(solver.solve(m))
        assert m.x.value == near(answer)


def test_max_in_a_file(tmp_path):
    """min max(x, 1 − x, −3), which the executable must answer for its one variable."""
    header = "g3 1 1 0\n1 0 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n0 1\n0 0\n0 0 0 0 0\n"
    path = tmp_path / "worst.nl"
    path.write_text(header + "O0 0\no12\n3\nv0\no1\nn1\nv0\nn-3\nb\n3\nk0\nG0 1\n0 0\n")
    result = pyomo_lop.solve_nl(path)
    assert result.status is Status.OPTIMAL and list(result.x) == near([0.5], 1e-8)
    assert cli.main([str(path), "-AMPL"]) == 0
    lines = path.with_suffix(".sol").read_text().splitlines()
    assert float(lines[lines.index("objno 0 0") - 1]) == near(0.5)


def test_a_kink_in_the_objective_of_an_mpec():
    m = line_fit()
    m.room = pyo.Var()
    m.either = Complementarity(expr=complements(m.room >= 0, m.a - 1 + m.room >= 0))
    assert solve_optimally(m).iterations < 100 and values(m.a, m.b, m.room) == near([2, 1, 0])
