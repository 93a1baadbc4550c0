"""Why a model could not be translated. This runs only after a failure, so sound models pay nothing for it."""

from __future__ import annotations

import contextlib
import math
import numbers
from collections.abc import Iterator
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.common.numeric_types import native_types
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.expr import DivisionExpression, ExternalFunctionExpression, RelationalExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_lop.errors import InputError, listing, printable
from pyomo_lop.plugin.translate.components import Components, name_of
from pyomo_lop.plugin.translate.rows import FIXED_VALUE_TOLERANCE, Row

# What Pyomo raises on bad data.
TRANSLATION_ERRORS = ValueError, TypeError, ArithmeticError, RuntimeError, PyomoException

_FREE = object()


@contextlib.contextmanager
def explained(components: Components) -> Iterator[None]:
    """Turn an error in the enclosed translation into an InputError that names the component."""
    try:
        yield
    except TRANSLATION_ERRORS as error:
        try:
            _check_variables(_inspect(components))
        except InputError as cause:
            raise cause from None
        if isinstance(error, InputError):
            raise
        raise InputError(f"Pyomo cannot write the model: {error}") from error


def misplaced_fixed_variables(components: Components) -> list[Row]:
    """For each variable that is fixed outside its bounds, the violated row that says so."""
    rows = [
        Row(variable, variable.value, variable.lb, variable.ub, role=" (the bounds of a fixed variable)")
        for variable in _inspect(components)
        if variable.fixed
    ]
    return [
        row
        for row in rows
        if (row.lower is not None and row.lower - row.body > FIXED_VALUE_TOLERANCE)
        or (row.upper is not None and row.body - row.upper > FIXED_VALUE_TOLERANCE)
    ]


def _inspect(components: Components) -> list[Any]:
    """Check every expression, and return the variables that they use."""
    inspector = _Inspector()
    if components.objective is not None:
        inspector.check("objective", components.objective, components.objective.arg(0))
    for constraint in components.constraints:
        inspector.check("constraint", constraint, constraint.expr)
    for condition in components.conditions:
        for side in getattr(condition, "_args", ()):
            inspector.check("complementarity condition", condition, side)
    return list(inspector.variables.values())


def _check_variables(variables: list[Any]) -> None:
    free = [variable for variable in variables if not variable.fixed]
    if discrete := [variable for variable in free if not variable.is_continuous()]:
        raise InputError(
            f"Integer variables are not supported: {listing(map(name_of, discrete), len(discrete))}. "
            "Fix them, relax them with TransformationFactory('core.relax_integer_vars'), "
            "or use a mixed-integer solver."
        )
    for variable in free:
        if variable.value is not None and not _is_finite(variable.value):
            raise InputError(
                f"Variable {name_of(variable)} starts at {variable.value}. Give it a finite value, or None."
            )
        try:
            _ = variable.bounds
        except TRANSLATION_ERRORS as error:
            raise InputError(
                f"A bound of variable {name_of(variable)} is unusable. Give it a number, or None. {error}"
            ) from None


def _is_finite(number: Any) -> bool:
    return isinstance(number, numbers.Real) and math.isfinite(number)


class _Inspector(StreamBasedExpressionVisitor):
    """Evaluates the parts of an expression that hold no free variable."""

    def __init__(self) -> None:
        super().__init__()
        self.variables: dict[int, Any] = {}
        self._named: dict[int, Any] = {}

    def check(self, kind: str, owner: Any, expression: Any) -> None:
        self._kind, self._owner = kind, owner
        self._data: dict[int, Any] = {}
        if expression is None:
            raise InputError(f"The {self._place} has no expression. Give it one, or deactivate it.")
        self.walk_expression(expression)

    @property
    def _place(self) -> str:
        return f"{self._kind} {name_of(self._owner)}"

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, node: Any, child: Any, position: int) -> tuple[bool, Any]:
        if child.__class__ in native_types or not hasattr(child, "is_expression_type"):
            if not (_is_usable(child, node) or (child is None and isinstance(node, RelationalExpression))):
                raise InputError(f"The {self._place} holds {child!r}. Replace it by a finite number.")
            return False, child
        if id(child) in self._named:
            return False, self._named[id(child)]
        if child.is_expression_type():
            return True, None
        if child.is_variable_type():
            self.variables[id(child)] = child
            if not child.fixed:
                return False, _FREE
        return False, self._datum(node, child)

    def _datum(self, node: Any, leaf: Any) -> Any:
        number = leaf(exception=False)
        if leaf.is_variable_type() or leaf.is_parameter_type():
            self._data[id(leaf)] = leaf
        if _is_usable(number, node):
            return number
        if leaf.is_variable_type():
            raise InputError(
                f"Variable {name_of(leaf)} in {self._place} is fixed to {number}. "
                "Fix it to a finite number, or unfix it."
            )
        raise InputError(
            f"Parameter {printable(str(leaf))} in {self._place} is {number}. Give it a finite value."
        )

    def exitNode(self, node: Any, operands: list[Any]) -> Any:
        if isinstance(node, ExternalFunctionExpression) and isinstance(node._fcn, PythonCallbackFunction):
            return _FREE
        if node.is_named_expression_type():
            return self._named.setdefault(id(node), operands[0])
        if isinstance(node, DivisionExpression) and operands[1] is not _FREE and operands[1] == 0:
            raise self._undefined("a division by zero")
        if isinstance(node, RelationalExpression) or any(operand is _FREE for operand in operands):
            return _FREE
        try:
            number = node._apply_operation(operands)
        except TRANSLATION_ERRORS:
            number = None
        if not _is_finite(number):
            raise self._undefined(
                f"{node.getname()}({', '.join(map(str, operands[:8]))}), which is undefined"
            )
        return number

    def _undefined(self, what: str) -> InputError:
        data = listing((f"{name_of(leaf)} = {leaf()}" for leaf in self._data.values()), len(self._data))
        return InputError(f"The {self._place} holds {what}. Check its data{': ' if data else ''}{data}.")


def _is_usable(number: Any, parent: Any) -> bool:
    """A bound may be infinite, and an external function may take text."""
    if isinstance(parent, RelationalExpression):
        return isinstance(number, numbers.Real) and not math.isnan(number)
    return _is_finite(number) or (isinstance(number, str) and isinstance(parent, ExternalFunctionExpression))
