import numpy as np
import pyomo.environ as pyo
import pytest
from core_support import build, solve, values, write

from pyomo_lop import Status, nl
from pyomo_lop.verdict.optimality import OptimalityTest


@pytest.fixture
def error(tmp_path):
    def at(model, x, y=(), constr_viol_tol=1e-4):
        problem = nl.make_problem(nl.read_nl(write(model, tmp_path)))
        test = OptimalityTest(problem, 1e-8, constr_viol_tol)
        return test.assess(np.array(x, float), np.array(y, float)).error

    return at


def test_a_solution_passes_and_its_neighbours_do_not(error):
    m = build([0, 0], lambda a, b: a**2 + b**2, lambda a, b: a + b >= 2)
    assert error(m, [1, 1], [2]) == 0
    assert error(m, [1, 1], [1.9]) > 1e-2
    assert error(m, [0.999, 0.999], [1.998]) > 1e-4
    assert error(m, [1.001, 1.001], [2.002]) > 1e-4


def test_a_multiplier_of_the_wrong_sign_is_no_help(error):
    assert error(build([0], lambda a: -a, lambda a: a**3 >= 1), [1], [-1 / 3]) > 0.9


def test_a_bound_holds_only_on_its_own_side(error):
    m = build([0], lambda a: a, bounds=(0, 5))
    assert error(m, [0]) == 0
    assert error(m, [5]) > 0.1


def test_a_large_gradient_at_a_bound_hides_nothing(error):
    m = build([0, 0], lambda a, b: (a - 1) ** 2 + 1e12 * b, bounds=(0, None))
    assert error(m, [2, 0]) > 0.1


def test_diverging_variables_do_not_look_feasible(error):
    m = build([0, 0], None, lambda a, b: a - b == 0, lambda a, b: a - b == 1)
    assert error(m, [1e9 + 0.5, 1e9], [0, 0]) > 1e-5


def test_a_gradient_that_fades_at_infinity_is_not_stationary():
    assert solve(build([1e10], lambda a: -pyo.log(a), bounds=(1, None))).status is Status.UNBOUNDED


def test_many_small_products_add_up(error):
    m = build([0] * 2000, lambda *x: 1e-4 * sum(x), bounds=(0, None))
    assert error(m, np.full(2000, 5e-5)) > 1e-8


def test_a_steep_start_does_not_end_the_solve_early():
    m = build([0, -1], lambda a, b: (0.01 * a - 0.03) ** 2 - a + b + pyo.exp(20 * (a - b)))
    result = solve(m)
    assert result.status is Status.OPTIMAL
    assert values(m) == pytest.approx([3, 3 + np.log(20) / 20], abs=1e-4)


def test_an_absolute_limit_on_the_violation(error):
    m = build([1e9], None, lambda a: a == 1e9)
    assert error(m, [1e9 + 1e-3], [0]) > 1e-8 >= error(m, [1e9 + 1e-3], [0], constr_viol_tol=1e-2)


def test_the_absolute_limit_yields_to_rounding(error):
    assert error(build([1e15], None, lambda a: a == 1e15), [1e15 + 0.25], [0]) == 0


def test_a_term_that_was_huge_at_the_start_excuses_no_violation(error):
    m = build([80, 1], None, lambda a, b: pyo.exp(a) - 1000 * b == 0, lambda a, b: b == 1)
    assert error(m, [40, 1], [0, 0]) > 0.5
    assert solve(m).status is Status.OPTIMAL and values(m) == pytest.approx([np.log(1000), 1])
