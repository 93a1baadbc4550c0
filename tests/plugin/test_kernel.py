"""Models of pyomo.kernel."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from plugin_support import near, solve_optimally
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.mpec import complements

from pyomo_lop import InputError


def projection():
    """min x² + y² with x + y = b and y ≤ 0.5, which at b = 2 has x = 1.5 and the dual 3."""
    m = pmo.block()
    m.b = pmo.parameter(2)
    m.inner = pmo.block_list([pmo.block()])
    m.x, m.inner[0].y = pmo.variable(), pmo.variable(ub=0.5)
    m.square = pmo.expression(m.x**2)
    m.cost = pmo.objective(m.square + m.inner[0].y ** 2)
    m.total = pmo.constraint(body=m.x + m.inner[0].y, rhs=m.b)
    m.unused = pmo.constraint(m.x <= 0)
    m.unused.deactivate()
    m.dual, m.rc = pmo.suffix(direction=pmo.suffix.IMPORT), pmo.suffix(direction=pmo.suffix.IMPORT)
    return m


@pytest.mark.parametrize("name", ["iplop", "l2ipm", "iplop_persistent"])
def test_values_and_duals(name):
    m, solver = projection(), pyo.SolverFactory(name)
    attributes = set(vars(m))
    for m.b.value, x in (2, 1.5), (3, 2.5):
        pyo.assert_optimal_termination(solver.solve(m))
        assert [m.x.value, m.dual[m.total], m.rc[m.inner[0].y]] == near([x, 2 * x, 1 - 2 * x])
    assert set(vars(m)) == attributes


def test_the_new_interface():
    m = projection()
    results = SolverFactory("iplop").solve(m)
    assert results.incumbent_objective == near(2.5) and results.solution_loader.get_duals()[m.total] == near(
        3
    )


def test_loading_later(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    m = projection()
    results = pyo.SolverFactory("iplop").solve(m, load_solutions=False, keepfiles=True)
    assert m.x.value is None and list(tmp_path.glob("*.nl"))
    m.load_solution(results.solution(0))
    assert [m.x.value, m.dual[m.total]] == near([1.5, 3])


def test_linear_matrix_and_conic_constraints_with_scaling():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(value=0.1) for _ in range(3))
    m.radius = pmo.variable(lb=0, value=5, fixed=True)
    m.line = pmo.linear_constraint(variables=[m.x[0]], coefficients=[2], ub=6)
    m.rows = pmo.matrix_constraint(np.array([[0.0, 0, 1]]), rhs=np.zeros(1), x=m.x)
    m.cone = pmo.conic.quadratic(m.radius, list(m.x))
    m.gain = pmo.objective(pmo.functional_value(lambda: 2.0) * m.x[0] + m.x[1], sense=pmo.maximize)
    m.scaling_factor = pmo.suffix(direction=pmo.suffix.EXPORT)
    m.scaling_factor[m.x], m.scaling_factor[m.line] = 2, 10
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT_EXPORT)
    for warmstart in False, True:
        solve_optimally(m, warmstart=warmstart)
        assert [each.value for each in m.x] == near([3, 4, 0]) and m.dual[m.line] == near(0.625)


def test_complementarity_conditions():
    m = pmo.block()
    m.price, m.idle = pmo.variable(value=1), pmo.variable(value=1)
    m.market = complements(m.price >= 0, 2 * m.price >= 8 / m.price)
    m.plants = {"old": complements(m.idle >= 0, 3 + m.idle >= m.price)}
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    solve_optimally(m)
    assert [m.price.value, m.idle.value] == near([2, 0])


def test_a_constraint_that_is_marked_as_half_of_a_pair():
    class Marked(pmo.constraint):
        pass

    m = pmo.block()
    m.x, m.y = pmo.variable(lb=0), pmo.variable(lb=0)
    m.pair = Marked(m.y >= 0)
    m.pair._complementarity, m.pair._vid = 1, id(m.x)
    m.cost = pmo.objective((m.x - 2) ** 2 + (m.y - 1) ** 2)
    solve_optimally(m)
    assert [m.x.value, m.y.value] == near([2, 0])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: setattr(m.x, "domain_type", pmo.IntegerSet), "Integer variables are not supported: x"),
        (lambda m: setattr(m, "choice", pmo.sos1([m.x])), "choice is an SOS"),
        (lambda m: setattr(m, "other", pmo.objective(m.x)), "2 active objectives"),
        (lambda m: m.x.fix(), "Variable x .* is fixed to None"),
        (lambda m: m.deactivate(), "deactivated"),
    ],
)
def test_what_is_refused(spoil, message):
    m = projection()
    spoil(m)
    with pytest.raises(InputError, match=message):
        pyo.SolverFactory("iplop").solve(m)
