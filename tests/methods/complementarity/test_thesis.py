"""The thesis's examples and rates, with its x ≤ 0, F ≤ 0 posed as upper bounds."""

import numpy as np
import pytest
from mcp_support import INF, METHODS, Affine, Formula, make, solution, solve

from pyomo_lop.methods.complementarity.scaled import ScaledConditions
from pyomo_lop.methods.lower_order.gauss_newton import gauss_newton
from pyomo_lop.methods.lower_order.parameters import Parameters
from pyomo_lop.methods.lower_order.penalty import penalty_equations
from pyomo_lop.options import Options

NOT_MONOTONE = np.array([[1.0, -3], [0, 1]])
NEITHER_DEFINITE_NOR_M = np.array([[1.0, -1, 0], [1, 1, -17], [4, 0, 1]])


def penalty_root(problem, rho, p):
    scaled, point = ScaledConditions.opening(problem, Options(scaling="none"), general=False)

    def equations(at):
        return penalty_equations(*scaled.sides(at), rho, p)

    *_, (root, residual, _) = gauss_newton(
        scaled, equations, point, (problem.lower, problem.upper), Parameters()
    )
    assert residual < 1e-13
    return root.x


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("p", [1, 1.5, 2, 100, 10000])
@pytest.mark.parametrize(
    ("matrix", "cubic", "x", "f"),
    [
        pytest.param(NOT_MONOTONE, 0, [-2, 0], [0, -1], id="3.2.1"),
        pytest.param(NOT_MONOTONE, 1, [0, -1], [-2, 0], id="3.2.2"),
        pytest.param(np.eye(1), 0, [-1], [0], id="3.2.4"),
        pytest.param(NEITHER_DEFINITE_NOR_M, 0, [-1, 0, -2], [0, -3, 0], id="3.2.5"),
    ],
)
def test_examples_have_their_one_solution(method, p, matrix, cubic, x, f):
    constant = f - matrix @ x - cubic * np.power(x, 3)
    for start in np.random.default_rng(0).uniform(-10, 0, (3, len(x))):
        problem = make(lambda z: matrix @ z + cubic * z**3 + constant, start, -INF, 0.0)
        assert solution(problem, method=method, p=p) == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_example_3_2_3_keeps_to_the_box(method):
    assert solution(make(Affine([[0]], [0]), [3], -INF, 0.0), method=method) <= 0


@pytest.mark.parametrize("rho", [1.0, 10.0, 1000.0])
def test_example_3_2_4_has_a_root_that_solves_nothing(rho):
    problem = make(Affine([[1]], [1]), [0], -INF, 0.0)
    assert penalty_root(problem, rho, p=1) == pytest.approx([-rho / (rho + 1)], abs=1e-10)


@pytest.mark.parametrize("p", [1, 2, 3])
def test_roots_approach_the_solution_like_rho_to_the_minus_p(p):
    x, f = np.array([-1.0, 0, -2]), np.array([0, -3.0, 0])
    functions = Affine(NEITHER_DEFINITE_NOR_M, f - NEITHER_DEFINITE_NOR_M @ x)
    problem = make(functions, [-0.9, 0, -1.9], -INF, 0.0)
    near, nearer = (np.abs(penalty_root(problem, rho, p) - x).max() for rho in (50.0, 200.0))
    assert np.log(near / nearer) / np.log(4) == pytest.approx(p, abs=0.1)


@pytest.mark.parametrize("p", [1, 2, 100])
@pytest.mark.parametrize(("low", "high"), [(0, INF), (-INF, 1), (-1, 1), (-INF, INF)])
def test_penalty_derivatives(low, high, p):
    h, f = np.random.default_rng(1).uniform(-2, 2, (2, 200))

    def at(h, f):
        return penalty_equations(h - low, high - h, f, 3.0, p)

    assert at(h, f).by_h == pytest.approx((at(h + 1e-7, f).values - at(h - 1e-7, f).values) / 2e-7, abs=1e-5)
    assert at(h, f).by_f == pytest.approx((at(h, f + 1e-7).values - at(h, f - 1e-7).values) / 2e-7, abs=1e-5)


def test_two_sided_penalty_vanishes_at_solutions_only():
    h, f = np.array([-1, 1, 0.3, -1, 1, 0.3]), np.array([2, -2, 0, -2, 2, 1.0])
    assert list(penalty_equations(h + 1, 1 - h, f, 3.0, 2).values == 0) == [True] * 3 + [False] * 3


@pytest.mark.parametrize("method", ["cdlop", "udlop"])
def test_the_penalty_converges_without_the_finish(method):
    problem = make(Affine(NEITHER_DEFINITE_NOR_M, [-1, 37, -6]), [5, 5, 5])
    result = solve(problem, method=method, newton_finish=False)
    assert result.status.value == "optimal"
    assert result.x == pytest.approx([1, 0, 2], abs=1e-6)
    assert all(row.details["radius"] > 0 for row in result.history[1:])


def test_the_monotone_family_takes_fewer_evaluations_than_published():
    n, random = 100, np.random.default_rng(0)
    a, b = random.uniform(-5, 5, (n, n)), np.triu(random.uniform(-5, 5, (n, n)), 1)
    matrix, q, d = a.T @ a + b - b.T, random.uniform(-500, 500, n), random.uniform(0, 1, n)
    functions = Formula(lambda x: d * np.arctan(x) + matrix @ x + q, n)
    solution(make(functions, random.uniform(0, 10, n)), method="cdlop")
    assert len(functions.points) <= 26


def test_a_limit_on_rho_below_its_default_start_is_the_start():
    result = solve(make(Affine([[1]], [-1]), [5]), method="cdlop", rho_max=100)
    assert (result.status.value, result.history[0].details["rho"]) == ("optimal", 100)
