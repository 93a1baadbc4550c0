"""The persistent solver agrees with fresh solves, and writes the model only when its structure changes."""

from __future__ import annotations

import math
import random

import pyomo.environ as pyo
import pytest
from plugin_support import near, values, with_both_evaluators
from pyomo.contrib.solver.common.factory import SolverFactory as ModernFactory
from pyomo.mpec import Complementarity, complements

from pyomo_lop import InputError, Status
from pyomo_lop.plugin.translate import translation

SIZE = 4


@pytest.fixture
def writes(monkeypatch):
    """One entry for each time that a model is written."""
    calls, write = [], translation.write_directly
    monkeypatch.setattr(translation, "write_directly", lambda *given: calls.append(1) or write(*given))
    return calls


@pytest.fixture
def opt():
    return pyo.SolverFactory("iplop_persistent")


def common_parts():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(SIZE), initialize=0.5)
    m.p = pyo.Param(range(SIZE), initialize=lambda m, i: i - 1.0, mutable=True)
    m.weight, m.cap = pyo.Param(initialize=1.0, mutable=True), pyo.Param(initialize=2.0, mutable=True)
    m.power = pyo.Param(initialize=2, mutable=True)
    m.supply = pyo.Var(initialize=1.0)
    m.supply.fix()
    m.shift = pyo.Expression(expr=m.weight * m.x[0] / 4)
    return m


def convex_program():
    """Strictly convex and feasible under all edits, so that it has one solution."""
    m = common_parts()
    x = m.x
    x[3].setub(m.cap)
    distance = sum((x[i] - m.p[i]) ** 2 for i in x)
    m.cost = pyo.Objective(expr=distance + pyo.sqrt(m.weight) * x[1] ** m.power + m.shift - m.supply * x[2])
    m.budget = pyo.Constraint(expr=m.weight * x[0] + x[1] + x[2] <= m.supply)
    m.window = pyo.Constraint(expr=pyo.inequality(-m.cap, x[1] - x[3] + m.shift + 0.25, m.cap))
    m.part = pyo.Block()
    m.part.disc = pyo.Constraint(expr=x[2] ** 2 + pyo.Expr_if(m.cap >= 1.5, x[3], -x[3]) <= m.cap + 1)
    m.cuts = pyo.ConstraintList()
    return m


def monotone_equilibrium():
    """Strongly monotone under all edits."""
    m = common_parts()
    x = m.x

    def function(i):
        return 3 * x[i] + m.weight * x[i] ** (m.power + 1) + x[(i + 1) % SIZE] + m.shift - m.p[i] - m.supply

    m.floor = Complementarity(expr=complements(x[0] >= -m.cap / 4, function(0) >= 0))
    m.box = Complementarity(expr=complements(pyo.inequality(-m.cap, x[1], m.cap / 8), function(1)))
    m.ceiling = Complementarity(expr=complements(x[2] <= m.supply / 2, function(2) <= 0))
    m.part = pyo.Block()
    m.part.scaled = Complementarity(expr=complements(2 * x[3] >= m.p[0], function(3) >= 0))
    m.other = pyo.Block()
    m.other.equation = pyo.Constraint(expr=function(3) == 1)
    m.other.deactivate()
    return m


def toggle(component):
    (component.deactivate if component.active else component.activate)()


def toggle_fixing(variable):
    variable.unfix() if variable.fixed else variable.fix(0.0)


NEW_NUMBERS = [
    lambda m, r: m.p[r.randrange(SIZE)].set_value(r.uniform(-3, 3)),
    lambda m, r: m.weight.set_value(r.choice([0, r.uniform(0.5, 2)])),
    lambda m, r: m.supply.fix(r.uniform(0.5, 2)),
    lambda m, r: m.cap.set_value(r.uniform(1.5, 3)),
]
NEW_BOUNDS = [
    lambda m, r: m.x[r.randrange(3)].setlb(r.choice([None, -m.cap / 8, r.uniform(-1, -0.1)])),
    lambda m, r: m.x[r.randrange(SIZE)].setub(r.choice([None, m.cap, r.uniform(0.1, 1)])),
]
NEW_STRUCTURE = [
    lambda m, r: m.power.set_value(r.choice([2, 4])),
    lambda m, r: m.cap.set_value(r.uniform(1, 2)),
    lambda m, r: m.shift.set_value(r.choice([0.125, m.supply / 8, m.x[r.randrange(SIZE)] / 4])),
    lambda m, r: toggle_fixing(m.x[r.randrange(3)]),
]
PROGRAM_EDITS = [
    lambda m, r: toggle(m.part),
    lambda m, r: toggle(m.budget),
    lambda m, r: m.cuts.add(m.x[r.randrange(SIZE)] + m.p[0] * m.x[1] >= -r.uniform(0.1, 1)),
    lambda m, r: m.cuts.clear(),
    lambda m, r: m.budget.set_value(m.x[r.randrange(SIZE)] + m.x[2] <= m.cap / 4),
    lambda m, r: m.cost.set_value(m.cost.expr + int(m.cost.sense) * (m.x[r.randrange(SIZE)] - m.cap) ** 2),
    lambda m, r: (m.cost.set_value(-m.cost.expr), m.cost.set_sense(-m.cost.sense)),
    lambda m, r: setattr(m.x[3], "domain", r.choice([pyo.Reals, pyo.NonPositiveReals])),
]
EQUILIBRIUM_EDITS = [
    lambda m, r: (toggle(m.part), toggle(m.other)),
    lambda m, r: m.floor.set_value(complements(m.x[0] >= r.uniform(-1, 1), 4 * m.x[0] + m.x[1] >= m.p[2])),
    lambda m, r: m.x[r.randrange(SIZE)].setlb(r.choice([None, -20])),
    lambda m, r: m.x[r.randrange(SIZE)].setub(r.choice([None, 20])),
]


def check_against_fresh(opt, m, **options):
    copy = m.clone()
    # The default tolerance leaves x uncertain by its square root where a constraint is weakly active.
    options["tol"] = 1e-10
    kept, fresh = opt.solve(m, options=options), pyo.SolverFactory("iplop").solve(copy, options=options)
    assert pyo.check_optimal_termination(fresh), fresh.solver.message
    assert pyo.check_optimal_termination(kept), kept.solver.message
    assert values(m.x) == near(values(copy.x), 1e-4)
    assert kept.iplop.objective == near(fresh.iplop.objective)


@with_both_evaluators
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("build", "edits"),
    [(convex_program, NEW_BOUNDS + PROGRAM_EDITS), (monotone_equilibrium, EQUILIBRIUM_EDITS)],
)
def test_random_edits_agree_with_fresh_solves(opt, evaluator, seed, build, edits):
    m, generator = build(), random.Random(f"{evaluator} {seed}")
    for _ in range(25):
        check_against_fresh(opt, m, evaluator=evaluator)
        generator.choice(NEW_NUMBERS + NEW_STRUCTURE + edits)(m, generator)


@pytest.mark.parametrize(
    ("build", "edits"), [(convex_program, NEW_NUMBERS + NEW_BOUNDS), (monotone_equilibrium, NEW_NUMBERS)]
)
def test_new_numbers_skip_the_writer(opt, writes, build, edits):
    m, generator = build(), random.Random(0)
    for edit in edits * 3:
        edit(m, generator)
        pyo.assert_optimal_termination(opt.solve(m))
    assert len(writes) == 1


def test_bound_that_comes_to_cut_a_pairs_box_is_noticed(opt):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.pair = Complementarity(expr=complements(m.x >= 0, m.x - 2 >= 0))
    pyo.assert_optimal_termination(opt.solve(m))
    m.x.setub(1)
    assert not pyo.check_optimal_termination(opt.solve(m, options={"max_iter": 100}))


@pytest.mark.parametrize("load", [True, False])
def test_resolve_starts_from_the_last_solution(opt, load):
    m = convex_program()
    opt.set_instance(m)
    cold = opt.solve(load_solutions=load).iplop
    m.p[0] = -1.01
    warm = opt.solve(load_solutions=load).iplop
    assert warm.status is Status.OPTIMAL and warm.iterations <= cold.iterations / 2


def test_new_starting_values_are_honoured(opt):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.root = pyo.Constraint(expr=m.x**2 == 4)
    for start in 1.5, -1.5:
        m.x.value = start
        opt.solve(m)
        assert m.x.value == near(math.copysign(2, start))
    assert opt.solve(m).iplop.iterations == 0
    for _ in range(2):
        m.x.value = 1.5
        assert opt.solve(m).iplop.history[0].infeasibility > 0.1


def test_earlier_results_stay_valid():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    m.link = pyo.Constraint(expr=m.x == m.p)
    opt = ModernFactory("iplop_persistent")
    first = opt.solve(m)
    m.p = 2
    assert opt.is_persistent() and opt.solve(m).solution_loader.get_vars()[m.x] == near(2)
    assert first.solution_loader.get_vars()[m.x] == near(1)


def test_bad_numbers_are_named_and_survived(opt):
    m = convex_program()
    opt.solve(m)
    m.p[2] = math.nan
    with pytest.raises(InputError, match=r"p\[2\] in objective cost is nan"):
        opt.solve(m)
    m.p[2], m.supply.value = 1, None
    with pytest.raises(InputError, match=r"supply .* fixed to None"):
        opt.solve(m)
    m.supply.fix(1), m.supply.setub(0)
    assert opt.solve(m).iplop.status is Status.INFEASIBLE
    m.supply.setub(None)
    check_against_fresh(opt, m)


def test_term_that_a_zero_parameter_switches_off(opt):
    m = pyo.ConcreteModel()
    m.x, m.weight = pyo.Var(bounds=(-9, -1), initialize=-5), pyo.Param(initialize=0, mutable=True)
    m.cost = pyo.Objective(expr=(m.x + 2) ** 2 - m.weight * pyo.log(m.x))
    pyo.assert_optimal_termination(opt.solve(m))
    assert m.x.value == near(-2)


def test_parameters_where_no_derivative_by_them_exists(opt, writes):
    m = pyo.ConcreteModel()
    m.x, m.zero = pyo.Var(initialize=-3), pyo.Var(initialize=0)
    m.zero.fix()
    m.power = pyo.Param(initialize=2, mutable=True)
    m.cost = pyo.Objective(expr=m.x**m.power + 2 * m.x + pyo.sqrt(m.zero) * m.x)
    opt.solve(m)
    assert m.x.value == near(-1) and len(writes) == 1


def test_another_model_takes_over(opt):
    first, second = convex_program(), monotone_equilibrium()
    for m in first, second, first:
        check_against_fresh(opt, m)
