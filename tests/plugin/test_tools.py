"""Pyomo's own tools, with iplop as their nonlinear solver."""

from __future__ import annotations

import logging
import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_support import near, values
from pyomo import dae, gdp
from pyomo.contrib.solver.common.factory import SolverFactory as ModernFactory

import pyomo_lop


def test_name_ipopt_is_taken_only_on_request(request):
    assert not type(pyo.SolverFactory("ipopt")).__module__.startswith("pyomo_lop")
    request.getfixturevalue("as_ipopt")
    assert all(
        type(each("ipopt")).__module__.startswith("pyomo_lop") for each in (pyo.SolverFactory, ModernFactory)
    )


@pytest.mark.parametrize("algorithm", ["LOA", "enumerate"])
def test_gdpopt(algorithm):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 9)), pyo.Var(bounds=(-5, 9))
    m.fee = pyo.Var(bounds=(0, 9))
    m.cost = pyo.Objective(expr=m.fee - m.y)
    # The dear tariff keeps the last MILP feasible. Pyomo's HiGHS interface raises if it is not.
    m.tariff = gdp.Disjunction(expr=[[m.fee >= 1], [m.fee >= 5]])
    centres = (0, 0), (4, 6), (-3, -3)
    m.disc = gdp.Disjunction(expr=[[(m.x - a) ** 2 + (m.y - b) ** 2 <= 1] for a, b in centres])
    results = pyo.SolverFactory(f"gdpopt.{algorithm.lower()}").solve(
        m, nlp_solver="iplop", mip_solver="highs"
    )
    assert results.solver.termination_condition == "optimal"
    assert values(m.x, m.y, m.fee) == near([4, 7, 1], 1e-5)


def test_multistart():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 2), initialize=1.5)
    m.cost = pyo.Objective(expr=3 * m.x**4 + 4 * m.x**3 - 12 * m.x**2)
    random.seed(0)
    pyo.SolverFactory("multistart").solve(m, solver="iplop", iterations=12, strategy="rand_distributed")
    assert m.x.value == near(-2)


def test_infeasibility_explainer(caplog):
    """In the tool's elastic problems, z is free to grow at no cost."""
    from pyomo.contrib.iis.mis import compute_infeasibility_explanation

    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=m.z**2)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.far = pyo.Constraint(expr=m.x + m.y >= 3)
    m.harmless = pyo.Constraint(expr=m.z >= m.x)
    caplog.set_level(logging.INFO, "explanation")
    solver = pyo.SolverFactory("iplop", options={"max_iter": 200})
    compute_infeasibility_explanation(m, solver, logger=logging.getLogger("explanation"))
    conflict = caplog.text.split("Constraints / bounds in MIS:")[1].split("Constraints / bounds in guards")[0]
    assert "disc" in conflict and "far" in conflict and "harmless" not in conflict


def test_dae():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = dae.DerivativeVar(m.x)
    m.total = pyo.Var(m.t)
    m.dtotal = dae.DerivativeVar(m.total)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.running = pyo.Constraint(m.t, rule=lambda m, t: m.dtotal[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.total[1])
    m.x[0].fix(1), m.total[0].fix(0)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=10, ncp=3)
    pyo.assert_optimal_termination(pyo.SolverFactory("iplop").solve(m))
    assert pyo.value(m.cost) == near(math.tanh(1))


class Decay:
    """An experiment that measures y = a·exp(−k·time)."""

    def __init__(self, time, measured=0.0):
        self.time, self.measured = time, measured

    def get_labeled_model(self):
        m = pyo.ConcreteModel()
        m.a, m.k = pyo.Var(initialize=2), pyo.Var(initialize=0.5)
        m.time, m.y = pyo.Var(initialize=self.time, bounds=(0.1, 10)), pyo.Var(initialize=1)
        m.a.fix(), m.k.fix(), m.time.fix()
        m.law = pyo.Constraint(expr=m.y == m.a * pyo.exp(-m.k * m.time))
        labels = {
            "experiment_outputs": (m.y, self.measured),
            "measurement_error": (m.y, 1.0),
            "experiment_inputs": (m.time, None),
            "unknown_parameters": (m.k, m.k.value),
        }
        for name, entry in labels.items():
            m.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
            m.component(name).update([entry])
        return m


def test_design_of_experiments():
    pytest.importorskip("pandas")
    from pyomo.contrib.doe import DesignOfExperiments

    design = DesignOfExperiments(
        Decay(1.0), objective_option="determinant", solver=pyo.SolverFactory("iplop")
    )
    design.run_doe()
    assert design.results["Termination Condition"] == "optimal"
    # The sensitivity to k, a·time·exp(−k·time), is largest at time = 1/k.
    assert design.results["Experiment Design"] == near([2], 1e-3)


def test_parmest(as_ipopt):
    pytest.importorskip("pandas")
    from pyomo.contrib.parmest import parmest

    experiments = [Decay(time, 2 * np.exp(-0.8 * time)) for time in (0.5, 1.0, 2.0)]
    _, estimate = parmest.Estimator(experiments, obj_function="SSE").theta_est()
    assert estimate["k"] == near(0.8)


@pytest.mark.parametrize(
    ("word", "expected"), [("relax_integer_vars", [2.6**0.5, 10.4**0.5]), ("mindtpy", [2, 3])]
)
def test_the_calls_that_the_refusal_of_integers_suggests(word, expected, as_ipopt):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9), initialize=1)
    m.count = pyo.Var(domain=pyo.Integers, bounds=(0, 9), initialize=1)
    m.gain = pyo.Objective(expr=m.x + 2 * m.count, sense=pyo.maximize)
    m.disc = pyo.Constraint(expr=m.x**2 + m.count**2 <= 13)
    with pytest.raises(pyomo_lop.InputError, match="not supported: count") as refusal:
        pyo.SolverFactory("iplop").solve(m)
    call = next(line for line in str(refusal.value).splitlines() if word in line)
    exec(call.strip(), {**vars(pyo), "model": m})
    if m.count.is_continuous():
        pyo.SolverFactory("iplop").solve(m)
    assert values(m.x, m.count) == near(expected, 1e-5)
