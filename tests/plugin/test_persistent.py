"""The persistent solver agrees with fresh solves, and writes the model only when its structure changes."""

from __future__ import annotations

import math
import pickle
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
    calls, assemble = [], translation.assemble
    monkeypatch.setattr(translation, "assemble", lambda *given: calls.append(1) or assemble(*given))
    return calls


@pytest.fixture
def opt():
    return pyo.SolverFactory("iplop_persistent")


def common_parts():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(SIZE), initialize=0.5)
    m.p = pyo.Param(range(SIZE), initialize={i: i - 1.0 for i in range(SIZE)}, mutable=True)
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
    lambda m, r: m.weight.set_value(r.uniform(0.5, 2)),
    lambda m, r: m.supply.fix(r.uniform(0.5, 2)),
    lambda m, r: m.cap.set_value(r.uniform(1.5, 3)),
]
NEW_BOUNDS = [
    lambda m, r: m.x[r.randrange(3)].setlb(r.choice([None, -m.cap / 8, r.uniform(-1, -0.1)])),
    lambda m, r: m.x[r.randrange(SIZE)].setub(r.choice([None, m.cap, r.uniform(0.1, 1)])),
]
NEW_STRUCTURE = [
    lambda m, r: m.weight.set_value(0),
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
def test_new_numbers_need_no_new_translation(opt, writes, build, edits):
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


@pytest.mark.parametrize(
    "term",
    [
        lambda m: m.p * pyo.log(m.x),
        lambda m: m.p / pyo.sqrt(m.x),
        lambda m: (m.p * m.x) * m.x**0.5,
        lambda m: (m.p * m.x + 2 * m.p) * pyo.log(m.x),
        lambda m: (m.x**m.p - 1) * pyo.log(m.x),
        lambda m: pyo.Expr_if(m.p >= 1, m.x, 0) * pyo.log(m.x),
    ],
)
@pytest.mark.parametrize("first", [0, 1])
def test_term_that_a_zero_parameter_switches_off(opt, term, first):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(initialize=0.5), pyo.Param(initialize=first, mutable=True)
    m.cost = pyo.Objective(expr=m.x**2)
    m.row = pyo.Constraint(expr=m.x + term(m) <= -1)
    opt.solve(m, load_solutions=False, options={"max_iter": 2})
    m.p = 0
    result = opt.solve(m).iplop
    assert result.status is Status.OPTIMAL and m.x.value == near(-1)
    m.p, m.x.value = 1, -1
    assert opt.solve(m, options={"max_iter": 0}).iplop.infeasibility != 0


def test_variable_that_a_zero_parameter_removes_is_left_alone(opt):
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(), pyo.Var(bounds=(0, 4)), pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + m.p * m.y)
    opt.solve(m)
    m.p, m.y.value = 0, None
    opt.solve(m)
    assert m.y.value is None


@pytest.mark.parametrize("huge", [1e20, math.inf])
def test_huge_sides_and_bounds_are_infinite(opt, huge):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    m.x.setub(m.p)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.row = pyo.Constraint(expr=m.x <= m.p)
    opt.solve(m)
    m.p = huge
    assert opt.solve(m).iplop.status is Status.UNBOUNDED


@pytest.mark.parametrize("factory", [pyo.SolverFactory, ModernFactory])
def test_a_used_solver_can_be_pickled(factory):
    m, used = convex_program(), factory("iplop_persistent")
    used.solve(m)
    copy, twin = pickle.loads(pickle.dumps((used, m)))
    m.p[0] = twin.p[0] = 0.3
    used.solve(m), copy.solve(twin)
    assert values(twin.x) == near(values(m.x), 1e-4)


def random_convex_model(r):
    """Each term is convex for factors ≥ 0. A variable may be in none, or only where some are defined."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(-3, 3), initialize=1.0)
    m.p, m.side = (pyo.Param(range(3), initialize=1.0, mutable=True) for _ in range(2))
    m.fixed = pyo.Var(initialize=1.0)
    m.fixed.fix()
    m.named, m.rows = pyo.Expression(pyo.Any), pyo.ConstraintList()

    def weighted(term):
        p, q = r.choices([*m.p.values(), m.fixed], k=2)
        product = r.choice([p * term, term * p / 2, p * q * term, (p + q) * term, pyo.sqrt(p) * term])
        if r.random() < 0.7:
            return product
        m.named[len(m.named)] = product
        return m.named[len(m.named) - 1]

    def term(x):
        return r.choice([x - 1, 1 - x, (x - 1) ** 2, -pyo.log(x), 1 - pyo.sqrt(x), pyo.exp(x - 1) - 1])

    anchored = [m.x[j] for j in range(3)]
    m.cost = pyo.Objective(
        expr=sum((x - r.uniform(-2, 2)) ** 2 for x in anchored)
        + sum(weighted((x - r.uniform(0.5, 2)) ** 2) for x in m.x.values())
    )
    for side in m.side.values():
        m.rows.add(sum(weighted(term(x)) for x in r.sample(anchored, 2)) <= side)
    return m


RANDOM_EDITS = [
    *[lambda m, r: m.p[r.randrange(3)].set_value(r.choice([0, 1, r.uniform(0.5, 2)]))] * 3,
    lambda m, r: m.fixed.fix(r.choice([0, r.uniform(0.5, 2)])),
    lambda m, r: m.side[r.randrange(3)].set_value(r.choice([r.uniform(0.1, 2), 1e20, math.inf])),
    lambda m, r: m.x[r.randrange(5)].setub(r.choice([1.5, 1e20, None, m.side[0] + 1])),
    lambda m, r: toggle(m.rows[r.randint(1, 3)]),
]


@pytest.mark.parametrize("seed", range(12))
def test_random_models_are_the_problems_that_fresh_solves_see(seed):
    r = random.Random(seed)
    m, opt = random_convex_model(r), pyo.SolverFactory("iplop_persistent")
    for _ in range(10):
        r.choice(RANDOM_EDITS)(m, r)
        m.x.set_values(dict.fromkeys(m.x, 1.0))
        copy = m.clone()
        kept, fresh = opt.solve(m), pyo.SolverFactory("iplop").solve(copy)
        assert kept.iplop.status is fresh.iplop.status, (kept.solver.message, fresh.solver.message)
        assert kept.problem.number_of_variables == fresh.problem.number_of_variables
        assert kept.problem.number_of_constraints == fresh.problem.number_of_constraints
        assert values(m.x) == near(values(copy.x), 1e-3)


def test_parameters_where_no_derivative_by_them_exists(opt, writes):
    m = pyo.ConcreteModel()
    m.x, m.zero = pyo.Var(initialize=-3), pyo.Var(initialize=0)
    m.zero.fix()
    m.power = pyo.Param(initialize=2, mutable=True)
    m.cost = pyo.Objective(expr=m.x**m.power + 2 * m.x + pyo.sqrt(m.zero) * m.x)
    opt.solve(m)
    assert m.x.value == near(-1) and len(writes) == 1


def test_a_parameter_times_a_choice_is_translated_once(opt, writes):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(initialize=1), pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + m.p * pyo.Expr_if(m.x >= 0, m.x**2, 0))
    for m.p.value in 1, 2, 5:
        opt.solve(m)
        assert m.x.value == near(3 / (1 + m.p.value))
    assert len(writes) == 1


def test_another_model_takes_over(opt):
    first, second = convex_program(), monotone_equilibrium()
    for m in first, second, first:
        check_against_fresh(opt, m)
