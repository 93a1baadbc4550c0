"""Rows and columns that the model does not hold itself, and numbers that follow its parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base import Any as AnyIndex
from pyomo.core.base import Var

from pyomo_lop.arrays import Vector
from pyomo_lop.plugin.translate.components import name_of
from pyomo_lop.plugin.translate.variables import container_of

# Pyomo's writer lets a fixed value lie this far outside its variable's bounds.
FIXED_VALUE_TOLERANCE = 1e-8


def is_number(term: Any) -> bool:
    return term.__class__ in native_numeric_types


def is_variable(term: Any) -> bool:
    return not is_number(term) and term.is_variable_type()


@dataclass(eq=False, slots=True)
class Row:
    """lower ≤ body ≤ upper, or with a partner, body ⊥ lower ≤ partner ≤ upper.

    Pyomo's writer sees the constraint body ≥ 0, since it drops free rows and cannot keep a bound symbolic.
    """

    source: Any
    """The user's component."""
    body: Any
    lower: Any = None
    upper: Any = None
    partner: Any = None
    role: str = ""

    @property
    def name(self) -> str:
        return name_of(self.source) + self.role

    def to_bounded_expression(self, evaluate_bounds: bool = False) -> tuple[int, Any, None]:
        return 0, self.body, None

    def parent_component(self) -> Any:
        return container_of(self.source)


class ExtraVariables:
    """Variables outside the user's model, each standing for something in it."""

    def __init__(self, role: str = "") -> None:
        self._role = role
        self._container: Any = None
        self.variables: list[Any] = []
        self.sources: list[Any] = []

    def add(self, source: Any) -> Any:
        if self._container is None:
            self._container = Var(AnyIndex, dense=False)
            self._container.construct()
        variable = self._container[len(self.sources)]
        self.variables.append(variable)
        self.sources.append(source)
        return variable

    def owns(self, variable: Any) -> bool:
        return container_of(variable) is self._container

    def name(self, variable: Any) -> str:
        return f"{self.sources[variable.index()]}{self._role}"


class Numbers:
    """An array of numbers and of expressions in parameters and fixed variables. None stands for `missing`."""

    def __init__(self, terms: Sequence[Any], missing: float = math.nan) -> None:
        constants: list[Any] = [missing if term is None else term for term in terms]
        positions = []
        if not native_numeric_types.issuperset(map(type, constants)):
            positions = [k for k, term in enumerate(constants) if callable(term)]
        self._positions = np.array(positions, np.intp)
        self._expressions = [constants[k] for k in positions]
        for k in positions:
            constants[k] = 0.0
        self._constants = np.array(constants, float)

    def current(self) -> Vector:
        """Raises ValueError, TypeError or ArithmeticError if an entry has no real value."""
        values = self._constants.copy()
        values[self._positions] = [float(expression()) for expression in self._expressions]
        if np.isnan(values).any():
            raise ValueError("a bound or a parameter is NaN")
        return values
