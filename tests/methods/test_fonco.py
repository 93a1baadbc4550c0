"""FoNCO: its subproblem, its certificates, and its use of first derivatives alone."""

from __future__ import annotations

import subprocess
import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pytest

import models
from models.notation import dot, minimise, variables
from models.scalable.allocation import allocation
from pyomo_lop import Result, Status, nl
from pyomo_lop.methods.fonco import Parameters
from pyomo_lop.methods.fonco.model import LinearModel, Point
from pyomo_lop.methods.fonco.simplex import Simplex, Vertex
from pyomo_lop.methods.fonco.subproblem import solve_subproblem
from pyomo_lop.methods.options import parse_options
from pyomo_lop.problem.model import Functions, Problem
from pyomo_lop.solve import solve_problem


def solve(model: Any, **options: Any) -> Result:
    return pyo.SolverFactory("fonco").solve(model, options=options).iplop


def problem_of(model: Any, folder: Path) -> Problem:
    model.write(path := str(folder / "model.nl"))
    return nl.make_problem(nl.read_nl(path), "numpy")


def run(problem: Problem, **options: Any) -> Result:
    result = solve_problem(problem, parse_options({"method": "fonco", **options}))
    assert result.status is Status.OPTIMAL, result.message
    return result


def model_at_start(problem: Problem) -> LinearModel:
    return LinearModel(Point.at(problem, problem.start), np.ones(problem.n))


def random_subproblem(seed: int, folder: Path) -> LinearModel:
    random = np.random.default_rng(seed)
    m, x = variables([0] * 30, lower=-0.4, upper=3)
    cost, *rows = (dot(random.normal(size=30).tolist(), x) for _ in range(25))
    sides = random.normal(size=24).tolist()
    kinds = (lambda r, b: r == b), (lambda r, b: r >= b), (lambda r, b: r <= b), (lambda r, b: (b, r, b + 1))
    constraints = [kinds[k % 4](row, side) for k, (row, side) in enumerate(zip(rows, sides, strict=True))]
    return model_at_start(problem_of(minimise(m, 5 * cost, *constraints), folder))


def best_decrease(model: LinearModel, rho: float) -> float:
    simplex = Simplex(model.point.problem)
    simplex.load(model, rho)
    d, lam, final = simplex.advance(10_000)
    assert final
    assert model.decrease(d, rho) == pytest.approx(model.decrease_bound(lam, rho))
    return model.decrease(d, rho)


@pytest.mark.parametrize("seed", range(5))
def test_an_inexact_step_has_the_promised_shares_of_the_best_decreases(seed: int, tmp_path: Path) -> None:
    model, parameters, gamma = random_subproblem(seed, tmp_path), Parameters(), 0.01
    step = solve_subproblem(Simplex(model.point.problem), model, 1.0, gamma, parameters)
    dust_rho = np.abs(step.lam).max() / np.abs(step.y).max()
    penalty, violation = (model.decrease(step.d, rho) + gamma for rho in (dust_rho, 0.0))
    assert step.rho <= dust_rho <= 1
    assert penalty >= parameters.beta_phi * (best_decrease(model, dust_rho) + gamma)
    assert violation >= parameters.beta_v * (best_decrease(model, 1e-12) + gamma)
    assert model.decrease(step.d, step.rho) + gamma >= parameters.beta_l * violation - 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_every_vertex_bounds_the_best_decrease_from_both_sides(seed: int, tmp_path: Path) -> None:
    model = random_subproblem(seed, tmp_path)
    best, simplex = best_decrease(model, 0.1), Simplex(model.point.problem)
    simplex.load(model, 0.1)
    vertices = [simplex.advance(3) for _ in range(5)]
    assert simplex.pivots == 15
    for d, lam, _ in vertices:
        assert model.decrease(d, 0.1) <= best <= model.decrease_bound(lam, 0.1)


def test_the_simplex_tolerance_does_not_lower_the_weight(tmp_path: Path) -> None:
    m, (x, y) = variables([0, 0])
    model = model_at_start(problem_of(minimise(m, -x - y, x + y <= 0, x - y == 0), tmp_path))

    class Sloppy(Simplex):
        def advance(self, pivots: int) -> Vertex:
            vertex = super().advance(pivots)
            return vertex._replace(d=vertex.d + 1e-10)

    assert solve_subproblem(Sloppy(model.point.problem), model, 0.5, 1e-30, Parameters()).rho == 0.5


def test_psst_keeps_a_share_of_the_gain_in_feasibility(tmp_path: Path) -> None:
    m, (x,) = variables([0])
    model = model_at_start(problem_of(minimise(m, 0.95 * x, x >= 1), tmp_path))
    step = solve_subproblem(Simplex(model.point.problem), model, 1.0, 0.01, Parameters())
    assert step.d == pytest.approx([1])
    assert step.rho == pytest.approx((1 - 0.135) * 1.01 / 0.95)


@pytest.mark.parametrize("case", models.HOCK_SCHITTKOWSKI[::2], ids=str)
def test_known_answers(case: models.Case) -> None:
    model = case.build()
    assert solve(model).status is Status.OPTIMAL
    case.check(model, tolerance=2e-3)


@pytest.mark.parametrize(
    "options", [{}, {"beta_phi": 1}, {"secant_memory": 0}, {"scaling": "none"}, {"linear_solver": "qdldl"}]
)
def test_variants_find_the_multipliers(options: dict[str, Any]) -> None:
    result = solve(models.CASES["hs071"].build(), **options)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(17.0140173, abs=1e-3)
    assert result.duals == pytest.approx([0.5522937, -0.1614686], abs=1e-3)


class FirstOrderOnly:
    def __init__(self, functions: Functions) -> None:
        self.jacobian_pattern = functions.jacobian_pattern
        self.values, self.derivatives = functions.values, functions.derivatives


@pytest.mark.parametrize("name", ["hs001", "hs071", "hs100"])
def test_no_hessian_is_asked_for(name: str, tmp_path: Path) -> None:
    case = models.CASES[name]
    problem = problem_of(case.build(), tmp_path)
    result = run(replace(problem, functions=FirstOrderOnly(problem.functions)))
    assert result.objective == pytest.approx(case.objective, rel=1e-4, abs=1e-6)


def test_inexact_subproblems_save_pivots() -> None:
    inexact, exact = (solve(allocation(200), beta_phi=share) for share in (0.75, 1))
    assert inexact.status is exact.status is Status.OPTIMAL
    assert inexact.objective == pytest.approx(exact.objective, rel=1e-3)
    pivots = [row.details["pivots"] for row in inexact.history]
    assert all(earlier <= later for earlier, later in pairwise(pivots))
    assert 0 < pivots[-1] < exact.history[-1].details["pivots"]


def test_infeasibility_is_reported() -> None:
    assert solve(models.CASES["disc_and_half_plane"].build()).status is Status.INFEASIBLE


def test_infeasibility_is_reported_in_rows_that_were_scaled_down() -> None:
    m, (x, y) = variables([1e4, 1e4])
    assert solve(minimise(m, x**2 + y**2, x**4 + y**4 == -1)).status is Status.INFEASIBLE


def test_a_maximum_of_the_violation_is_no_certificate() -> None:
    m, (x, y) = variables([0, 0])
    result = solve(minimise(m, x**2 + 2 * y**2, x**2 + y**2 >= 1))
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(1, abs=1e-3)


def test_a_distant_feasible_set_is_no_certificate() -> None:
    m, (x,) = variables([0])
    assert solve(minimise(m, x, x >= 1e9)).objective == pytest.approx(1e9)


def test_a_row_with_subnormal_coefficients() -> None:
    m, (x, y) = variables([0, 0])
    result = solve(minimise(m, (x - 1) ** 2 + (y - 2) ** 2, 1e-320 * x + 1e-320 * y == 0))
    assert result.status is Status.OPTIMAL
    assert result.x == pytest.approx([1, 2], abs=1e-3)


def test_unboundedness_is_reported() -> None:
    m, (x, y) = variables([1, 1])
    assert solve(minimise(m, -x - y, x - y == 1)).status is Status.UNBOUNDED


def test_a_warm_start_at_the_solution_takes_no_step(tmp_path: Path) -> None:
    problem = problem_of(models.CASES["hs100"].build(), tmp_path)
    solution = run(problem)
    assert run(replace(problem, start=solution.x, start_duals=solution.duals), warmstart=True).iterations == 0


def test_highs_is_not_imported_with_the_package() -> None:
    code = "import sys, pyomo_lop.methods.fonco; print('highspy' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "False"
    )
