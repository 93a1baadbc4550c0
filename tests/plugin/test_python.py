"""Python in the model: callbacks and grey boxes."""

import importlib
import io
import math
import types

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_support import near, solve_optimally, values, with_suffixes
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock, ExternalGreyBoxModel
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import sparse

from pyomo_lop import InputError
from pyomo_lop.plugin.translate.python.differences import differences


def valley(x, y):
    return 100 * (y - x * x) ** 2 + (1 - x) ** 2


def valley_gradient(arguments, fixed):
    x, y = arguments
    return [-400 * x * (y - x * x) - 2 * (1 - x), 200 * (y - x * x)]


def valley_hessian(arguments, fixed):
    x, y = arguments
    return [1200 * x * x - 400 * y + 2, -400 * x, 200]


def valley_up_to(highest):
    def fgh(arguments, order, fixed):
        given = valley(*arguments), valley_gradient(arguments, fixed), valley_hessian(arguments, fixed)
        return [each if k <= min(order, highest) else None for k, each in enumerate(given)]

    return fgh


def plane(start=(-1.2, 1)):
    m = with_suffixes(pyo.ConcreteModel())
    m.x, m.y = pyo.Var(initialize=start[0]), pyo.Var(initialize=start[1])
    return m


@pytest.mark.parametrize(
    "given",
    [
        {"function": valley},
        {"function": valley, "gradient": valley_gradient},
        {"function": valley, "gradient": valley_gradient, "hessian": valley_hessian},
        *({"fgh": valley_up_to(order)} for order in range(3)),
    ],
)
def test_a_callback_with_any_derivatives(given):
    m = plane()
    m.valley = pyo.ExternalFunction(**given)
    m.cost = pyo.Objective(expr=m.valley(m.x, m.y))
    assert solve_optimally(m).iterations < 40 and values(m.x, m.y) == near([1, 1])
    m.x.fix(2)
    solve_optimally(m)
    assert m.y.value == near(4)


def test_other_arguments_arrive_as_they_were_given():
    m = plane((1, 1))
    m.order = pyo.Param(initialize=1, mutable=True)
    m.power = pyo.ExternalFunction(lambda name, x, k: x ** {"powers": (2, 3)}[name][k])
    m.curve = pyo.Constraint(expr=m.power("powers", 2 * m.x, m.order) == m.y)
    m.cap = pyo.Constraint(expr=m.power("powers", m.y, 0) <= 64)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    solver = pyo.SolverFactory("iplop_persistent")
    for m.order.value, x in (1, 1), (0, math.sqrt(2)):
        pyo.assert_optimal_termination(solver.solve(m))
        assert values(m.x, m.y) == near([x, 8])
    assert m.dual[m.cap] == near(math.sqrt(2) / 256)


def test_a_callback_with_many_arguments_and_no_derivatives():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12))
    m.f = pyo.ExternalFunction(lambda *x: sum(math.cosh(each - k / 10) for k, each in enumerate(x)))
    m.cost = pyo.Objective(expr=m.f(*m.x.values()))
    solve_optimally(m)
    assert values(m.x) == near(np.arange(12) / 10, 1e-5)


def test_a_callback_in_a_deep_expression_with_a_kink():
    m = plane((1, 1))
    m.half = pyo.ExternalFunction(lambda x: x / 2)
    deep = m.half(m.x)
    for _ in range(200):
        deep = (deep + 1) * 0.5 * 2 - 1
    m.cost = pyo.Objective(expr=abs(deep - 3) + m.y**2)
    solve_optimally(m)
    assert values(m.x, m.y) == near([6, 0])


def test_an_exception_at_a_trial_point_shortens_the_step():
    refused = []

    def cost(x):
        refused.append(x <= 0)
        return x - math.log(x)

    m = plane((10, 0))
    m.f = pyo.ExternalFunction(cost)
    m.cost = pyo.Objective(expr=m.f(m.x))
    solve_optimally(m)
    assert any(refused) and m.x.value == near(1)
    m.x.setlb(0)
    m.x.value = None
    solve_optimally(m)


def test_an_exception_at_the_start_reaches_the_user():
    def broken(x):
        raise ValueError("no such table")

    m = plane()
    m.f = pyo.ExternalFunction(broken)
    m.cost = pyo.Objective(expr=m.f(m.x))
    with pytest.raises(ValueError, match=r"^no such table") as caught:
        solve_optimally(m)
    assert caught.traceback[-1].name == "broken" and m.x.value == -1.2


def test_a_gradient_of_the_wrong_length():
    m = plane()
    m.f = pyo.ExternalFunction(valley, lambda arguments, fixed: [1.0])
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    with pytest.raises(InputError, match=r"f must give 2 number\(s\) for its gradient"):
        solve_optimally(m)


@pytest.mark.parametrize(
    ("function", "x", "slope"),
    [(np.log, 1e-7, 1e7), (np.sin, 1e6, math.cos(1e6)), (np.exp, 1e-12, 1), (lambda x: x + x**2.5, 0, 1)],
)
def test_differences_find_the_scale_of_a_function(function, x, slope):
    with np.errstate(all="ignore"):
        assert differences(function, np.array([float(x)]))[0].item() == pytest.approx(slope, rel=1e-6)


class Box(ExternalGreyBoxModel):
    """The output a·b, and the equation a² + b² = c."""

    def input_names(self):
        return ["a", "b", "c"]

    def output_names(self):
        return ["area"]

    def equality_constraint_names(self):
        return ["circle"]

    def set_input_values(self, inputs):
        self.a, self.b, self.c = inputs

    def evaluate_outputs(self):
        return np.array([self.a * self.b])

    def evaluate_equality_constraints(self):
        return np.array([self.a**2 + self.b**2 - self.c])


class WithJacobian(Box):
    def evaluate_jacobian_outputs(self):
        return sparse.coo_matrix([[self.b, self.a, 0]])

    def evaluate_jacobian_equality_constraints(self):
        return sparse.coo_matrix([[2 * self.a, 2 * self.b, -1]])


class WithHessian(WithJacobian):
    def set_output_constraint_multipliers(self, multipliers):
        (self.of_area,) = multipliers

    def set_equality_constraint_multipliers(self, multipliers):
        (self.of_circle,) = multipliers

    def evaluate_hessian_outputs(self):
        return sparse.coo_matrix(([self.of_area], ([1], [0])), shape=(3, 3))

    def evaluate_hessian_equality_constraints(self):
        return sparse.diags([2 * self.of_circle, 2 * self.of_circle, 0.0])


def rectangles(box, count=1):
    m = with_suffixes(pyo.ConcreteModel())
    m.box = ExternalGreyBoxBlock(range(count))
    for k, block in m.box.items():
        block.set_external_model(box)
        block.inputs["a"].value, block.inputs["b"].value = 1, 0
        block.inputs["a"].setlb(0)
        block.inputs["c"].fix(2 * (k + 1) ** 2)
    m.area = pyo.Objective(expr=sum(each.outputs["area"] for each in m.box.values()), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("kind", [Box, WithJacobian, WithHessian])
def test_blocks_that_share_a_grey_box(kind):
    m = rectangles(box := kind(), 2)
    solve_optimally(m)
    assert values(m.box[0].inputs, m.box[1].inputs, m.box[1].outputs) == near([1, 1, 2, 2, 2, 8, 4], 1e-5)
    assert box.a == m.box[1].inputs["a"].value


def test_a_grey_box_with_duals_and_a_kink_in_every_interface():
    m = rectangles(WithHessian())
    m.narrow = pyo.Constraint(expr=abs(m.box[0].inputs["b"]) + abs(m.box[0].inputs["a"] - 1.4) <= 0.2)
    for solver in SolverFactory("iplop"), pyo.SolverFactory("iplop_persistent"):
        solver.solve(m)
        assert values(m.box[0].inputs) == near([1.4, 0.2, 2]) and m.dual[m.narrow] > 0


@pytest.mark.parametrize("at_once", [True, False])
def test_the_duals_of_a_grey_box_are_where_pynumero_puts_them(at_once):
    """Raising the right side of a² + b² − c = 0 by 1 gains an area of ½, and of a·b − area = 0 loses 1."""
    m = rectangles(WithHessian(), 2)
    results = pyo.SolverFactory("iplop").solve(m, load_solutions=at_once)
    if not at_once:
        m.solutions.load_from(results)
    assert m.dual[m.box[1]] == near({"box[1].circle": 0.5, "box[1].output_constraints[area]": -1})
    pyo.assert_optimal_termination(pyo.SolverFactory("iplop").solve(m, warmstart=True))


def test_one_variable_as_two_inputs_in_a_square_system():
    m = plane((1, 1))
    m.box = ExternalGreyBoxBlock()
    m.area = pyo.Var(initialize=9)
    m.area.fix()
    m.box.set_external_model(WithHessian(), inputs=[m.x, m.x, m.y], outputs=[m.area])
    assert solve_optimally(m).attempts[0].method == "newton" and values(m.x, m.y) == near([3, 18])


def test_a_large_sparse_grey_box():
    class Cubes(ExternalGreyBoxModel):
        def input_names(self):
            return [f"u{k}" for k in range(200)]

        equality_constraint_names = input_names

        def set_input_values(self, inputs):
            self.u = inputs

        def evaluate_equality_constraints(self):
            return self.u**3 + self.u - 10

        def evaluate_jacobian_equality_constraints(self):
            return sparse.diags(3 * self.u**2 + 1)

    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=Cubes())
    solve_optimally(m)
    assert values(m.box.inputs) == near([2] * 200)


def test_faults_in_a_grey_box():
    box = WithJacobian()
    box.evaluate_outputs = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        solve_optimally(rectangles(box))
    box.evaluate_outputs = lambda: np.zeros(2)
    with pytest.raises(InputError, match=r"Grey box box\[0\]: evaluate_outputs must give 1 number"):
        solve_optimally(rectangles(box))


@pytest.fixture
def example(monkeypatch):
    """One of Pyomo's examples, with iplop in the place of cyipopt and of ipopt."""
    factory = pyo.SolverFactory

    def iplop(name):
        solver = factory("iplop")
        solver.config = types.SimpleNamespace(options=solver.options)
        solve = solver.solve
        solver.solve = lambda m, return_nlp=False, **rest: (solve(m), None) if return_nlp else solve(m)
        return solver

    monkeypatch.setattr(pyo, "SolverFactory", iplop)
    return lambda name: importlib.import_module(f"pyomo.contrib.pynumero.examples.external_grey_box.{name}")


def test_pyomos_reactor(example):
    m = example("react_example.maximize_cb_outputs").maximize_cb_outputs()
    assert m.reactor.inputs["sv"].value == near(1.34381, 1e-3)
    assert m.reactor.outputs["cb"].value == near(1072.4372, 1e-2)


@pytest.mark.parametrize("kind", ["ReactorModel", "ReactorModelWithHessian", "ReactorModelScaled"])
def test_pyomos_reactor_with_equations(example, kind):
    m = pyo.ConcreteModel()
    m.reactor = ExternalGreyBoxBlock(
        external_model=getattr(example("react_example.reactor_model_residuals"), kind)()
    )
    # From concentrations of 1, a solve may end at another local maximum, where nothing flows.
    for name in "ca", "cb", "cc", "cd":
        m.reactor.inputs[name].value = 2000
    m.reactor.inputs["caf"].fix(10000)
    m.ratio = pyo.Objective(expr=m.reactor.outputs["cb_ratio"], sense=pyo.maximize)
    assert solve_optimally(m).objective == near(0.15190409266, 1e-8)


@pytest.mark.parametrize("variant", ["output", "output_scaling", "obj", "pyomo_variables"])
def test_pyomos_reactor_from_its_own_start(example, variant):
    module = example("react_example.maximize_cb_ratio_residuals")
    m = getattr(module, f"maximize_cb_ratio_residuals_with_{variant}")()
    assert m.reactor.inputs["sv"].value == near(1.26541996, 1e-3)


def test_pyomos_boxes_with_objectives(example):
    module = example("external_with_objective")
    for solve in module.solve_unconstrained, module.solve_constrained, module.solve_constrained_with_hessian:
        m = solve()
        assert m.z.value == near(m.grey_box.inputs["x"].value + 1)


def test_pyomos_parameter_estimation(example):
    pytest.importorskip("pandas")
    data = example("param_est.generate_data").generate_data_external(5, 200, 5, seed=42)
    estimation = example("param_est.perform_estimation")
    in_algebra = estimation.perform_estimation_pyomo_only
    text = data.to_csv(index=False)
    expected = in_algebra(io.StringIO(text)).UA.value
    assert estimation.perform_estimation_external(io.StringIO(text)).UA.value == near(expected, 1e-4)
