"""Which point an MPEC returns, and what is said of it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from core_support import build, solve, values
from pyomo.mpec import Complementarity, complements

from pyomo_lop import Status
from pyomo_lop.complementarity.stationarity import describe_stationarity
from pyomo_lop.plugin.translate.components import gather
from pyomo_lop.plugin.translate.translation import translate
from pyomo_lop.verdict.optimality import Assessment, OptimalityTest


def paired(start, objective, *rows):
    m = build(start, objective, *rows)
    first, second, *_ = m.x.values()
    m.pair = Complementarity(expr=complements(first >= 0, second >= 0))
    return m


def test_a_corner_with_positive_multipliers_is_strongly_stationary():
    result = solve(paired([1, 1], lambda a, b: (a + 1) ** 2 + (b + 2) ** 2))
    assert "The point is strongly stationary." in result.message


@pytest.mark.parametrize("size", [1, 1e-9])
def test_a_minimum_without_strong_multipliers_is_not_called_strong(size):
    rows = lambda a, b, c: c <= 4 * a, lambda a, b, c: c <= 4 * b
    result = solve(paired([0, 1, 0], lambda a, b, c: size * (a + b - c), *rows))
    assert result.status is Status.OPTIMAL
    assert "At 1 of the pairs both halves vanish" in result.message


@pytest.mark.parametrize(
    ("of_variable", "of_row", "kind"),
    [(1, 0, "strongly "), (-1, 0, "M-"), (-1, -2, "C-"), (1, -2, "weakly ")],
)
def test_kinds_of_stationarity(of_variable, of_row, kind):
    problem = translate(gather(paired([0, 0], lambda a, b: a + b)), "numpy").problem()
    point = Assessment(np.zeros(2), np.full(1, of_row), np.full(2, of_variable), *[0.0] * 5)
    test = OptimalityTest(problem, 1e-8, 1e-4)
    assert describe_stationarity(test, point).startswith(f"the point is {kind}stationary")


@pytest.mark.parametrize("max_iter", [1, 3, 6])
def test_a_feasible_start_is_not_traded_for_an_infeasible_point(max_iter):
    m = paired([0, 5], lambda a, b: 50 * (a - 3) ** 2 + 50 * (b - 3) ** 2)
    result = solve(m, max_iter=max_iter)
    assert min(values(m)) == pytest.approx(0, abs=1e-8)
    assert result.objective <= 650


def test_a_start_on_the_better_branch_is_not_lost():
    # The well at b = 10 is too narrow for a solve that first moves inside.
    m = paired([0, 10], lambda a, b: (a - 2) ** 2 + 0.01 * b**2 - 9 * pyo.exp(-1e4 * (a**2 + (b - 10) ** 2)))
    result = solve(m)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(-4, abs=1e-3)


def test_the_penalty_alone_solves_a_large_mpec():
    n = 300
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(range(n), initialize=1), pyo.Var(range(n), initialize=1)
    m.pair = Complementarity(range(n), rule=lambda m, i: complements(m.a[i] >= 0, m.b[i] >= 0))
    m.cost = pyo.Objective(expr=sum((m.a[i] - 1) ** 2 + (m.b[i] - 3) ** 2 for i in range(n)))
    result = pyo.SolverFactory("iplop").solve(m).iplop
    assert result.objective == pytest.approx(n)
    assert not any("products" in attempt.method for attempt in result.attempts)


def test_unset_variables_do_not_start_from_the_slacks_of_their_pairs():
    m = build([None, None], lambda a, b: (a - 1) ** 2 + (b - 2) ** 2)
    m.pair = Complementarity(expr=complements(m.x[0] >= 0, 1e-3 * m.x[1] >= 0))
    result = solve(m)
    assert result.history[0].objective < 6 and result.objective == pytest.approx(1)
