import math

import numpy as np
import pyomo.environ as pyo
import pytest
from core_support import build, solve, values
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_lop import SensitivityError, Status, sensitivity


def fit(curve, start, data, form, bounds=None, first_prediction=None):
    m = build(start, None, bounds=bounds)
    predictions = [curve(*m.x.values(), t) for t, _ in data]
    if form == "lifted":
        m.predicted = pyo.Var(range(len(data)), initialize=first_prediction)
        m.curve = pyo.Constraint(range(len(data)), rule=lambda m, i: m.predicted[i] == predictions[i])
        predictions = m.predicted.values()
    m.misfit = pyo.Objective(
        expr=sum((each - v) ** 2 for each, (_, v) in zip(predictions, data, strict=True))
    )
    return m


both_forms = pytest.mark.parametrize("form", ["direct", "lifted"])


@both_forms
def test_arrhenius(form):
    data = (300, 0.005), (350, 0.17), (390, 1.5)
    result = solve(fit(lambda a, e, t: a * pyo.exp(-e / (8.314 * t)), [1e6, 5e4], data, form, (0, None)))
    assert result.status is Status.OPTIMAL and result.objective < 1e-5 and len(result.attempts) == 1


@both_forms
def test_an_exponential_from_a_rate_that_is_far_too_high(form):
    m = fit(lambda a, k, t: a * pyo.exp(k * t), [1, 1], [(0, 12), (30, 130), (60, 1460)], form, (0, None))
    result = solve(m)
    assert result.status is Status.OPTIMAL and values(m)[1] == pytest.approx(0.0806, abs=1e-4)
    assert result.iterations < 150


@pytest.mark.parametrize("points", [4, 30])
def test_a_line_over_seconds_since_1970_takes_one_step(points):
    data = [(1.7e9 + 86400 * i, 3 + 0.5 * i + math.sin(i)) for i in range(points)]
    result = solve(m := fit(lambda a, b, t: a + b * t, [None, None], data, "lifted"))
    slope = np.polyfit([t - 1.7e9 for t, _ in data], [v for _, v in data], 1)[0]
    assert result.status is Status.OPTIMAL and result.iterations == 1
    assert values(m)[1] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("first_prediction", [None, 0.0])
@pytest.mark.parametrize("seed", range(6))
def test_both_forms_of_a_fit_recover_its_parameters(seed, first_prediction):
    """From a tenth of the amplitude, a full step lands where the exponential has died out."""
    random = np.random.default_rng(seed)
    truth = random.uniform(100, 300), random.uniform(0.3, 0.8)

    def curve(a, k, t):
        return a * (1 - pyo.exp(-k * t))

    data = [(t, curve(*truth, t)) for t in (1, 2, 3, 5, 7, 10)]
    for form in "direct", "lifted":
        result = solve(m := fit(curve, [1, 1], data, form, first_prediction=first_prediction))
        assert result.status is Status.OPTIMAL and values(m) == pytest.approx(truth, rel=1e-6)


def test_a_bound_on_a_prediction_holds_and_has_its_multiplier():
    m = fit(lambda k, t: pyo.exp(k * t), [0.1], [(1, 3.0), (2, 9.0)], "lifted")
    m.predicted[1].setub(4)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve(m).status is Status.OPTIMAL and values(m) == pytest.approx([math.log(2)])
    # The least squares are (√u − 3)² + (u − 9)² for the bound u.
    assert m.rc[m.predicted[1]] == pytest.approx(-10.5) and m.dual[m.curve[0]] == pytest.approx(-2)


@pytest.mark.parametrize("start", [(0.3, 30), (3, 200), (0.05, 400)])
@pytest.mark.parametrize("scheme", ["dae.finite_difference", "dae.collocation"])
def test_the_unset_states_of_an_ode_follow_its_parameters(scheme, start):
    m = build(start, None, bounds=(0, None))
    m.t = ContinuousSet(initialize=range(13))
    m.size = pyo.Var(m.t, bounds=(0, None))
    m.growth = DerivativeVar(m.size)
    m.size[0].fix(2)
    m.law = pyo.Constraint(
        m.t, rule=lambda m, t: m.growth[t] == m.x[0] * m.size[t] * (1 - m.size[t] / m.x[1])
    )
    m.misfit = pyo.Objective(
        expr=sum((m.size[t] - 100 / (1 + 49 * math.exp(-0.7 * t))) ** 2 for t in range(13))
    )
    pyo.TransformationFactory(scheme).apply_to(m, nfe=120 if "difference" in scheme else 24)
    result = solve(m)
    assert result.status is Status.OPTIMAL and result.iterations < 40
    assert values(m) == pytest.approx([0.7, 100], rel=0.05)


def test_an_unset_variable_starts_from_its_equation_and_a_set_one_does_not():
    rows = lambda x, u, v: u == pyo.exp(x), lambda x, u, v: v == x**3
    m = build([2, None, 5], lambda x, u, v: u + v + x**4, *rows)
    assert solve(m, max_iter=0).history[0].objective == pytest.approx(math.exp(2) + 5 + 16)


def test_a_tank_is_filled_in_least_time_from_unset_levels():
    m = pyo.ConcreteModel()
    m.time = pyo.Var(initialize=1, bounds=(0, None))
    m.h, m.u = pyo.Var(range(61), bounds=(0, None)), pyo.Var(range(1, 61), bounds=(0, 1))
    m.h[0].fix(0.5), m.h[60].fix(2)
    m.euler = pyo.Constraint(
        range(1, 61), rule=lambda m, k: m.h[k] == m.h[k - 1] + m.time / 60 * (m.u[k] - 0.4 * pyo.sqrt(m.h[k]))
    )
    m.objective = pyo.Objective(expr=m.time)
    result = solve(m)
    assert result.objective == pytest.approx(2.745, abs=1e-3) and result.iterations <= 25


@pytest.mark.parametrize("rate", [1e-2, 1e-9, 1e-14])
@both_forms
def test_standard_errors_are_those_of_linear_regression_however_small_a_parameter(form, rate):
    times = np.linspace(0, 1 / rate, 20)
    data = list(zip(times.tolist(), (3 + rate * times + 0.1 * np.sin(np.arange(20))).tolist(), strict=True))
    m = fit(lambda a, k, t: a + k * t, [1, 2 * rate], data, form)
    inverse = sensitivity(m, []).inverse_reduced_hessian(m.x).values
    design = np.column_stack([np.ones(20), rate * times])
    expected = np.diag(np.linalg.inv(design.T @ design)) * [1, rate**2]
    assert 2 * np.diag(inverse) == pytest.approx(expected, rel=1e-6, abs=0)


def test_parameters_that_the_data_cannot_tell_apart_have_no_standard_errors():
    m = fit(lambda a, b, t: a * b * t, [1, 1], [(1, 2.1), (2, 3.9), (3, 6.1)], "lifted")
    found = sensitivity(m, [])
    assert math.prod(values(m)) == pytest.approx(28.2 / 14)
    with pytest.raises(SensitivityError):
        found.inverse_reduced_hessian(m.x)
