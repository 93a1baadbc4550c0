import logging

import numpy as np
import pyomo.environ as pyo
import pytest
from core_support import build, solve, values

from models.scalable.control import pendulum
from pyomo_lop import Status

POSITIVE, MAX = {"bounds": (0, None)}, {"sense": pyo.maximize}

FOREIGN = {
    "a huge variable": (lambda: build([1], lambda x: (x / 1e9 - 3) ** 2), [3e9]),
    "a huge variable beside a plain one": (
        lambda: build([1, 0], lambda x, y: (x / 1e12 - 3) ** 2 + (y - 1) ** 2),
        [3e12, 1],
    ),
    "a tiny variable": (lambda: build([1], lambda x: (1e9 * x - 3) ** 2, **POSITIVE), [3e-9]),
    "a tiny objective": (lambda: build([0], lambda x: 1e-10 * (x - 3) ** 2), [3]),
    "a tiny objective beside a constant": (lambda: build([0], lambda x: 1 + 1e-10 * (x - 3) ** 2), [3]),
    "an ion product": (
        lambda: build([0.01, 0.01], None, lambda a, b: a * b == 1e-14, lambda a, b: a == b, **POSITIVE),
        [1e-7, 1e-7],
    ),
    "an ion product that is a variable": (
        lambda: build(
            [1, 1, 1],
            None,
            lambda a, b, k: a * b == k,
            lambda a, b, k: k == 1e-14,
            lambda a, b, k: a == b,
            **POSITIVE,
        ),
        [1e-7, 1e-7, 1e-14],
    ),
    "an ion product with an objective": (
        lambda: build([0.01, 0.02], lambda a, b: a + b, lambda a, b: a * b == 1e-14, **POSITIVE),
        [1e-7, 1e-7],
    ),
    "weak curvature": (
        lambda: build([1, 1], lambda x, y: 1 / x + 4 / y, lambda x, y: x + y == 1e6, **POSITIVE),
        [1e6 / 3, 2e6 / 3],
    ),
    "weaker curvature": (
        lambda: build([1, 1], lambda x, y: 1 / x + 4 / y, lambda x, y: x + y == 1e12, **POSITIVE),
        [1e12 / 3, 2e12 / 3],
    ),
    "a huge slope": (lambda: build([0.5], lambda x: 1e21 * x, bounds=(0, 1), **MAX), [1]),
    "an exponential within bounds": (lambda: build([1], pyo.exp, bounds=(0, 50), **MAX), [50]),
    "an exponential within a row": (lambda: build([1], pyo.exp, lambda x: 2 * x <= 200, **MAX), [100]),
    "a huge term beside a plain one": (
        lambda: build([0, 1], lambda x, w: (x - 10) ** 2 + 1e9 * w, lambda x, w: x <= 3, lambda x, w: w >= 1),
        [3, 1],
    ),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_foreign_units(name):
    model, answer = FOREIGN[name]
    result = solve(m := model())
    assert result.status is Status.OPTIMAL, result.message
    assert values(m) == pytest.approx(answer, rel=1e-7, abs=0)


def test_a_scaling_factor_counts_in_the_test():
    m = build([0], lambda x: 1e-10 * (x - 3) ** 2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.objective] = 1e10
    assert solve(m, scaling="user").status is Status.OPTIMAL and values(m) == pytest.approx([3])


def test_a_parameter_lends_no_scale_to_the_persistent_solver():
    m = build([0], None)
    m.w, m.p = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=2, mutable=True)
    m.objective = pyo.Objective(expr=(m.x[0] - 10) ** 2 + 1e9 * m.w)
    m.limit = pyo.Constraint(expr=m.x[0] <= m.p)
    solver = pyo.SolverFactory("iplop_persistent")
    for m.p.value in 2, 3:
        solver.solve(m)
        assert values(m) == pytest.approx([m.p.value], rel=1e-12)


def test_what_a_solve_leaves_of_a_zero_is_no_unit():
    def changed(model):
        for torque in model.torque.values():
            torque.setub(1.01 * torque.ub)
        return model

    solve(used := pendulum(300))
    assert solve(changed(used)).objective == pytest.approx(solve(changed(pendulum(300))).objective, rel=1e-10)


def test_a_bound_that_stands_for_positive_does_not_block_a_trace():
    m = build([1e-20, -30], None, lambda x, log_x: x == pyo.exp(log_x), lambda x, log_x: log_x == -55)
    m.x[0].setlb(1e-20)
    assert solve(m).status is Status.OPTIMAL and values(m) == pytest.approx([1e-20, -55])


def test_a_double_root_is_reached_although_its_slopes_hide_the_rounding():
    m = build([2, 3], lambda a, b: (b - 1) ** 2, lambda a, b: (a * a - 2 * a * 0.7 + 0.49) * (1 + b * b) == 0)
    assert solve(m).status is Status.OPTIMAL and values(m) == pytest.approx([0.7, 1], abs=1e-4)


@pytest.mark.parametrize("row", [lambda x: pyo.exp(x) == 0, lambda x: 100 / x**2 == 0])
def test_a_row_that_only_fades_is_not_solved(row):
    assert solve(build([1], None, row), max_iter=400).status not in (Status.OPTIMAL, Status.ACCEPTABLE)


def test_an_acceptable_point_comes_with_a_warning(caplog):
    with caplog.at_level(logging.WARNING):
        result = solve(build([1], None, lambda a: a == 1, lambda a: a == 1 + 1e-7))
    assert result.status is Status.ACCEPTABLE and "only acceptable" in caplog.text


def random_problem(seed, decades):
    """Convex, so that its solution is the same whatever the path. Every third has rows that conflict."""
    random, n = np.random.default_rng(seed), 4
    centre, normal, start = random.normal(size=(3, n))
    weights, level = random.uniform(0.5, 2, n), (10.0 if seed % 3 == 2 else random.normal())
    units, (of_objective, of_ball, of_plane) = np.split(10 ** random.uniform(-decades, decades, n + 3), [n])

    def plain(x):
        return np.array(x) / units

    m = build(
        list(start * units),
        lambda *x: (
            of_objective
            * sum(w * pyo.exp(v - c) - w * v for w, v, c in zip(weights, plain(x), centre, strict=True))
        ),
        lambda *x: of_ball * (plain(x) @ plain(x)) <= of_ball * 4,
        lambda *x: of_plane * (normal @ plain(x)) == of_plane * level * np.linalg.norm(normal) / 2,
    )
    for variable, unit in zip(m.x.values(), units, strict=True):
        variable.setlb(-0.8 * unit)
    return m, units


@pytest.mark.parametrize("seed", range(12))
def test_rescaling_changes_neither_the_verdict_nor_the_solution(seed):
    (plain, _), (scaled, units) = random_problem(seed, 0), random_problem(seed, 8)
    expected = Status.INFEASIBLE if seed % 3 == 2 else Status.OPTIMAL
    assert solve(plain).status is solve(scaled).status is expected
    if expected is Status.OPTIMAL:
        assert np.array(values(scaled)) / units == pytest.approx(values(plain), abs=1e-7)


def test_data_near_overflow_give_no_warning():
    m = build([1], lambda x: (x - 2) ** 2, lambda x: 1e306 * x**2 <= 9e306)
    assert solve(m).status is Status.OPTIMAL
    assert values(m) == pytest.approx([2])
