"""An ExternalFunction that is a Python callback, as an operator of the NumPy evaluator.

A call's operands are the arguments that vary, and then the number of the call. The other arguments stay here
under that number, so that the function gets them as the user gave them, integers and strings included.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_lop.arrays import Vector, all_finite
from pyomo_lop.errors import InputError
from pyomo_lop.expressions.tape.operators import Operator
from pyomo_lop.plugin import private
from pyomo_lop.plugin.translate.components import name_of
from pyomo_lop.plugin.translate.python.differences import differences, second_differences
from pyomo_lop.plugin.translate.python.user_code import UserCode

# Differences for a Hessian take more evaluations beyond this many arguments than quasi-Newton steps would.
_MOST_DIFFERENCED = 6


class Callback:
    def __init__(self, function: Any, code: UserCode) -> None:
        self._function, self._code = function, code
        self._calls: list[tuple[list[Any], list[int]]] = []
        self._steps: dict[int, Vector] = {}
        """Those of each call's latest gradient, if that was differenced."""
        self._fgh = private.fgh_of(function)
        self._by_order = (
            private.function_of(function),
            private.gradient_of(function),
            private.hessian_of(function),
        )
        self._highest_order = (
            2 if self._fgh else 0 if not self._by_order[1] else 2 if self._by_order[2] else 1
        )
        code.is_present = True
        code.lacks_gradient |= not self._highest_order

    def add_call(self, arguments: list[Any], varying: list[int]) -> int:
        """The arguments at the positions `varying` are replaced at each evaluation."""
        self._calls.append((arguments, varying))
        self._code.lacks_hessian |= not self._has_hessian(len(varying))
        return len(self._calls) - 1

    def operator(self, operands: int) -> Operator:
        count = operands - 1
        pairs = tuple((a, b) for b in range(count) for a in range(b + 1)) if self._has_hessian(count) else ()
        return Operator(
            name_of(self._function),
            lambda operands: _each(self._value, operands)[0],
            lambda values, operands: (_each(self._gradient, operands),),
            (lambda values, operands: list(_each(self._hessian, operands))) if pairs else (),
            pairs,
            smooth=(0, -1),
            stacked=True,
        )

    def _has_hessian(self, count: int) -> bool:
        return self._highest_order == 2 or count <= _MOST_DIFFERENCED or self._code.wants_hessian

    def _value(self, call: int, x: Vector) -> Vector:
        return self._given(call, x, 0, 1)

    def _gradient(self, call: int, x: Vector) -> Vector:
        arguments, varying = self._calls[call]
        if self._highest_order >= 1:
            gradient = self._given(call, x, 1, len(arguments))
            if self._highest_order >= 1:
                return gradient[varying]
        jacobian, self._steps[call] = differences(partial(self._value, call), x)
        return jacobian[0]

    def _hessian(self, call: int, x: Vector) -> Vector:
        """The upper triangle, column by column, as Pyomo orders it."""
        (arguments, varying), (columns, rows) = self._calls[call], np.tril_indices(x.size)
        if self._highest_order == 2:
            hessian = self._given(call, x, 2, len(arguments) * (len(arguments) + 1) // 2)
            if self._highest_order == 2:
                first, second = np.take(varying, rows), np.take(varying, columns)
                return hessian[first + second * (second + 1) // 2]
        if call in self._steps:
            return second_differences(partial(self._value, call), x, self._steps[call])[rows, columns]
        square = differences(partial(self._gradient, call), x)[0]
        return (square[rows, columns] + square[columns, rows]) / 2

    def _given(self, call: int, x: Vector, order: int, size: int) -> Vector:
        """What the user's code gives for this order of derivative. `fgh` may turn out to give none."""
        template, varying = self._calls[call]
        arguments, fixed = template.copy(), [True] * len(template)
        for position, number in zip(varying, x.tolist(), strict=True):
            arguments[position], fixed[position] = number, False

        def evaluate() -> Any:
            if self._fgh:
                return (self._fgh(arguments, order, fixed)[order],)
            function = self._by_order[order]
            return (function(arguments, fixed) if order else function(*arguments),)

        outcome = self._code.attempt(evaluate) if all_finite(x) else None
        if outcome is not None and outcome[0] is None and order:
            self._highest_order = min(self._highest_order, order - 1)
            self._code.lacks_gradient |= order == 1
            outcome = None
        return np.full(size, np.nan) if outcome is None else self._checked(outcome[0], order, size)

    def _checked(self, given: Any, order: int, size: int) -> Vector:
        if isinstance(given, float) and size == 1:
            return np.array([given])
        numbers = np.ravel(given)
        if numbers.size != size or numbers.dtype.kind not in "biufc":
            raise InputError(
                f"ExternalFunction {name_of(self._function)} must give {size} number(s) for its "
                f"{('value', 'gradient', 'Hessian')[order]}, but gives {given!r:.80}."
            )
        # Python takes a fractional power of a negative number without complaint.
        return np.where(numbers.imag == 0, numbers.real, np.nan)


def _each(function: Callable[[int, Vector], Vector], operands: Vector) -> Vector:
    """One column for each call."""
    return np.column_stack([function(int(call[-1]), call[:-1]) for call in operands.T])
