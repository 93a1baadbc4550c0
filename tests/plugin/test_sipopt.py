"""Pyomo's tools for sensitivities and covariances, after `register_as("ipopt")`."""

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_support import near
from pyomo.contrib.sensitivity_toolbox.examples import parameter as example
from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation

from pyomo_lop import nl

pytestmark = pytest.mark.usefixtures("as_ipopt")
needs_pynumero = pytest.mark.skipif(not nl.asl_library(), reason="needs PyNumero's library")


def projection(b=2.0):
    m = pyo.ConcreteModel()
    m.x, m.y, m.b = pyo.Var(), pyo.Var(bounds=(None, 0.5)), pyo.Var(initialize=b)
    m.b.fix()
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
    m.total = pyo.Constraint(expr=m.x + m.y == m.b)
    return m


def test_variables_and_multipliers_at_new_values():
    m = projection()
    sensitivity_calculation("sipopt", m, [m.b], [3.0], cloneModel=False, solver_options="ma57")
    assert m.x.value == near(1.5) and m.dual[m.total] == near(3)
    assert [m.sens_sol_state_1[each] for each in (m.x, m.y, m.b, m.total)] == near([2.5, 0.5, 3, -5])
    assert [m.sens_sol_state_1_z_L[m.y], m.sens_sol_state_1_z_U[m.y]] == near([0, 4])


def test_multipliers_are_those_of_a_minimisation():
    m = projection()
    m.cost.expr, m.cost.sense = -m.cost.expr, pyo.maximize
    sensitivity_calculation("sipopt", m, [m.b], [3.0], cloneModel=False)
    assert [m.dual[m.total], m.sens_sol_state_1[m.total], m.sens_sol_state_1_z_U[m.y]] == near([-3, -5, 4])


def test_pyomos_example():
    found = example.run_example(print_flag=False)
    assert [found[f"x{k}_pert"] for k in (1, 2, 3)] == near([1 / 3, 2 / 3, 0])


def test_a_weakly_active_bound_is_reported(caplog):
    m = projection(b=1.0)
    sensitivity_calculation("sipopt", m, [m.b], [3.0], cloneModel=False)
    assert "weakly active: the bound of y" in caplog.text and m.y not in m.sens_sol_state_1


def test_several_steps_and_a_plain_solve():
    m = projection()
    m.b.unfix()
    m.pin = pyo.Constraint(expr=2 * m.b == 4)
    m.sens_init_constr = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sens_init_constr[m.pin] = 1
    for step in 1, 2:
        for name, entry in ("sens_state", 1), ("sens_state_value", 2 + step):
            m.add_component(f"{name}_{step}", suffix := pyo.Suffix(direction=pyo.Suffix.EXPORT))
            suffix[m.b] = entry
    m.sens_sol_state_2 = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = pyo.SolverFactory("ipopt_sens", solver_io="nl")
    pyo.assert_optimal_termination(solver.solve(m))
    assert not m.sens_sol_state_2
    results = solver.solve(m, options={"run_sens": "yes", "n_sens_steps": 2}, load_solutions=False)
    m.solutions.load_from(results)
    assert m.sens_sol_state_2[m.x] == near(3.5)


TIMES, HEIGHTS = np.arange(6.0), np.array([1.1, 2.8, 5.3, 6.9, 9.2, 10.7])
INVERSE = np.linalg.inv(np.array([[TIMES @ TIMES, TIMES.sum()], [TIMES.sum(), TIMES.size]]))


@needs_pynumero
def test_the_inverse_reduced_hessian_of_pyomo():
    from pyomo.contrib.interior_point.inverse_reduced_hessian import inv_reduced_hessian_barrier

    m = pyo.ConcreteModel()
    m.a, m.b, m.error = pyo.Var(bounds=(0, 10)), pyo.Var(), pyo.Var(range(6), bounds=(-9, 9))
    m.fit = pyo.Constraint(range(6), rule=lambda m, i: m.error[i] == m.a * TIMES[i] + m.b - HEIGHTS[i])
    m.cost = pyo.Objective(expr=sum(each**2 for each in m.error.values()) / 2)
    assert inv_reduced_hessian_barrier(m, [m.a, m.b])[1] == pytest.approx(INVERSE, rel=1e-6)


@pytest.mark.parametrize(
    "method", ["finite_difference", pytest.param("reduced_hessian", marks=needs_pynumero)]
)
def test_parmests_covariance(method):
    pytest.importorskip("pandas")
    from pyomo.contrib.parmest import parmest
    from pyomo.contrib.parmest.experiment import Experiment

    class Reading(Experiment):
        def __init__(self, time, height):
            self.time, self.height = time, height

        def get_labeled_model(self):
            m = pyo.ConcreteModel()
            m.a, m.b, m.height = pyo.Var(initialize=1), pyo.Var(initialize=1), pyo.Var()
            m.a.fix(), m.b.fix()
            m.line = pyo.Constraint(expr=m.height == m.a * self.time + m.b)
            m.experiment_outputs, m.measurement_error, m.unknown_parameters = (pyo.Suffix() for _ in range(3))
            m.experiment_outputs[m.height], m.measurement_error[m.height] = self.height, 0.5
            m.unknown_parameters.update((each, pyo.ComponentUID(each)) for each in (m.a, m.b))
            return m

    estimator = parmest.Estimator([*map(Reading, TIMES.tolist(), HEIGHTS.tolist())], obj_function="SSE")
    estimator.theta_est()
    assert estimator.cov_est(method=method).to_numpy() == pytest.approx(0.25 * INVERSE, rel=1e-4)
