"""The applied models have the answers that they state, and the limits that make them hard are active."""

import pyomo.environ as pyo
import pytest

import pyomo_lop  # noqa: F401
from models import CASES
from models.applied.kinetics import kinetics
from models.applied.oscillator import oscillator
from models.applied.power_flow import power_mismatch
from models.process.cascade import cascade, cascade_solution
from pyomo_lop.linalg.backends import Multifrontal


def solved(name):
    model = CASES[name].build()
    pyo.assert_optimal_termination(pyo.SolverFactory("iplop").solve(model))
    CASES[name].check(model)
    return model


def test_the_dispatch_balances_the_phasors_on_a_congested_grid():
    model = solved("power_flow")
    assert power_mismatch(model) < 1e-7
    assert any(row.uslack() < 1e-6 for row in model.thermal_limit.values())
    assert any(voltage.ub - voltage.value < 1e-6 for voltage in model.vm.values())


def test_the_true_parameters_are_recovered():
    assert CASES["kinetics"].solution_error(solved("kinetics")) < 1e-5


def test_the_oscillator_rides_its_speed_limit():
    assert sum(speed.value - speed.lb < 1e-5 for speed in solved("oscillator").speed.values()) > 20


@pytest.mark.parametrize("tanks", [1, 20])
def test_the_cascade_agrees_with_the_recursion(tanks):
    model = cascade(tanks)
    pyo.SolverFactory("iplop").solve(model)
    assert [each.value for each in model.concentration.values()] == pytest.approx(cascade_solution(tanks))


@pytest.mark.parametrize("factor", [0.97, 1.03])
def test_a_warm_solve_beats_a_cold_one_when_the_active_set_moves(factor):
    model, solver = oscillator(1000), pyo.SolverFactory("iplop_persistent")
    solver.solve(model)
    model.initial_position.value *= factor
    fresh = oscillator(1000)
    fresh.initial_position.value = factor
    warm, cold = solver.solve(model).iplop, pyo.SolverFactory("iplop").solve(fresh).iplop
    assert warm.objective == pytest.approx(cold.objective, rel=1e-7)
    assert warm.iterations < cold.iterations


def test_a_large_estimation_reaches_its_active_set_without_pivoting(monkeypatch):
    pivoted, factorise = [], Multifrontal.factorise
    monkeypatch.setattr(
        Multifrontal, "factorise", lambda self, values: pivoted.append(self.pivots) or factorise(self, values)
    )
    result = pyo.SolverFactory("iplop").solve(kinetics(10)).iplop
    assert result.stationarity < 1e-12
    assert not any(pivoted)
