import numpy as np
import pyomo.environ as pyo
import pytest
from core_support import solve
from oracle_support import assert_optimality_conditions, seeds, with_suffixes
from pyomo.core.expr.visitor import replace_expressions

import models
from pyomo_lop import Status

PROGRAMS = (*models.NONLINEAR, *models.APPLIED, *models.PROCESS)
# At the cusp of hs013, the cube root of the rounding error decides the objective.
REGULAR = [case for case in models.HOCK_SCHITTKOWSKI if case.name != "hs013"]


@pytest.mark.parametrize("case", PROGRAMS, ids=str)
def test_the_loaded_multipliers_meet_the_optimality_conditions(case):
    assert solve(m := with_suffixes(case.build())).status is Status.OPTIMAL
    assert_optimality_conditions(m)


def moved(model, shift):
    """The model in the variables x + shift."""
    old, m = list(model.component_data_objects(pyo.Var)), pyo.ConcreteModel()
    m.x = pyo.Var(range(len(old)), initialize=lambda _, j: old[j].value + shift)
    for before, after in zip(old, m.x.values(), strict=True):
        after.bounds = [None if each is None else each + shift for each in before.bounds]
    substitutes = {id(before): after - shift for before, after in zip(old, m.x.values(), strict=True)}
    (objective,) = model.component_data_objects(pyo.Objective)
    m.objective = pyo.Objective(expr=replace_expressions(objective.expr, substitutes), sense=objective.sense)
    m.c = pyo.ConstraintList()
    for row in model.component_data_objects(pyo.Constraint):
        m.c.add(replace_expressions(row.expr, substitutes))
    return m


@pytest.mark.parametrize("seed", seeds(2 * len(REGULAR)))
def test_a_well_started_problem_keeps_its_solution_when_its_origin_moves(seed):
    case, shift = REGULAR[seed // 2 % len(REGULAR)], (1e3, 1e6)[seed % 2]
    expected, random = solve(m := case.build()).objective, np.random.default_rng(seed)
    for variable in m.component_data_objects(pyo.Var):
        variable.set_value(variable.value * (1 + 0.02 * random.normal()), skip_validation=True)
    result = solve(moved(m, shift))
    assert result.status is Status.OPTIMAL, result.message
    assert result.objective == pytest.approx(expected, rel=1e-6, abs=1e-6)
