"""Solutions at the zero of a Euclidean norm, and on the switch of an Expr_if."""

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_support import near, solve, solve_optimally, values, with_suffixes

import pyomo_lop
from pyomo_lop import SensitivityError, Status


def space(size, start=None):
    m = with_suffixes(pyo.ConcreteModel())
    m.x = pyo.Var(range(size), initialize=start)
    return m, list(m.x.values())


def norm(*terms):
    return pyo.sqrt(sum(each**2 for each in terms))


def tariff(x, *blocks):
    """From (price, end) of each block but the last, and the last price."""
    (price, end), *rest = blocks
    later = tariff(x, *rest) if rest[1:] else rest[0] * x
    at_end = pyo.value(tariff(end, *rest)) if rest[1:] else rest[0] * end
    return pyo.Expr_if(x <= end, price * x, later - at_end + price * end)


@pytest.mark.parametrize("root", [pyo.sqrt, lambda square: square**0.5])
@pytest.mark.parametrize("start", [None, 1, 300])
def test_the_distance_from_a_point(root, start):
    m, (x, y) = space(2, start)
    m.cost = pyo.Objective(expr=root((x - 1) ** 2 + (y - 2) * (y - 2)))
    result = solve_optimally(m)
    assert values(m.x) == near([1, 2], 1e-8) and result.objective == pyo.value(m.cost)
    assert result.iterations < 50


@pytest.mark.parametrize("through_variables", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_facility_goes_to_the_town_that_outweighs_all_others(seed, through_variables):
    towns, weights = np.random.default_rng(seed).uniform(0, 100, (8, 2)).tolist(), [7.5] + [1] * 7
    m, (x, y) = space(2)
    distances = [norm(x - a, y - b) for a, b in towns]
    if through_variables:
        m.d = pyo.Var(range(8))
        m.defined = pyo.Constraint(range(8), rule=lambda m, i: m.d[i] == distances[i])
    m.cost = pyo.Objective(
        expr=sum(
            w * d for w, d in zip(weights, m.d.values() if through_variables else distances, strict=True)
        )
    )
    solve_optimally(m)
    assert values(m.x) == near(towns[0], 1e-6)


@pytest.mark.parametrize("with_abs", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_group_lasso_shrinks_as_its_formula_says(seed, with_abs):
    data = np.random.default_rng(seed).normal(size=(6, 3))
    m, x = space(18)
    misfit = sum((each - d) ** 2 / 2 for each, d in zip(x, data.ravel().tolist(), strict=True))
    groups = sum(norm(*x[k : k + 3]) for k in range(0, 18, 3))
    m.cost = pyo.Objective(expr=misfit + 1.2 * groups + (0.3 * sum(map(abs, x)) if with_abs else 0))
    solve_optimally(m)
    shrunk = np.sign(data) * np.maximum(np.abs(data) - 0.3 * with_abs, 0)
    shrunk *= 1 - 1.2 / np.maximum(np.linalg.norm(shrunk, axis=1, keepdims=True), 1.2)
    assert not shrunk.any(axis=1).all() and values(m.x) == near(shrunk.ravel().tolist(), 1e-6)


def test_a_root_mean_square_error_that_vanishes():
    m, (a, k) = space(2, 1)
    m.square = pyo.Expression(expr=sum((a * pyo.exp(-k * t) - 30 * np.exp(-0.7 * t)) ** 2 for t in range(6)))
    m.cost = pyo.Objective(expr=pyo.sqrt(m.square / 6) + m.square)
    solve_optimally(m)
    assert values(m.x) == near([30, 0.7])


def test_the_tip_of_a_cone_has_its_dual_and_derivatives():
    m, (x, y, t) = space(3, 2)
    m.p = pyo.Param(initialize=1, mutable=True)
    m.cone = pyo.Constraint(expr=norm(x - m.p, y + 2) <= t)
    m.cost = pyo.Objective(expr=5 * t + (x - 2) ** 2 + y)
    derivatives = pyomo_lop.sensitivity(m, m.p)
    assert values(m.x) == near([1, -2, 0]) and m.dual[m.cone] == near(-5)
    assert [derivatives.derivative(each, m.p) for each in (x, m.cost)] == near([1, -2], 1e-5)


@pytest.mark.parametrize("start", [None, 5, 4000])
@pytest.mark.parametrize(
    ("blocks", "value", "answer"),
    [
        (((1, 3), 4), 2, 3),
        (((1, 300), (4, 600), 7), 5, 600),
        (((1, 3), (4, 6), 2.5), 2, 3),
    ],
)
def test_block_tariffs(blocks, value, answer, start):
    m, (x,) = space(1, start)
    m.cost = pyo.Objective(expr=tariff(x, *blocks) - value * x)
    assert solve_optimally(m).iterations < 100 and x.value == near(answer)


@pytest.mark.parametrize("seed", range(4))
def test_plants_with_tariffs_are_loaded_in_the_order_of_their_prices(seed):
    prices = np.sort(np.random.default_rng(seed).uniform(1, 9, (12, 3)))
    m, x = space(12)
    m.x.setlb(0)
    m.x.setub(30)
    costs = (tariff(each, (a, 10), (b, 20), c) for each, (a, b, c) in zip(x, prices.tolist(), strict=True))
    m.cost, m.demand = pyo.Objective(expr=sum(costs)), pyo.Constraint(expr=sum(x) == 175)
    cheapest = np.sort(prices.ravel())
    assert solve_optimally(m).objective == near(10 * cheapest[:17].sum() + 5 * cheapest[17], 1e-6)
    assert m.dual[m.demand] == near(cheapest[17])


def test_a_curved_branch_in_a_constraint():
    m, (x, bill) = space(2)
    m.priced = pyo.Constraint(expr=bill == pyo.Expr_if(x >= 3, 10 * x - 21, x**2))
    m.gain = pyo.Objective(expr=8 * x - bill, sense=pyo.maximize)
    solve_optimally(m)
    assert values(m.x) == near([3, 9])


@pytest.mark.parametrize("jump", [4, 1e-3])
def test_a_jump_is_named(jump):
    m, (x,) = space(1)
    m.cost = pyo.Objective(expr=pyo.Expr_if(x <= 3, x, 4 * x - 9 + jump) - 2 * x)
    result = solve(m)
    assert result.status is Status.FAILURE and x.value == near(3)
    assert "Expr_if, floor or ceil switches in the objective, at x[0] = 3" in result.message


def test_a_parameter_that_would_open_a_jump_has_no_derivatives():
    m, (x,) = space(1)
    m.end, m.only_the_condition = (pyo.Param(initialize=v, mutable=True) for v in (3, 0))
    m.cost = pyo.Objective(expr=pyo.Expr_if(x <= m.end + m.only_the_condition, x, 4 * x - 3 * m.end) - 2 * x)
    derivatives = pyomo_lop.sensitivity(m, [m.end, m.only_the_condition])
    assert derivatives.derivative(x, m.end) == near(1)
    with pytest.raises(SensitivityError, match="switches"):
        derivatives.derivative(x, m.only_the_condition)
