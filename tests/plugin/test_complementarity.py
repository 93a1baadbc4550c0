"""Every form of Complementarity, solved without a transformation."""

from __future__ import annotations

import math
import tempfile

import pyomo.environ as pyo
import pytest
from plugin_support import near, solve, solve_optimally, structure, values, with_both_evaluators
from pyomo.mpec import Complementarity, ComplementarityList, complements

import pyomo_lop
from models import CASES
from pyomo_lop import InputError, Status
from pyomo_lop.plugin.translate.components import gather
from pyomo_lop.plugin.translate.translation import translate

between = pyo.inequality


def model_of(*conditions, variables="x", **bounds):
    m = pyo.ConcreteModel()
    for name in variables:
        m.add_component(name, pyo.Var(bounds=bounds.get(name), initialize=0.5))
    m.pairs = ComplementarityList()
    for condition in conditions:
        m.pairs.add(complements(*condition(*map(m.component, variables))))
    return m


def problem_of(m):
    return translate(gather(m), "numpy").problem()


FORMS = [
    (lambda x: (x >= 0, x - 2 >= 0), 2, 0),
    (lambda x: (x >= 1, x + 2 >= 0), 1, 0),
    (lambda x: (x**3 >= 8, x >= 0), 2, 0),
    (lambda x: (x >= 1, -x <= 2), 1, 0),
    (lambda x: (x <= 1, 3 - x >= 0), 1, 0),
    (lambda x: (x <= 4, 2 * x <= 6), 3, 0),
    (lambda x: (x >= 0, 3 * x >= x + 4), 2, 0),
    (lambda x: (between(1, x, 3), x - 2), 2, 0),
    (lambda x: (between(1, x, 3), x + 2), 1, 0),
    (lambda x: (x - 5, between(1, x, 3)), 3, 0),
    (lambda x: (between(1, x, math.inf), x - 2), 2, 0),
    (lambda x: (x >= 1, x + 2), 1, 0),
    (lambda x: (x <= 1, x - 2), 1, 0),
    (lambda x: (x**3 == 8, x), 2, 0),
    (lambda x: (x, x**3 == 8), 2, 0),
    (lambda x: (x >= 1, 3), 1, 0),
    (lambda x: (between(1, x, 3), -1), 3, 0),
    (lambda x: (2 * x >= 2, x + 2 >= 0), 1, 1),
    (lambda x: (2 * x <= 6, x + 1 <= 2), 1, 1),
    (lambda x: (between(2, 2 * x, 3), x - 5), 1.5, 1),
    (lambda x: (x + 5, between(2, 2 * x, 3)), 1, 1),
]


@with_both_evaluators
@pytest.mark.parametrize(("condition", "solution", "auxiliaries"), FORMS)
def test_forms(evaluator, condition, solution, auxiliaries):
    m = model_of(condition)
    before = structure(m)
    assert solve_optimally(m, evaluator=evaluator).x.size == 1 + auxiliaries
    assert m.x.value == near(solution)
    assert structure(m) == before


@pytest.mark.parametrize(("condition", "solution", "auxiliaries"), FORMS)
def test_kept_file_holds_the_same_problem(condition, solution, auxiliaries, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    pyo.SolverFactory("iplop").solve(model_of(condition), keepfiles=True)
    (path,) = tmp_path.glob("*.nl")
    column = path.with_suffix(".col").read_text().splitlines().index("x")
    assert pyomo_lop.solve_nl(path).x[column] == near(solution)


def test_scalar_indexed_nested_and_deactivated_components():
    m = pyo.ConcreteModel()
    m.x, m.y, m.total = pyo.Var(range(3)), pyo.Var(), pyo.Var()
    m.each = Complementarity(range(3), rule=lambda m, i: complements(m.x[i] >= 0, m.x[i] >= i - 1))
    m.outer, m.off = pyo.Block(), pyo.Block()
    m.outer.inner = pyo.Block()
    m.outer.inner.pair = Complementarity(expr=complements(m.y >= 0, m.y >= m.total + 1))
    m.sum = pyo.Constraint(expr=m.total == sum(m.x.values()))
    m.off.pair = Complementarity(expr=complements(m.y >= 9, m.y + 1 >= 0))
    m.spare = Complementarity([1], rule=lambda m, i: complements(m.y >= 7, m.y + 1 >= 0))
    m.off.deactivate(), m.spare[1].deactivate()
    solve_optimally(m)
    assert values(m.x, m.total, m.y) == near([0, 0, 1, 1, 2])


def test_looser_own_bounds_cost_nothing():
    m = model_of(lambda x: (x >= 1, x + 2 >= 0), x=(0, None))
    problem = problem_of(m)
    assert (list(problem.lower), list(problem.upper), len(problem.pairs)) == ([1], [math.inf], 1)


def test_tighter_own_bounds_do_not_change_the_condition():
    inactive = model_of(lambda x: (x >= 0, pyo.log(x) >= 1), x=(1e-3, 10))
    solve_optimally(inactive)
    assert inactive.x.value == near(math.e)
    # With the bound taken into the pair, x = 1 would pass although it violates x ≥ 2.
    in_the_way = model_of(lambda x: (x >= 0, x - 2 >= 0), x=(0, 1))
    assert solve(in_the_way, max_iter=100).status not in (Status.OPTIMAL, Status.ACCEPTABLE)


def test_variable_in_two_pairs():
    m = model_of(lambda x, y: (x >= 0, x + y - 3 >= 0), lambda x, y: (x <= 1, 2 - y >= 0), variables="xy")
    problem = problem_of(m)
    assert len(set(problem.pairs.variables)) == 2
    assert "pairs[2] (auxiliary variable)" in map(problem.names.variable, range(problem.n))
    assert set(map(problem.names.row, range(problem.m))) == {
        "pairs[1]",
        "pairs[2]",
        "pairs[2] (auxiliary equation)",
    }
    solve_optimally(m)
    assert values(m.x, m.y) == near([1, 2])


def test_condition_between_two_variables_takes_the_one_that_is_left():
    m = model_of(lambda x, y: (x >= 0, y >= 0), lambda x, y: (x >= 1, x - 2 >= 0), variables="xy")
    assert solve_optimally(m).x.size == 2
    assert values(m.x, m.y) == near([2, 0])


def test_auxiliary_variable_starts_at_its_function():
    problem = problem_of(model_of(lambda x: (4 * x + 1 >= 0, x + 2 >= 0)))
    assert sorted(problem.start) == [0.5, 3]


@pytest.mark.parametrize(
    "own",
    [lambda x, y: (x >= 0, x - 9 >= 0), lambda x, y: (between(0, x, 5), x - 9), lambda x, y: (x + y == 9, x)],
)
def test_fixed_variable_drops_its_pair(own):
    m = model_of(own, lambda x, y: (y >= 0, y - x >= 1), variables="xy")
    m.x.fix(2)
    solve_optimally(m)
    assert values(m.x, m.y) == near([2, 3])


def test_fixed_side_of_two_variables_is_a_constant_unless_that_leaves_too_many_equations():
    m = model_of(lambda x, y: (x >= 0, y >= 0), variables="xy")
    m.x.fix(2)
    solve_optimally(m)
    assert m.y.value == near(0)
    m.slack = pyo.Constraint(expr=m.y == m.x + 1)
    solve_optimally(m)
    assert m.y.value == near(3)


def test_a_fixed_variable_drops_each_pair_that_has_no_other():
    m = model_of(
        *(lambda x, y, z, f, j=j: ((x, y, z)[j] <= f, (x, y, z)[j] + x <= 1) for j in range(3)),
        variables="xyzf",
    )
    m.f.fix(2), m.y.fix(0), m.z.fix(0)
    solve_optimally(m)
    assert m.x.value == near(0.5)


def test_the_equation_of_an_auxiliary_variable_is_never_the_one_too_many():
    m = model_of(lambda x: (x >= 0, x >= 1), lambda x: (2 * x >= 0, 3 * x >= 1))
    with pytest.raises(InputError, match="not square"):
        solve(m)


def test_parameters_and_fixed_variables_as_bounds():
    m = model_of(variables="xy")
    m.floor, m.cap = pyo.Param(initialize=1, mutable=True), pyo.Var(initialize=3)
    m.cap.fix()
    m.pairs.add(complements(between(m.floor, m.x, m.cap), m.x - 5))
    m.pairs.add(complements(m.y <= 2 * m.cap, m.floor >= 0))
    assert solve_optimally(m).x.size == 2
    assert values(m.x, m.y) == near([3, 6])
    m.y.fix(0)
    assert solve_optimally(m).x.size == 1


def test_equation_beside_an_inequality_gets_a_warning(caplog):
    m = model_of(lambda x: (x + 2 == 0, x >= 0))
    solve_optimally(m)
    assert m.x.value == near(-2)
    assert "pairs[1]: the half beside an equation is ignored" in caplog.text


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
def test_transformed_models(transformation):
    m = model_of(
        lambda x, y, z: (x >= 0, x + y >= 3),
        lambda x, y, z: (y <= 1, y <= 2 + x),
        lambda x, y, z: (z >= 1, x + 1 >= 0),
        variables="xyz",
    )
    pyo.TransformationFactory(transformation).apply_to(m)
    solve_optimally(m)
    assert values(m.x, m.y, m.z) == near([2, 1, 1])


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (lambda x, y: (x, y), r"pairs\[1\] has 0 finite bounds"),
        (lambda x, y: (between(0, x, 1), y >= 0), r"pairs\[1\] has 3 finite bounds"),
        (lambda x, y: (between(y, x, 1), y), r"pairs\[1\] has the variable bound y"),
        (lambda x, y: (x >= 0, True), r"pairs\[1\] has the side True"),
        (lambda x, y: (x >= math.nan, y + 1 >= 0), r"pairs\[1\] holds nan"),
        (lambda x, y: (x >= 0, x + y >= 1), r"\by\b"),
    ],
)
def test_refusals(condition, message):
    m = model_of(condition, variables="xy")
    before = structure(m)
    with pytest.raises(InputError, match=message):
        solve(m)
    assert structure(m) == before


def test_objective_beside_conditions():
    m = model_of(lambda x, y: (y >= 0, y - x + 1 >= 0), variables="xy")
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 1) ** 2)
    m.cap = pyo.Constraint(expr=m.x <= 2)
    m.x.value = m.y.value = 1.5
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve_optimally(m)
    assert values(m.x, m.y) == near([2, 1])
    assert list(m.dual.items()) == [(m.cap, near(-2))]


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
def test_a_numeraire_drops_out_after_a_transformation(transformation):
    case = CASES["mathiesen"]
    m = case.build()
    pyo.TransformationFactory(transformation).apply_to(m)
    solve_optimally(m)
    assert case.solution_error(m) < 1e-6
