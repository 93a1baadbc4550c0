"""Shorthand that lets a small problem be written as it is printed."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

Bound = float | Sequence[float | None] | None


def variables(
    start: Sequence[float], lower: Bound = None, upper: Bound = None
) -> tuple[pyo.ConcreteModel, list[Any]]:
    """A new model with the variables ``x[1]``, ..., ``x[n]``, and those variables as a list."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(pyo.RangeSet(len(start)))
    for i, x in enumerate(m.x.values()):
        x.setlb(lower[i] if isinstance(lower, Sequence) else lower)
        x.setub(upper[i] if isinstance(upper, Sequence) else upper)
        # Several published starts lie outside the bounds.
        x.set_value(float(start[i]), skip_validation=True)
    return m, list(m.x.values())


def minimise(m: pyo.ConcreteModel, objective: Any, *constraints: Any) -> pyo.ConcreteModel:
    """Give the model its ``objective`` and the constraints ``c[1]``, ``c[2]``, ..."""
    m.objective = pyo.Objective(expr=objective)
    m.c = pyo.ConstraintList()
    for constraint in constraints:
        m.c.add(constraint)
    return m


def complement(m: pyo.ConcreteModel, *functions: Any) -> pyo.ConcreteModel:
    """Give the model the conditions ``pair[i]``: 0 ≤ x[i] ⊥ Fᵢ ≥ 0."""
    m.pair = Complementarity(
        m.x.index_set(), rule=lambda m, i: complements(m.x[i] >= 0, functions[i - 1] >= 0)
    )
    return m


def dot(coefficients: Sequence[float], terms: Sequence[Any]) -> Any:
    return sum(a * term for a, term in zip(coefficients, terms, strict=True) if a)
