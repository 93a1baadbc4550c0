"""The relaxation method: the paper's table, its safeguards and its warm starts."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal, getcontext
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pytest

import models
from models.notation import minimise, variables
from models.scalable.allocation import allocation
from models.scalable.control import pendulum
from pyomo_lop import Result, Status, nl
from pyomo_lop.methods import iprm
from pyomo_lop.methods.iprm.relaxation import relax
from pyomo_lop.methods.options import parse_options
from pyomo_lop.problem.model import Problem
from pyomo_lop.solve import solve_problem


def solve(model: Any, **options: Any) -> Result:
    return pyo.SolverFactory("iprm").solve(model, options=options).iplop


def problem_of(model: Any, folder: Path) -> Problem:
    model.write(path := str(folder / "model.nl"))
    return nl.make_problem(nl.read_nl(path), "numpy")


def run(problem: Problem, **options: Any) -> Result:
    result = solve_problem(problem, parse_options({"method": "iprm", **options}))
    assert result.status is Status.OPTIMAL, result.message
    return result


def started_from(problem: Problem, solution: Result) -> Problem:
    bound_duals = solution.z_lower + solution.z_upper
    return replace(problem, start=solution.x, start_duals=solution.duals, start_bound_duals=bound_duals)


def jamming_example() -> Any:
    m, (x,) = variables([-4])
    return minimise(m, x, x**2 >= 1, x >= 2)


def test_the_published_algorithm_reproduces_table_1(tmp_path: Path) -> None:
    steps = iprm.iterates(problem_of(jamming_example(), tmp_path), parse_options({"safeguards": False}))
    rows = [next(steps) for _ in range(5)]
    mu, phi = ([row.details[name] for row in rows] for name in ("mu", "phi"))
    assert [row.x[0] for row in rows] == pytest.approx([-4, 2.0190, 2.0080, 2, 2], abs=5e-5)
    s = [[1, 1], [0.0276, 1.2212], [0.0002, 0.9992], [0, 1], [0, 1]]
    assert np.array([row.y for row in rows]) == pytest.approx(np.array(s), abs=5e-5)
    assert mu[:2] + phi[:2] == pytest.approx([0.1, 0.0506, 50.5785, 0.0557], abs=5e-5)
    assert mu[2:] == pytest.approx([5.5681e-05, 3.1754e-13, 1.2875e-16], rel=5e-5, abs=0)
    assert phi[2:4] == pytest.approx([3.1754e-05, 1.2875e-13], rel=5e-5, abs=0)
    assert phi[4] < 1e-30


@pytest.mark.parametrize("safeguards", [True, False])
def test_the_jamming_example_is_solved(safeguards: bool) -> None:
    result = solve(jamming_example(), safeguards=safeguards)
    assert result.status is Status.OPTIMAL
    assert [*result.x, *result.duals] == pytest.approx([2, 0, 1], abs=1e-7)


def test_z_and_w_have_no_cancellation() -> None:
    getcontext().prec = 100
    random = np.random.default_rng(0)
    g, s = random.choice([-1, 1], (2, 200)) * 10 ** random.uniform(-8, 8, (2, 200))
    mu = 1e-18
    z, w = relax(g, s, mu, 0.25)
    for k in range(g.size):
        lean = Decimal(s[k]) - 4 * Decimal(g[k])
        root = (lean**2 + 16 * Decimal(mu)).sqrt()
        exact = [float((root - lean) / 8), float((root + lean) / 2)]
        assert [z[k], w[k]] == pytest.approx(exact, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    "case", [*models.HOCK_SCHITTKOWSKI[::2], *models.SCALABLE, *models.IRREGULAR], ids=str
)
def test_known_answers(case: models.Case) -> None:
    model = case.build()
    assert solve(model).status is Status.OPTIMAL
    case.check(model)


@pytest.mark.parametrize(
    "options", [{"linear_solver": "qdldl"}, {"linear_solver": "feral"}, {"scaling": "none"}]
)
def test_common_options(options: dict[str, str]) -> None:
    case = models.CASES["hs071"]
    model = case.build()
    assert solve(model, **options).status is Status.OPTIMAL
    case.check(model)


@pytest.mark.parametrize("start", [(1, 0), (0, 0), (0.3, 1e-3)])
def test_a_saddle_is_left_even_from_its_ridge(start: tuple[float, float]) -> None:
    m, (x, y) = variables(start)
    assert solve(minimise(m, x**2 - y**2 + y**4)).objective == pytest.approx(-0.25)


@pytest.mark.parametrize("start", [(0.5, 0), (0, 0)])
def test_a_saddle_in_the_middle_of_a_box_is_left(start: tuple[float, float]) -> None:
    m, (x, y) = variables(start, lower=-1, upper=1)
    assert solve(minimise(m, x**2 - y**2)).objective == pytest.approx(-1)


@pytest.mark.parametrize("start", [(1.1, 0.9), (2, 2)])
def test_a_constrained_maximum_is_left(start: tuple[float, float]) -> None:
    m, (x, y) = variables(start)
    assert solve(minimise(m, x + y, x**2 + y**2 == 2)).objective == pytest.approx(-2)


def test_dependent_equations() -> None:
    m, (x, y, z) = variables([3, -1, 2])
    result = solve(
        minimise(m, x**2 + y**2 + z**2, x + y == 2, y + z == 2, x + 2 * y + z == 4, 2 * x + 2 * y == 4)
    )
    assert result.status is Status.OPTIMAL
    assert result.x == pytest.approx([2 / 3, 4 / 3, 2 / 3])


def test_functions_are_evaluated_within_the_bounds_only(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    m, (x, y) = variables([5, 5], lower=0, upper=6)
    problem = problem_of(minimise(m, (x + 3) ** 2 + (y - 9) ** 2 + x**2.5), tmp_path)
    seen, values = [], problem.functions.values
    monkeypatch.setattr(problem.functions, "values", lambda x: seen.append(x.copy()) or values(x))
    assert run(problem).objective == pytest.approx(18)
    assert 0 <= np.min(seen) <= np.max(seen) <= 6


def test_the_barrier_does_not_chase_a_flat_direction() -> None:
    m, (x, y) = variables([0.1, 1], lower=[None, 0])
    assert solve(minimise(m, x**4 - 2 * x**2 + pyo.exp(-(y**2)) * (x - 1) ** 2)).objective == pytest.approx(
        -1
    )
    assert y.value < 20


def test_infeasibility_is_reported() -> None:
    assert solve(models.CASES["disc_and_half_plane"].build()).status is Status.INFEASIBLE
    m, (x, y) = variables([0, 0])
    assert solve(minimise(m, x**2 + y**2, x + y == 1, x + y == 1.001)).status is Status.INFEASIBLE


def test_unboundedness_is_reported() -> None:
    m, (x, y) = variables([1, 1])
    assert solve(minimise(m, -x - y, x - y == 1)).status is Status.UNBOUNDED


@pytest.mark.parametrize("with_bound_duals", [True, False])
def test_a_warm_start_after_a_change_of_budget(tmp_path: Path, with_bound_duals: bool) -> None:
    model = allocation(500)
    before = run(problem_of(model, tmp_path))
    model.budget.value *= 0.99
    changed = problem_of(model, tmp_path)
    warm = started_from(changed, before)
    after = run(warm if with_bound_duals else replace(warm, start_bound_duals=None), warmstart=True)
    assert after.iterations <= 4
    assert after.objective == pytest.approx(run(changed).objective, rel=1e-8)


def test_a_warm_start_follows_many_changes_of_the_active_set(tmp_path: Path) -> None:
    model = pendulum(1500)
    before = run(problem_of(model, tmp_path))
    for torque in model.torque.values():
        torque.setub(1.01 * torque.ub)
    changed = problem_of(model, tmp_path)
    after = run(started_from(changed, before), warmstart=True)
    assert np.count_nonzero((before.z_upper < -1e-7) != (after.z_upper < -1e-7)) >= 20
    assert after.iterations <= 5
    assert after.objective == pytest.approx(run(changed).objective, rel=1e-7)


def test_a_useless_warm_start_still_converges(tmp_path: Path) -> None:
    case = models.CASES["hs071"]
    problem = problem_of(case.build(), tmp_path)
    misleading = replace(problem, start_duals=np.array([-50.0, 80.0]), start_bound_duals=np.full(4, 1e3))
    assert run(misleading, warmstart=True).objective == pytest.approx(case.objective)


def test_the_scaling_of_a_far_start_is_renewed_on_the_way_in():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=1e4)
    m.size = pyo.Objective(expr=m.x[0] ** 2 + m.x[1] ** 2)
    m.cubes = pyo.Constraint([1, 2], rule=lambda m, total: m.x[0] ** 3 + m.x[1] ** 3 == total)
    assert solve(m).status is Status.INFEASIBLE
