"""Derivatives with known answers, those that do not exist, and the questions that are refused."""

import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock, ExternalGreyBoxModel
from pyomo.mpec import Complementarity, complements

from pyomo_lop import InputError, SensitivityError, sensitivity
from pyomo_lop.sensitivities import system


def near(expected, tolerance=1e-7):
    return pytest.approx(expected, abs=tolerance)


def model(p=1.0, q=1.0, start=1.0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=start), pyo.Var(initialize=start)
    m.p, m.q = pyo.Param(initialize=p, mutable=True), pyo.Param(initialize=q, mutable=True)
    return m


def solved(m, objective=None, *constraints, sense=pyo.minimize, **options):
    if objective is not None:
        m.cost = pyo.Objective(expr=objective, sense=sense)
    m.rows = pyo.Constraint(range(len(constraints)), rule=lambda m, k: constraints[k])
    return sensitivity(m, [m.p, m.q], options)


def refused(match):
    return pytest.raises(SensitivityError, match=match)


@pytest.mark.parametrize("evaluator", ["auto", "numpy"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_projection(sign, evaluator):
    m = model(p=4)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    s = solved(m, sign * (m.x**2 + m.y**2), m.x + m.y == m.p, sense=sign, evaluator=evaluator)
    assert [m.x.value, m.dual[m.rows[0]], m.p.value] == near([2, 4 * sign, 4])
    outputs = m.x, m.cost, m.cost.expr, m.p * m.x * m.y, m.p, m.q, 3.0, m.rows[0].body
    assert [s.derivative(each, m.p) for each in outputs] == near([0.5, 4 * sign, 4 * sign, 12, 1, 0, 0, 1])
    assert s.derivative(m.x, m.q) == 0 and s.dual_derivative(m.rows[0], m.p) == near(sign)
    assert s.predict([(m.p, 5)])[m.y] == near(2.5) and m.y.value == near(2)


def test_a_negative_scaling_factor_reverses_the_sense():
    m = model(p=4)
    s = solved(m, -(m.x**2) - m.y**2, m.x + m.y == m.p, obj_scaling_factor=-1)
    assert [s.derivative(m.cost, m.p), s.dual_derivative(m.rows[0], m.p)] == near([-4, -1])


def test_parameters_in_bounds_and_ranges():
    m = model(p=2, q=3)
    m.x.domain, m.x.bounds = pyo.NonNegativeReals, (m.p**2, 10 * m.q)
    s = solved(m, m.x**2 - m.y, pyo.inequality(m.p, m.y, m.p * m.q))
    assert s.jacobian([m.x, m.y, m.cost]).values == near(np.array([[4, 0], [3, 2], [29, -2]]))
    assert s.dual_derivative(m.x, m.p) == near(8)


def test_a_parameter_in_an_exponent():
    m = model(p=3, q=8)
    s = solved(m, None, m.x**m.p == m.q, m.y == 2**m.p)
    assert s.derivative(m.x, m.p) == near(-2 * math.log(8) / 9) and s.derivative(m.y, m.p) == near(
        8 * math.log(2)
    )


def test_a_parameter_with_no_derivative_blocks_no_other():
    m = model(p=2, q=3, start=-1)
    s = solved(m, (m.x + m.q) ** 2 + m.x**m.p)
    assert [m.x.value, s.derivative(m.x, m.q)] == near([-1.5, -0.5])
    for question in lambda: s.derivative(m.x, m.p), s.jacobian:
        with refused(r"no derivatives by p: .* pow\(-1.5, 2\)"):
            question()


def test_indexed_parameters_and_fixed_variables():
    m = pyo.ConcreteModel()
    m.x, m.total = pyo.Var(["a", "b"]), pyo.Var(initialize=2)
    m.total.fix()
    m.target = pyo.Param(["a", "b"], default=0.0, mutable=True)
    m.cost = pyo.Objective(expr=sum((m.x[k] - m.target[k]) ** 2 for k in m.x))
    m.sum = pyo.Constraint(expr=pyo.inequality(m.total, m.x["a"] + m.x["b"], 9))
    s = sensitivity(m, [m.target, m.total])
    assert s.derivative(m.x, m.total) == near({"a": 0.5, "b": 0.5}) and m.total.fixed
    assert s.derivative(m.x["a"], m.target) == s.derivative(m.x, m.target)["a"] == near({"a": 0.5, "b": -0.5})
    jacobian = s.jacobian()
    assert np.asarray(jacobian).shape == (2, 3) and jacobian[m.x["b"], m.target["a"]] == near(-0.5)
    assert "target[a]" in repr(jacobian)
    assert s.predict({m.target: {"b": 1}})[m.x["b"]] == near(1.5)


def test_an_equilibrium():
    m = model(p=8, q=5)
    m.market = Complementarity(expr=complements(m.x >= 0, 2 * m.x >= m.p / m.x))
    m.floor = Complementarity(expr=complements(m.y >= m.q**2, m.y >= m.x))
    s = solved(m)
    assert s.jacobian([m.x, m.y]).values == near(np.array([[0.125, 0], [0, 10]]))


def test_an_mpec_on_a_branch_and_in_a_corner():
    for p, slope in (2, 1), (-2, 0):
        m = model(p=p)
        m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
        s = solved(m, (m.x - m.p) ** 2 + (m.y + m.q) ** 2)
        assert s.jacobian([m.x, m.y]).values == near(np.array([[slope, 0], [0, 0]]))


def test_an_mpec_whose_objective_presses_on_both_halves():
    m = model(p=0, start=None)
    m.pair = Complementarity(expr=complements(m.y <= 0, m.y + m.x - m.p <= 0))
    s = solved(m, (m.y - 3) ** 2 + (m.x - 2) ** 2)
    assert s.jacobian([m.x, m.y, m.cost], m.p).values.ravel() == near([1, 0, -4])


@pytest.mark.parametrize(
    ("cost", "row"), [(lambda m: (m.x - m.p) ** 2, None), (lambda m: m.x, lambda m: m.x >= m.p)]
)
def test_a_large_derivative_elsewhere_hides_no_one_sided_slope(cost, row):
    m = model(p=0, start=None)
    m.x.setlb(0)
    s = solved(m, cost(m) + (m.y - 1e7 * m.p) ** 2, *([row(m)] if row else []))
    with refused("weakly active"):
        s.derivative(m.x, m.p)


@pytest.mark.parametrize("as_row", [False, True])
@pytest.mark.parametrize("method", ["auto", "l2ipm"])
def test_a_weakly_active_limit_spoils_only_what_it_touches(as_row, method):
    m = model(p=0, q=2)
    m.x.setlb(None if as_row else 0)
    s = solved(m, (m.x - m.p) ** 2 + (m.y - m.q - m.p) ** 2, *[m.x >= 0] * as_row, method=method)
    with refused(r"of x by p .* weakly active: (the bound of x|rows\[0\])"):
        s.derivative(m.x, m.p)
    with refused("weakly active"):
        s.predict([(m.p, 1)])
    with refused("the dual of"):
        s.dual_derivative(m.rows[0] if as_row else m.x, m.p)
    assert [s.derivative(*each) for each in ((m.y, m.p), (m.x, m.q), (m.cost, m.p))] == near([1, 0, 0])


def test_weak_bounds_that_would_cancel():
    m = model(p=0)
    m.x.setlb(0), m.y.setlb(0)
    s = solved(m, (m.x - m.p) ** 2 + (m.y + m.p) ** 2)
    with refused("weakly active"):
        s.derivative(m.x + m.y, m.p)


def test_a_pair_whose_halves_both_vanish():
    m = model(p=0, q=2)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.x >= m.p))
    s = solved(m, None, m.y == m.q + m.p)
    with refused("weakly active"):
        s.derivative(m.x, m.p)
    assert [s.derivative(m.y, m.p), s.derivative(m.x, m.q)] == near([1, 0])


@pytest.mark.parametrize("form", ["rows", "bound and row", "bounds", "domain"])
def test_limits_that_coincide(form):
    m = model(p=0)
    m.x.bounds = {"bound and row": (0, None), "bounds": (m.p, 0), "domain": (m.p, None)}.get(
        form, (None, None)
    )
    m.x.domain = pyo.NonNegativeReals if form == "domain" else pyo.Reals
    rows = {"rows": [m.x >= 0, m.x >= m.p], "bound and row": [m.x >= m.p]}.get(form, [])
    s = solved(m, m.x + (m.y - m.q) ** 2, *rows)
    for output in m.x, m.cost:
        with refused(r"rows\[0\]|two limits of the bound of x"):
            s.derivative(output, m.p)
    assert s.derivative(m.y, m.q) == near(1)


def test_redundant_equations_leave_only_the_duals_open():
    m = model(p=2)
    s = solved(m, m.x**2 + m.y**2, m.x + m.y == m.p, 3 * m.x + 3 * m.y == 3 * m.p)
    assert [s.derivative(m.x, m.p), s.derivative(m.cost, m.p)] == near([0.5, 2])
    with refused(r"dependent: rows\[0\], rows\[1\]"):
        s.dual_derivative(m.rows[0], m.p)


def test_dependent_rows_that_part_only_at_second_order():
    m = model(p=0)
    s = solved(m, (m.x - 1) ** 2 + (m.y - m.q) ** 2, m.x == m.p, m.x + m.x**2 == m.p)
    with refused(r"dependent: rows\[1\], rows\[0\]"):
        s.derivative(m.x, m.p)
    assert s.derivative(m.y, m.q) == near(1)


@pytest.mark.parametrize("again", [lambda row: -3 * row, lambda row: row + row**2])
def test_a_nonlinear_equation_that_is_stated_twice(again):
    m = model(p=4)
    row = m.x * m.y - m.p
    assert solved(m, m.x**2 + m.y**2, row == 0, again(row) == 0).derivative(m.x, m.p) == near(0.25, 1e-6)


def test_a_limit_that_rounding_elsewhere_leaves_untouched():
    m = model(p=0, start=0)
    s = solved(
        m, (m.y / 10 - 1) ** 2 + (100 * m.x - m.p) ** 2 + (100 * m.x + m.y / 10) ** 2 + abs(100 * m.x - m.p)
    )
    with refused("weakly active|kink"):
        s.derivative(m.x, m.p)


def test_a_bound_that_terms_which_cancel_leave_untouched():
    m = model(p=0, start=3e-17)
    m.x.setlb(0)
    s = solved(m, (m.x - 1 - m.p) ** 2 + (m.x + 1) ** 2 + m.y**2)
    with refused("weakly active: the bound of x"):
        s.derivative(m.x, m.p)


@pytest.mark.parametrize("combined", [lambda m: m.x + m.y, lambda m: m.x * m.y])
def test_a_valley_of_solutions(combined):
    m = model(p=3)
    m.y.value = 2.5
    s = solved(m, (combined(m) - m.p) ** 2)
    assert s.derivative(combined(m), m.p) == near(1, 1e-6)
    with refused("reduced Hessian is singular.* x, y"):
        s.derivative(m.x, m.p)
    with refused("singular"):
        s.inverse_reduced_hessian(m.x)


def test_a_flat_minimum_and_a_fold():
    m = model(p=0)
    s = solved(m, m.x**4 - m.p * m.x + (m.y - m.q) ** 2)
    with refused("singular"):
        s.derivative(m.x, m.p)
    assert s.derivative(m.y, m.q) == near(1)
    m = model(p=0)
    with refused("Jacobian is singular"):
        solved(m, None, (m.x - 3) ** 2 == m.p, m.y == 1).derivative(m.x, m.p)


def test_a_trace_amount_is_not_at_its_bound():
    m = model(p=-30, start=1e-3)
    m.x.setlb(0)
    s = solved(m, None, pyo.log(m.x) == m.p, m.x + m.y == m.q)
    assert s.derivative(m.x, m.p) == pytest.approx(math.exp(-30), rel=1e-6)


def test_extreme_units():
    m = model(p=4e6, q=1e-8, start=0)
    s = solved(m, 1e-12 * m.x**2 + (m.y / m.q) ** 2, 1e-6 * m.x + 1e8 * m.y == 1e-6 * m.p)
    assert s.jacobian([m.x, m.y], m.p).values.ravel() == pytest.approx([0.5, 0.5e-14], rel=1e-6)


def test_kinks():
    m = model(p=3, q=1)
    s = solved(m, 4 * abs(m.x - m.p) + m.x**2 / 10 + (m.y - m.q) ** 2 + abs(m.y))
    assert s.jacobian([m.x, m.y, m.cost]).values == near(np.array([[1, 0], [0, 1], [0.6, 1]]))
    with refused("at a kink"):
        s.derivative(abs(m.x - 3), m.p)
    assert s.derivative(abs(m.x - 3), m.q) == 0


def test_a_kink_in_a_branch_beside_one_that_is_rewritten():
    m = model(p=0, start=2)
    s = solved(m, abs(m.x - m.q) + 0.1 * m.x**2 + (m.y - pyo.Expr_if(m.x >= -5, abs(m.p), 0)) ** 2)
    with refused("kink in the objective"):
        s.derivative(m.y, m.p)
    assert s.derivative(m.x, m.q) == near(1)


@pytest.mark.parametrize("p", [0, 1])
@pytest.mark.parametrize("size", [abs, lambda y: abs(y) + abs(y - 1)])
def test_a_kink_in_a_slack_row_spoils_nothing(p, size):
    m = model(p=p, start=2)
    s = solved(m, abs(m.x - m.p) + (m.y - m.x) ** 2, size(m.y) <= 50)
    assert s.derivative(m.y, m.p) == near(1)


@pytest.mark.parametrize(
    "switched", [abs, pyo.floor, lambda p: pyo.Expr_if(p >= 0, p, 0), lambda p: pyo.Expr_if(p == 0, 0, 1)]
)
def test_a_parameter_on_a_switch(switched):
    m = model(p=0)
    s = solved(m, None, m.x == switched(m.p) + m.y, m.y == m.q)
    with refused(r"rows\[0\]"):
        s.derivative(m.x, m.p)
    assert s.derivative(m.x, m.q) == near(1)


def test_python_functions_are_differenced():
    class Square(ExternalGreyBoxModel):
        def input_names(self):
            return ["u", "centre"]

        def output_names(self):
            return ["square"]

        def set_input_values(self, inputs):
            self.u, self.centre = inputs

        def evaluate_outputs(self):
            return np.array([(self.u - self.centre**2) ** 2])

    m = model(p=2)
    m.centre = pyo.Var(initialize=3)
    m.centre.fix()
    m.box = ExternalGreyBoxBlock()
    m.box.set_external_model(Square(), inputs=[m.y, m.centre])
    m.f = pyo.ExternalFunction(lambda x, p: math.exp(x) - p * x)
    m.cost = pyo.Objective(expr=m.f(m.x, m.p) + m.box.outputs["square"])
    s = sensitivity(m, [m.p, m.centre])
    assert s.jacobian([m.x, m.y]).values == near(np.array([[0.5, 0], [0, 6]]), 1e-5)


def test_a_kernel_model_and_a_deep_expression():
    m = pmo.block()
    m.x, m.p = pmo.variable(), pmo.parameter_list([pmo.parameter(2.0)])
    deep = m.x
    for _ in range(200):
        deep = (deep + m.p[0]) * 0.5 * 2
    m.zero = pmo.constraint(body=deep, rhs=m.p[0])
    assert sensitivity(m, m.p).derivative(m.x, m.p[0]) == near(-199)


def test_the_covariance_of_a_linear_regression():
    random = np.random.default_rng(0)
    design, data = random.normal(size=(30, 3)) * [1, 1e3, 1e-3], random.normal(size=30)
    m = pyo.ConcreteModel()
    m.beta, m.error = pyo.Var(range(3)), pyo.Var(range(30))
    m.fit = pyo.Constraint(
        range(30), rule=lambda m, i: m.error[i] == data[i] - sum(design[i, k] * m.beta[k] for k in m.beta)
    )
    m.likelihood = pyo.Objective(expr=-sum(each**2 for each in m.error.values()) / 2, sense=pyo.maximize)
    s, covariance = sensitivity(m, []), np.linalg.inv(design.T @ design)
    assert s.inverse_reduced_hessian(m.beta).values == pytest.approx(covariance, rel=1e-8)
    assert s.inverse_reduced_hessian([m.beta[1]])[m.beta[1], m.beta[1]] == pytest.approx(covariance[1, 1])
    m.beta[0].setlb(10)
    with refused(r"beta\[0\] is at a bound"):
        sensitivity(m, []).inverse_reduced_hessian(m.beta)


def test_loops_share_their_solves(monkeypatch):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(300)), pyo.Param(range(300), initialize=1.0, mutable=True)
    m.chain = pyo.Constraint(range(300), rule=lambda m, i: m.x[i] == m.p[i] + (m.x[i - 1] if i else 0))
    s, solves, answer = sensitivity(m, m.p), [], system.HeldSystem.answer
    monkeypatch.setattr(system.HeldSystem, "answer", lambda *given: solves.append(1) or answer(*given))
    assert [s.derivative(m.x[299], each) for each in m.p.values()] == near([1] * 300) and len(solves) == 1
    assert [s.derivative(each, m.p[1]) for each in m.x.values()] == near([0] + [1] * 299) and len(solves) <= 3


def test_a_failed_solve_raises_and_loads_nothing():
    m = model()
    with refused("infeasible"):
        solved(m, m.x, m.x**2 + m.p <= 0)
    assert m.x.value == 1


def test_questions_that_are_refused():
    m = model()
    m.constant, m.unused = pyo.Param(initialize=1), pyo.Var()
    for wrong, message in (
        (m.constant, "constant is not mutable"),
        (m.x, "unless it is fixed"),
        ("p", "p cannot be"),
    ):
        with pytest.raises(InputError, match=message):
            sensitivity(m, [wrong])
    s = solved(m, m.x**2, m.x >= m.p)
    for question, message in (
        (lambda: s.derivative(m.x, m.x), "x is not among the parameters"),
        (lambda: s.derivative(m.rows[0], m.p), "dual_derivative"),
        (lambda: s.dual_derivative(m.cost, m.p), "cost is no constraint"),
        (lambda: s.predict([(m.p, math.nan)]), "finite"),
    ):
        with pytest.raises(InputError, match=message):
            question()
    with refused("does not determine unused"):
        s.derivative(m.unused, m.p)
