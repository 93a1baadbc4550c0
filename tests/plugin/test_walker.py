"""The translation against Pyomo's writer, and what goes beyond that."""

import math
import random
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_support import near, solve, solve_optimally
from pyomo.common.errors import InvalidValueError
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.repn.plugins.nl_writer import NLWriter

import models
from pyomo_lop import InputError, Status, nl, sensitivity, solve_nl
from pyomo_lop.errors import EvaluationError
from pyomo_lop.nl.asl.suitability import examine
from pyomo_lop.plugin import private
from pyomo_lop.plugin.translate.changes import TrackedModel
from pyomo_lop.plugin.translate.components import gather
from pyomo_lop.plugin.translate.export import keep_files
from pyomo_lop.plugin.translate.pairs import pair_up
from pyomo_lop.plugin.translate.translation import translate


def translated(model):
    return translate(gather(model), "numpy")


def written(model):
    with tempfile.TemporaryDirectory() as folder:
        with open(path := Path(folder, "stub.nl"), "w", newline="") as stream:
            info = NLWriter().write(
                model, stream, linear_presolve=False, scale_model=False, skip_trivial_constraints=False
            )
        return SimpleNamespace(file=nl.read_nl(path), variables=info.variables, rows=info.constraints)


@pytest.fixture(scope="module", autouse=True)
def conditions_on_a_variable():
    """If the writer's first condition holds only parameters, it takes every later one for a constant."""
    written(
        small_model(
            lambda m: sum(
                pyo.Expr_if(each, m.x, 0) for each in (m.x <= 0, m.x == 0, pyo.inequality(0, m.x, 1))
            )
        )
    )


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)


def evaluated(file, evaluator, x, y):
    """None where the model is undefined. A row counts from its bound, since a constant may be in either."""
    functions = nl.make_problem(file, evaluator).functions
    bound = np.where(np.isfinite(file.row_lower), file.row_lower, file.row_upper)
    try:
        with np.errstate(all="ignore"):
            objective, rows = functions.values(x)
            gradient, jacobian = functions.derivatives(x)
            hessian = functions.hessian(x, 1.0, y)
    except EvaluationError:
        return None
    rows = rows - np.where(np.isfinite(bound), bound, 0)
    return objective, rows, gradient, jacobian.csr.toarray(), hessian.csr.toarray()


def compare(direct, written):
    """Returns whether the values could be compared too."""
    assert list(map(id, direct.variables)) == list(map(id, written.variables))
    assert list(map(id, direct.rows)) == list(map(id, written.rows))
    ours, theirs = direct.file, written.file
    for field in "start", "lower", "upper", "linear_outputs", "maximise":
        np.testing.assert_array_equal(getattr(ours, field), getattr(theirs, field), field)
    np.testing.assert_array_equal(ours.linear.pattern.rows, theirs.linear.pattern.rows)
    np.testing.assert_array_equal(ours.linear.pattern.columns, theirs.linear.pattern.columns)
    close(ours.linear.values, theirs.linear.values)
    close(ours.row_upper - ours.row_lower, theirs.row_upper - theirs.row_lower)
    if not theirs.defined:
        close(ours.row_lower, theirs.row_lower)
        close(ours.row_upper, theirs.row_upper)
    assert examine(ours).suitable >= examine(theirs).suitable
    assert ours.names.variable(0) == written.variables[0].name

    rng = np.random.default_rng(0)
    x, y = ours.start + rng.uniform(0.01, 0.1, ours.n), rng.normal(size=ours.m)
    expected = evaluated(theirs, "numpy", x, y)
    for evaluator in "numpy", "auto":
        actual = evaluated(ours, evaluator, x, y)
        assert (actual is None) == (expected is None)
        for pair in zip(actual or (), expected or (), strict=True):
            close(*pair)
    return expected is not None


@pytest.mark.parametrize("name", models.CASES)
def test_catalogue(name):
    """The writer knows no pairs, so both get the functions of those as plain rows."""
    components, flat = gather(model := models.CASES[name].build()), pyo.ConcreteModel(model.name)
    pairing, flat.rows = pair_up(components), pyo.ConstraintList()
    for row in pairing.constraints + pairing.rows:
        flat.rows.add(row.expr if hasattr(row, "expr") else (0, row.body, None))
    if components.objective is not None:
        flat.objective = pyo.Objective(expr=components.objective.expr, sense=components.objective.sense)
    compare(translated(flat), written(flat))


def random_model(rng):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), initialize=lambda m, j: rng.uniform(0.3, 0.8))
    m.y = pyo.Var(domain=rng.choice([pyo.Reals, pyo.NonNegativeReals, pyo.UnitInterval]))
    m.fixed = pyo.Var(range(3), domain=pyo.Integers, initialize=lambda m, j: j)
    m.fixed.fix()
    m.p = pyo.Param(range(4), initialize=dict(enumerate([0, 1, -1, 0.7])), mutable=True)
    m.named, m.rows = pyo.Expression(pyo.Any), pyo.ConstraintList()
    m.x[rng.randrange(6)].fix()
    for variable in *m.x.values(), m.y:
        if not variable.fixed:
            variable.setlb(rng.choice([None, -2, 0.1, -1e20, -math.inf, m.p[2], np.float64(-3)]))
            variable.setub(rng.choice([None, 5, 0.9, 1e19, 2 * m.p[3]]))
    constants = [*m.fixed.values(), *m.p.values(), 2, 3, -1.5, np.float64(0.25), pyo.units.dimensionless]
    functions = [pyo.sin, pyo.cos, pyo.tan, pyo.asin, pyo.acos, pyo.atan, pyo.exp, pyo.log, pyo.log10, abs]
    functions += [
        pyo.sinh,
        pyo.cosh,
        pyo.tanh,
        pyo.asinh,
        pyo.acosh,
        pyo.atanh,
        pyo.sqrt,
        pyo.ceil,
        pyo.floor,
    ]

    def named(depth):
        if len(m.named) and rng.random() < 0.4:
            return m.named[rng.randrange(len(m.named))]
        body = expression(depth)
        m.named[len(m.named)] = body
        return m.named[len(m.named) - 1]

    def expression(depth):
        if depth == 0:
            return rng.choice([*m.x.values(), m.y] if rng.random() < 0.7 else constants)
        inner = lambda: expression(rng.randrange(depth))  # noqa: E731
        return rng.choice(
            [
                lambda: sum(inner() for _ in range(rng.randint(2, 4))),
                lambda: inner() - inner(),
                lambda: -inner(),
                lambda: inner() * inner(),
                lambda: inner() * rng.choice(constants),
                lambda: inner() / inner(),
                lambda: inner() ** rng.choice(constants),
                lambda: rng.choice([*m.x.values(), 2, m.p[3]]) ** inner(),
                lambda: rng.choice(functions)(inner()),
                lambda: named(depth - 1),
            ]
        )()

    for _ in range(rng.randrange(4)):
        body = expression(4) + m.p[0] * m.y
        bounds = rng.choice([(1, 1), (None, m.p[3]), (-1, None), (m.p[2], 4), (None, None), (-1e30, 2)])
        m.rows.add((bounds[0], body * rng.choice([1, 1, -2]), bounds[1]))
    if rng.random() < 0.8:
        m.objective = pyo.Objective(expr=expression(4), sense=rng.choice([pyo.minimize, pyo.maximize]))
    return m


def random_models(seeds):
    for seed in seeds:
        try:
            yield random_model(random.Random(seed))
        except (ArithmeticError, TypeError, ValueError):
            continue


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_random_models(seeds=range(400)):
    compared = 0
    for model in random_models(seeds):
        try:
            ours = translated(model)
        except InputError:
            with pytest.raises((InputError, ArithmeticError, TypeError, ValueError)):
                written(model)
        else:
            with suppress(InvalidValueError):  # The writer keeps some undefined terms that have a factor 0.
                compared += bool(ours.variables) and compare(ours, written(model))
    assert compared > len(seeds) / 3


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_translation_that_follows_new_values_is_the_fresh_one(seeds=range(400)):
    followed, rng = 0, random.Random(0)
    for model in random_models(seeds):
        try:
            tracked = TrackedModel(gather(model), "numpy")
            for each in rng.sample([*model.p.values(), *model.fixed.values()], 2):
                each.value = rng.choice([0, 1, 2, 2])
            fresh = translated(model)
        except InputError:
            continue
        if not (vectors := tracked.vectors(gather(model), "numpy")):
            continue
        kept, problem = tracked.translation, tracked.translation.problem(**vectors)
        columns, rows = kept.columns_of(fresh.variables), [kept.rows.index(row) for row in fresh.rows]
        assert (len(kept.free), problem.m) == (fresh.file.n, fresh.file.m)
        x = problem.start + 0.05 * (np.arange(problem.n) < len(kept.free))
        try:
            objective, values = fresh.problem().functions.values(x[columns])
        except EvaluationError:
            continue
        close(problem.functions.values(x)[0], objective)
        close((problem.functions.values(x)[1] - problem.row_upper)[rows], values - fresh.file.row_upper)
        followed += 1
    assert followed > len(seeds) / 5


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_kept_files_hold_the_same_functions(tmp_path):
    for model in small_model(shared), *random_models(range(40)):
        try:
            ours = translated(model)
        except InputError:
            continue
        if ours.variables:
            kept = nl.read_nl(keep_files(model, tmp_path))
            compare(ours, SimpleNamespace(file=kept, variables=ours.variables, rows=ours.rows))


def small_model(body):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(initialize=0.5) for _ in range(3))
    m.p = pyo.Param(initialize=0, mutable=True)
    m.objective = pyo.Objective(expr=m.z**2)
    m.row = pyo.Constraint(expr=body(m) <= 3)
    return m


@pytest.mark.parametrize(
    ("body", "columns", "coefficients", "upper"),
    [
        (lambda m: m.p * pyo.log(m.x) + m.y, "zy", [1], 3),
        (lambda m: m.x**m.p + m.y ** (m.p + 1), "zy", [1], 2),
        (lambda m: m.p / m.x + (m.y + 4) / (m.p + 2), "zy", [0.5], 1),
        (lambda m: m.x + m.y - m.x, "zxy", [0, 1], 3),
        (lambda m: m.p * m.x + 1, "z", [], 2),
    ],
)
def test_rows_that_simplify_are_linear(body, columns, coefficients, upper):
    model = small_model(body)
    direct = translated(model)
    assert "".join(variable.name for variable in direct.variables) == columns
    assert direct.file.linear_outputs.tolist() == [True, False]
    assert direct.file.linear.values[:-1].tolist() == coefficients
    assert direct.file.row_upper.tolist() == [upper]


def shared(m):
    m.v = pyo.Var(range(30), initialize=lambda m, j: j / 30)
    m.mixed = pyo.Expression(expr=-2 * (sum(pyo.sin(m.v[j] * m.x) + j * m.v[j] for j in m.v) + 1))
    m.long = pyo.Expression(expr=sum(m.v.values()) + m.y)
    m.outer = pyo.Expression(expr=m.mixed * m.long + sum(m.v[j] ** 2 for j in m.v))
    m.others = pyo.Constraint(m.v.index_set(), rule=lambda m, j: m.outer * m.v[j] + m.mixed + m.long == j)
    return m.mixed / m.long - m.outer


def unused_definition(m):
    body = shared(m)
    m.others.deactivate()
    return m.x * pyo.exp(m.y) + body * m.p


@pytest.mark.parametrize(
    "body",
    [
        shared,
        unused_definition,
        lambda m: pyo.Expr_if(m.x >= m.y, m.x**2, m.y) + pyo.Expr_if(m.x == 1, 2, m.y * m.z),
        lambda m: pyo.Expr_if(pyo.inequality(m.p, m.x, 0.6, strict=True), m.x**2, pyo.log(m.y)),
        lambda m: pyo.Expr_if(pyo.inequality(m.p, m.x, 0.4), m.x**2, pyo.log(m.y)),
        lambda m: m.x + pyo.Expr_if(m.p > 0, pyo.log(m.p) * m.x, m.y * pyo.units.m),
    ],
)
def test_conditions_and_shared_expressions(body):
    model = small_model(body)
    assert compare(translated(model), written(model))


def test_a_shared_expression_is_not_repeated_at_each_use():
    ours, theirs = (route(small_model(shared)).file for route in (translated, written))
    assert ours.forest.size < 3 * theirs.forest.size


def test_an_operand_whose_variables_all_cancel_is_a_constant():
    file = translated(small_model(lambda m: m.y * pyo.cos(m.x + 1 - m.x))).file
    assert file.n == 2
    close(nl.make_problem(file).functions.values(np.array([2.0, 2.0]))[1], [2 * math.cos(1)])


def test_a_variable_that_cancels_behind_a_constant_operand_is_kept_from_asl():
    model = small_model(lambda m: ((m.z + 1 - m.z) * m.x - m.x + m.y) * m.z)
    assert not examine(translated(model).file).suitable


def test_unused_members_of_a_variable_are_not_looked_at(monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(100))
    m.row = pyo.Constraint(expr=m.x[70] * m.x[3] == 1)
    monkeypatch.setattr(type(m.x), "values", None)
    assert len(translated(m).variables) == 2


def nested(m):
    body = m.x
    for _ in range(2000):
        body = pyo.sin(body)
    return body


def doubling(m):
    m.e = pyo.Expression(range(100))
    for k in range(100):
        m.e[k] = m.e[k - 1] * pyo.sin(m.e[k - 1]) if k else m.x
    return m.e[99]


@pytest.mark.parametrize("body", [nested, doubling])
def test_deep_models(body):
    model = small_model(body)
    assert compare(translated(model), written(model))


def largest_of_two(depth):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    body = MaxExpression((m.x, m.p - m.x))
    for _ in range(depth):
        body = (body + m.p) * 0.5 * 2 - m.p
    m.cost = pyo.Objective(expr=body)
    return m


@pytest.mark.parametrize("name", ["iplop", "iplop_persistent"])
def test_max_at_any_depth(name):
    m, opt = largest_of_two(3000), pyo.SolverFactory(name)
    for m.p.value in 1, 4:
        opt.solve(m)
        assert m.x.value == near(m.p.value / 2)
    assert sensitivity(m, m.p).derivative(m.x, m.p) == near(0.5)


def test_max_in_kept_files_and_beside_a_variable_fixed_outside_its_bounds(tmp_path):
    m = largest_of_two(0)
    assert solve_nl(keep_files(m, tmp_path)).objective == near(0.5)
    m.x.fix(3), m.x.setub(2)
    result = solve(m)
    assert result.status is Status.INFEASIBLE and "x (the bounds of a fixed variable)" in result.message


def test_classes_of_the_users_own():
    class Product(numeric_expr.ProductExpression):
        pass

    class Strange(numeric_expr.NumericExpression):
        args = property(lambda self: self.held)

        def __init__(self, held):
            self.held = held

        def nargs(self):
            return 1

    m = small_model(lambda m: -Product((m.z, m.p + 1)) + 5)
    assert solve_optimally(m).objective == near(4)
    m.row.set_value(Strange((m.x,)) <= 1)
    with pytest.raises(InputError, match="constraint row holds a Strange"):
        solve(m)


@pytest.mark.parametrize(
    "body",
    [
        lambda m: m.p * pyo.log(m.p) * m.x,
        lambda m: pyo.Expr_if(m.p > 0, m.x / m.p, 0),
        lambda m: m.x * pyo.exp(-(m.p + math.inf)),
        lambda m: pyo.Expr_if(m.z <= m.p + math.inf, 0, 9),
    ],
)
@pytest.mark.parametrize("name", ["iplop", "iplop_persistent"])
def test_an_unusable_constant_that_drops_out_is_no_fault(body, name):
    assert pyo.SolverFactory(name).solve(small_model(lambda m: body(m) + 5 - m.z)).iplop.objective == near(4)


def test_an_expression_that_holds_itself():
    m = small_model(lambda m: m.x)
    m.e = pyo.Expression(expr=m.x)
    m.e.set_value(pyo.sin(m.e) + 1)
    m.row.set_value(m.e <= 1)
    with pytest.raises(InputError, match="Expression e holds itself"):
        solve(m)


def test_a_parameter_that_is_an_array_of_one_number():
    m = small_model(lambda m: m.p - m.z)
    m.p.domain = pyo.Any
    m.p.set_value(np.array([5.0]))
    assert solve_optimally(m).objective == near(4)


def test_a_missing_private_name_is_reported():
    with pytest.raises(ImportError, match=r"private attribute _lb, which Pyomo 6\."):
        private.lower_bounds([object()])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda m: m.p.set_value(math.nan),
        lambda m: m.p.set_value(math.inf),
        lambda m: m.p.set_value(-2),
        lambda m: m.x.fix(None),
        lambda m: m.x.setlb(math.nan),
        lambda m: m.x.setlb(math.inf),
        lambda m: m.x.set_value(math.nan),
        lambda m: setattr(m.x, "domain", pyo.Binary),
        lambda m: m.row.set_value(m.x / m.p <= 1),
        lambda m: m.row.set_value(m.x + (m.p - 1) ** 0.5 <= 1),
        lambda m: m.row.set_value(m.x + math.inf <= 1),
        lambda m: m.row.set_value(1e200 * (1e200 * m.x**2) <= 1),
    ],
)
def test_what_the_writer_refuses_is_refused(spoil):
    model = small_model(lambda m: m.x * pyo.log(m.p + 2) + m.y)
    spoil(model)
    with pytest.raises(InputError, match=r"\b(row|x)\b"):
        translated(model)
    with pytest.raises((InputError, ArithmeticError, TypeError, ValueError)):
        written(model)


def test_the_only_row_that_uses_an_expression_may_drop_out():
    model = small_model(lambda m: m.x * m.y)
    model.e = pyo.Expression(expr=pyo.sin(model.x) + model.y)
    model.free = pyo.Constraint(expr=model.e <= math.inf)
    assert compare(translated(model), written(model))
