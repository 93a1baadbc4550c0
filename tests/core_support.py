import pyomo.environ as pyo
import pytest

import pyomo_lop
from pyomo_lop import nl

EVALUATORS = [
    pytest.param("asl", marks=pytest.mark.skipif(not nl.asl_library(), reason="needs PyNumero's library")),
    "numpy",
]


def solve(model, **options) -> pyomo_lop.Result:
    return pyo.SolverFactory("iplop").solve(model, options=options).iplop


def build(start, objective, *constraints, bounds=None, sense=pyo.minimize):
    """A model from functions of its variables."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)), bounds=bounds)
    x = list(m.x.values())
    if objective:
        m.objective = pyo.Objective(expr=objective(*x), sense=sense)
    m.c = pyo.Constraint(range(len(constraints)), rule=lambda _, i: constraints[i](*x))
    return m


def values(model):
    return [variable.value for variable in model.x.values()]


def write(model, folder, name="stub"):
    path = folder / f"{name}.nl"
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    return path
