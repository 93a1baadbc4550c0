import numpy as np
import pyomo.environ as pyo
import pytest
from core_support import build, solve, values

from pyomo_lop import Status

METHODS = ["auto", "l2ipm", "iprm", "fonco"]
MAX = {"sense": pyo.maximize}

NO_MINIMUM = {
    "square": (lambda: build([None], lambda x: x**2, bounds=(-1, 2), **MAX), (4, 1)),
    "double well": (lambda: build([0], lambda x: (x**2 - 1) ** 2), (0,)),
    "likelihood": (
        lambda: build([None], lambda p: p**7 * (1 - p) ** 3, bounds=(0, 1), **MAX),
        (0.7**7 * 0.027,),
    ),
    "flat at a bound": (lambda: build([None], lambda x: x**6, bounds=(0, 2), **MAX), (64,)),
    "flat inside": (lambda: build([None], lambda x: x**6, bounds=(-1, 1), **MAX), (1,)),
    "inflection": (lambda: build([0], lambda x: x**3, bounds=(-2, None)), (-8,)),
    "symmetric": (
        lambda: build([1, 1], lambda x, y: x**2 + y**2, lambda x, y: x + y <= 6, bounds=(0, None), **MAX),
        (36,),
    ),
    "top of a circle": (lambda: build([0, 1], lambda x, y: y, lambda x, y: x**2 + y**2 == 1), (-1,)),
    "weakly active row": (
        lambda: build(
            [0, 0], lambda x, y: x**4 - x**2 + y**2, lambda x, y: x + y >= 0, lambda x, y: x - y >= 0
        ),
        (-0.25,),
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", NO_MINIMUM)
def test_a_stationary_point_that_is_no_minimum_is_left(name, method):
    model, objectives = NO_MINIMUM[name]
    result = solve(model(), method=method)
    assert result.status is Status.OPTIMAL, result.message
    assert any(result.objective == pytest.approx(each, rel=1e-4, abs=1e-8) for each in objectives)


@pytest.mark.parametrize("seed", range(10))
def test_an_indefinite_quadratic_does_not_stay_at_the_origin(seed):
    random = np.random.default_rng(seed)
    n = random.integers(2, 12)
    matrix = random.normal(size=(n, n))
    matrix[0, 0] = -1
    m = build([None] * n, lambda *x: np.array(x) @ matrix @ np.array(x), bounds=(-1, 1))
    result = solve(m)
    assert result.status is Status.OPTIMAL and result.objective < -0.5


def test_the_persistent_solver_leaves_a_minimum_that_has_become_a_maximum():
    m = build([1], None)
    m.p = pyo.Param(initialize=-1, mutable=True)
    m.objective = pyo.Objective(expr=m.x[0] ** 4 - m.p * m.x[0] ** 2)
    solver = pyo.SolverFactory("iplop_persistent")
    solver.solve(m)
    assert values(m) == pytest.approx([0], abs=1e-8)
    m.p = 2
    solver.solve(m)
    assert np.abs(values(m)) == pytest.approx([1])


def test_one_bad_direction_among_many_is_found():
    n = 20_000
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n))
    m.objective = pyo.Objective(expr=sum(m.x[j] ** 2 for j in range(1, n)) + (m.x[0] ** 2 - 1) ** 2)
    assert solve(m).objective == pytest.approx(0, abs=1e-12)


MINIMA = {
    "quartic": (lambda: build([0], lambda x: x**4), 0),
    "valley": (lambda: build([1, 1], lambda x, y: (x - y) ** 2), 0),
    "face": (lambda: build([0, 0], lambda x, y: x + y, lambda x, y: x + y >= 1, bounds=(0, None)), 1),
    "curved only outside the bounds": (lambda: build([0, 0], lambda x, y: x * y, bounds=(0, None)), 0),
    "curved only off the rows": (lambda: build([0, 0], lambda x, y: x**2 - y**2 / 2, lambda x, y: x == y), 0),
}


@pytest.mark.parametrize("name", MINIMA)
def test_degenerate_minima_stay_optimal(name, capsys):
    model, objective = MINIMA[name]
    result = solve(model(), print_level=2)
    assert result.status is Status.OPTIMAL and result.objective == pytest.approx(objective, abs=1e-10)
    assert len(result.attempts) == 1 and "no minimum" not in capsys.readouterr().out
