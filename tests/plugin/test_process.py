"""Process models in SI units, under the names and options that flowsheet tools use."""

import pyomo.environ as pyo
import pytest

import models
from models.process import column, flash

FLOWSHEET_OPTIONS = {"tol": 1e-6, "max_iter": 200, "nlp_scaling_method": "gradient-based"}


def assert_values(model, known):
    found = {name: model.find_component(name).value for name in known}
    assert found == pytest.approx(known, rel=1e-6)


@pytest.mark.usefixtures("as_ipopt")
@pytest.mark.parametrize("name", ["iplop", "ipopt", "ipopt_v2"])
@pytest.mark.parametrize("case", models.PROCESS, ids=str)
def test_from_the_feeds_state(case, name):
    model = case.build()
    options = {} if name == "iplop" else FLOWSHEET_OPTIONS
    pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(model, options=options))
    assert_values(model, case.solutions[0])


def test_sweep_of_the_duty():
    model, solver = flash.flash(), pyo.SolverFactory("iplop_persistent")
    for duty in 1e6, 2e6, 4e6:
        model.duty = duty
        pyo.assert_optimal_termination(solver.solve(model))
        assert_values(model, flash.solution(duty))


def test_taller_column_with_more_reflux():
    model = column.column(20)
    model.reflux_ratio = 3.0
    pyo.assert_optimal_termination(pyo.SolverFactory("iplop").solve(model))
    assert_values(model, column.solution(20, 3.0))
