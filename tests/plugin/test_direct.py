"""The direct translation against Pyomo's writer."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import InfeasibleConstraintException

import models
from pyomo_lop import nl
from pyomo_lop.errors import EvaluationError, InputError
from pyomo_lop.nl.asl.suitability import examine
from pyomo_lop.plugin.translate.components import gather
from pyomo_lop.plugin.translate.direct import write_directly
from pyomo_lop.plugin.translate.pairs import pair_up
from pyomo_lop.plugin.translate.parameters import Lifting
from pyomo_lop.plugin.translate.writing import ModelView, write


def arguments(model, lift=False):
    components = gather(model)
    pairing = pair_up(components)
    required = [row.partner for row in pairing.rows if row.partner is not None]
    if not lift:
        return (
            ModelView(components.objective, pairing.constraints + pairing.rows),
            required,
            [pairing.auxiliaries],
        )
    lifting = Lifting()
    view = lifting.view(components.objective, pairing)
    return view, required + lifting.slots.variables, [pairing.auxiliaries, lifting.slots]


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
    assert ours.names.variable(0) == theirs.names.variable(0)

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
    model = models.CASES[name].build()
    given = arguments(model)
    compare(write_directly(*given), write(*given))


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


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("lift", [False, True])
def test_random_models(lift, seeds=range(400)):
    compared = 0
    for seed in seeds:
        try:
            model = random_model(random.Random(seed))
        except (ArithmeticError, TypeError, ValueError):
            continue
        given = arguments(model, lift)
        if direct := write_directly(*given):
            compared += compare(direct, write(*given))
    assert compared > len(seeds) / 3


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
    direct = write_directly(*arguments(model))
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
    given = arguments(model)
    assert compare(write_directly(*given), write(*given))


def test_a_shared_expression_is_not_repeated_at_each_use():
    direct, written = (route(*arguments(small_model(shared))).file for route in (write_directly, write))
    assert direct.forest.size < 3 * written.forest.size


def test_an_operand_whose_variables_all_cancel_is_a_constant():
    file = write_directly(*arguments(small_model(lambda m: m.y * pyo.cos(m.x + 1 - m.x)))).file
    assert file.n == 2
    close(nl.make_problem(file).functions.values(np.array([2.0, 2.0]))[1], [2 * math.cos(1)])


def test_a_variable_that_cancels_behind_a_constant_operand_is_kept_from_asl():
    model = small_model(lambda m: ((m.z + 1 - m.z) * m.x - m.x + m.y) * m.z)
    assert not examine(write_directly(*arguments(model)).file).suitable


def test_unused_members_of_a_variable_are_not_looked_at(monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(100))
    m.row = pyo.Constraint(expr=m.x[70] * m.x[3] == 1)
    given = arguments(m)
    monkeypatch.setattr(type(m.x), "values", None)
    assert len(write_directly(*given).variables) == 2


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
def test_deep_models_are_left_to_the_writer(body):
    model = small_model(body)
    given = arguments(model)
    assert write_directly(*given) is None
    assert write(*given).file.m == 1


@pytest.mark.parametrize(
    "spoil",
    [
        lambda m: m.p.set_value(math.nan),
        lambda m: m.p.set_value(math.inf),
        lambda m: m.p.set_value(-2),
        lambda m: m.x.fix(None),
        lambda m: (m.x.setub(0), m.x.fix()),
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
def test_faults_are_left_to_the_writer(spoil):
    model = small_model(lambda m: m.x * pyo.log(m.p + 2) + m.y)
    spoil(model)
    given = arguments(model)
    assert write_directly(*given) is None
    with pytest.raises((InputError, InfeasibleConstraintException, ArithmeticError, TypeError, ValueError)):
        write(*given)


def test_the_writer_may_drop_the_only_row_that_uses_an_expression():
    model = small_model(lambda m: m.x * m.y)
    model.e = pyo.Expression(expr=pyo.sin(model.x) + model.y)
    model.free = pyo.Constraint(expr=model.e <= math.inf)
    given = arguments(model)
    assert compare(write_directly(*given), write(*given))
