"""Feasibility of a model's current values, measured by Pyomo alone so that it can judge any solver."""

from collections.abc import Iterator
from math import inf, isnan
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.mpec import Complementarity


def violation(model: pyo.ConcreteModel) -> float:
    """Largest natural residual of a pair, or violation of a bound or constraint over max(1, |bound|)."""
    return max((inf if isnan(each) else each for each in _violations(model)), default=0.0)


def _violations(model: pyo.ConcreteModel) -> Iterator[float]:
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is not None:
            yield _outside(variable.value, variable.lb, variable.ub)
    for row in model.component_data_objects(pyo.Constraint, active=True):
        yield _outside(pyo.value(row.body), row.lb, row.ub)
    for pair in model.component_data_objects(Complementarity, active=True):
        yield _natural_residual(*pair._args)


def _outside(value: float, lower: float | None, upper: float | None) -> float:
    if lower is not None and value < lower:
        return (lower - value) / max(1.0, abs(lower))
    if upper is not None and value > upper:
        return (value - upper) / max(1.0, abs(upper))
    return value - value  # Keeps a NaN.


def _natural_residual(first: Any, second: Any) -> float:
    for side, other in ((first, second), (second, first)):
        if isinstance(side, EqualityExpression):
            return abs(_slack(side))
        if isinstance(side, RangedExpression):
            lower, x, upper = map(pyo.value, side.args)
            return abs(x - min(max(x - pyo.value(other), lower), upper))
    # A fixed variable takes its pair out of the problem.
    if any(isinstance(side, InequalityExpression) and side.is_fixed() for side in (first, second)):
        return 0.0
    return abs(min(_slack(first), _slack(second)))


def _slack(relation: Any) -> float:
    smaller, larger = relation.args
    return pyo.value(larger) - pyo.value(smaller)
