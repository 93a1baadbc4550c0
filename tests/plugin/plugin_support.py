"""What the plugin's tests share."""

from __future__ import annotations

import io
from typing import Any

import pyomo.environ as pyo
import pytest

import pyomo_lop
from pyomo_lop import nl

EVALUATORS = [
    "numpy",
    pytest.param("asl", marks=pytest.mark.skipif(not nl.asl_library(), reason="needs PyNumero's library")),
]
with_both_evaluators = pytest.mark.parametrize("evaluator", EVALUATORS)


def solve(model: Any, **options: Any) -> pyomo_lop.Result:
    return pyo.SolverFactory("iplop").solve(model, options=options).iplop


def solve_optimally(model: Any, **options: Any) -> pyomo_lop.Result:
    result = solve(model, **options)
    assert result.status is pyomo_lop.Status.OPTIMAL, result.message
    return result


def near(expected: Any, tolerance: float = 1e-6) -> Any:
    return pytest.approx(expected, abs=tolerance)


def values(*variables: Any) -> list[float]:
    return [each.value for variable in variables for each in variable.values()]


def with_suffixes(model: Any) -> Any:
    for name in "dual", "rc", "ipopt_zL_out", "ipopt_zU_out":
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def hs071() -> Any:
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate((1, 5, 5, 1))))
    model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    return model


HS071_SOLUTION = [1.0, 4.7429996, 3.8211500, 1.3794083]


def structure(model: Any) -> str:
    """Everything about a model but its variables' values."""
    text = io.StringIO()
    for component in model.component_objects(descend_into=True):
        if component.ctype is pyo.Var:
            print([(each.name, each.bounds, each.fixed) for each in component.values()], file=text)
        elif component.ctype is not pyo.Block:
            component.pprint(text)
        print(component.name, component.ctype, file=text)
    return text.getvalue()
