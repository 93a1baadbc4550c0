"""Pyomo expressions turned into forms, simplified by the rules of Pyomo's writer."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import chain
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types, value
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.base.param import ParamData
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as expr
from pyomo.core.expr import relational_expr as relation
from pyomo.core.expr.numvalue import NonNumericValue, NumericConstant
from pyomo.core.kernel.expression import IIdentityExpression
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.variable import IVariable

from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.opcodes import DIVIDE, NUMBER, POWER, TIMES, VARIABLE
from pyomo_lop.plugin.translate.externals import Externals, text_of
from pyomo_lop.plugin.translate.forms import Defined, Form, Tree, as_sum, compared, scaled, total, tree
from pyomo_lop.plugin.translate.python.user_code import UserCode
from pyomo_lop.plugin.translate.rows import FIXED_VALUE_TOLERANCE
from pyomo_lop.plugin.translate.variables import Bounds

# A level takes several Python frames, of the 1,000 that are allowed.
DEEPEST = 150
_LARGEST_COPY = 20
"""Nodes of a named expression that may be repeated at each use. A larger one gets a definition."""
_CIRCULAR = "sin", "cos", "tan", "asin", "acos", "atan"
_HYPERBOLIC = "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"
_FUNCTIONS = {
    name: getattr(op, name.upper())
    for name in ("abs", "ceil", "floor", "exp", "log", "log10", "sqrt", *_CIRCULAR, *_HYPERBOLIC)
}


class UnusualError(Exception):
    """The model holds something that is left to Pyomo's writer."""


class Walker:
    """Undefined arithmetic raises Python's own errors. Constants that overflow are the caller's to find."""

    def __init__(self, code: UserCode, slots: Mapping[int, Any]) -> None:
        """`slots` has the variables that stand for chosen parameters, by the parameters' ids."""
        self._slots, self._rules = slots, RULES
        self.variables: list[Any] = []
        """By number, which is the order in which they were met."""
        self.definitions: list[Tree] = []
        self.externals = Externals(code)
        self.bounds = Bounds()
        self.has_cancelled = False
        self._numbers: dict[int, int] = {}
        self._known: dict[int, Form] = {}
        self._used_once: dict[int, Form] = {}

    def form(self, node: Any, depth: int = 0) -> Form:
        if depth > DEEPEST:
            raise UnusualError
        return self._rules[node.__class__](self, node, depth + 1)

    def number(self, variable: Any) -> int:
        """Also for a variable that is fixed, which is why it may be called only after the last `form`."""
        number = self._numbers.setdefault(id(variable), len(self.variables))
        if number == len(self.variables):
            self.variables.append(variable)
        return number

    def _operands(self, node: Any, depth: int) -> tuple[Form, Form]:
        """`form` is written out here and in `_sum`, since its call would cost as much as most rules."""
        if depth > DEEPEST:
            raise UnusualError
        left, right = node.args
        if (kind := left.__class__) in _PLAIN:
            first: Form | None = float(left)
        elif kind is not VarData or (first := self._known.get(id(left))) is None:
            first = self._rules[kind](self, left, depth + 1)
        if (kind := right.__class__) in _PLAIN:
            second: Form | None = float(right)
        elif kind is not VarData or (second := self._known.get(id(right))) is None:
            second = self._rules[kind](self, right, depth + 1)
        return first, second  # type: ignore[return-value]

    def _variable(self, variable: Any, depth: int) -> Form:
        key = id(variable)
        if (form := self._known.get(key)) is not None:
            return form
        if variable.fixed:
            return self._fixed(variable)
        number = self._known[key] = self._numbers[key] = len(self.variables)
        self.variables.append(variable)
        return number

    def _fixed(self, variable: Any) -> Form:
        value, (lower, upper) = self._datum(variable, 0), self.bounds.of(variable)
        if (
            isinstance(value, float)
            and not lower - FIXED_VALUE_TOLERANCE <= value <= upper + FIXED_VALUE_TOLERANCE
        ):
            raise UnusualError
        return value

    def _datum(self, leaf: Any, depth: int) -> Form:
        if (form := self._known.get(id(leaf))) is not None:
            return form
        if self._slots and (slot := self._slots.get(id(leaf))) is not None:
            form = self._known[id(leaf)] = self._variable(slot, depth)
            return form
        value = leaf.value
        if value.__class__ not in native_numeric_types or not math.isfinite(value):
            raise UnusualError
        self._known[id(leaf)] = value = float(value)
        return value

    def _kernel_parameter(self, parameter: Any, depth: int) -> Form:
        return self._datum(parameter, depth) if id(parameter) in self._slots else float(parameter())

    def _literal(self, number: Any, depth: int) -> float:
        return float(number)

    def _named(self, node: Any, depth: int) -> Form:
        key = id(node)
        if (form := self._known.get(key)) is not None:
            return form
        if (form := self._used_once.get(key)) is None:
            form = self._used_once[key] = self.form(node.arg(0), depth)
        else:
            form = self._known[key] = self._shared(form)
        return form

    def _shared(self, form: Form) -> Form:
        """The linear terms stay apart from the definition, so that rows keep them as linear terms."""
        if len(tree(form)) <= 2 * _LARGEST_COPY:
            return form
        scale, constant, linear, terms = as_sum(form)
        if terms:
            terms = (self._define(total(terms, 1.0)),)
        shared = Defined((scale, constant, linear, terms))
        nodes = tree((scale, constant, linear, terms))
        shared.reference = nodes if len(nodes) <= 2 * _LARGEST_COPY else self._define(nodes)
        return shared

    def _define(self, nodes: Tree) -> Tree:
        self.definitions.append(nodes)
        return [VARIABLE, -len(self.definitions)]

    def _sum(self, node: Any, depth: int) -> Form:
        if depth > DEEPEST:
            raise UnusualError
        numbers, constant = self._numbers, 0.0
        linear: dict[int, float] = {}
        terms: list[Tree] = []
        for operand in node.args:
            # The commonest operands are taken without a call.
            kind = operand.__class__
            if kind is VarData:
                if (j := numbers.get(id(operand))) is not None:
                    linear[j] = linear.get(j, 0.0) + 1.0
                    continue
            elif kind is _MONOMIAL:
                factor, variable = operand.args
                if factor.__class__ in _PLAIN and factor and (j := numbers.get(id(variable))) is not None:
                    linear[j] = linear.get(j, 0.0) + factor
                    continue
            elif kind in _PLAIN:
                constant += operand
                continue
            form = self._rules[kind](self, operand, depth + 1)
            if isinstance(form, list):
                terms.append(form)
            elif isinstance(form, tuple):
                scale, inner_constant, inner_linear, inner_terms = form
                constant += scale * inner_constant
                for j, factor in inner_linear.items():
                    linear[j] = linear.get(j, 0.0) + scale * factor
                if scale == 1:
                    terms += inner_terms
                elif inner_terms:
                    terms.append(total(inner_terms, scale))
            elif isinstance(form, float):
                constant += form
            else:
                linear[form] = linear.get(form, 0.0) + 1.0
        if 0.0 in linear.values():
            self.has_cancelled = True
        return (1.0, constant, linear, terms) if linear or terms else constant

    def _monomial(self, node: Any, depth: int) -> Form:
        factor, variable = node.args
        if factor.__class__ in _PLAIN and factor and (j := self._numbers.get(id(variable))) is not None:
            return float(factor), 0.0, {j: 1.0}, ()
        factor = self.form(factor, depth)
        if not isinstance(factor, float):
            return self._product(node, depth)
        return scaled(self.form(variable, depth), factor) if factor else 0.0

    def _negation(self, node: Any, depth: int) -> Form:
        return scaled(self.form(node.args[0], depth), -1.0)

    def _product(self, node: Any, depth: int) -> Form:
        left, right = self._operands(node, depth)
        if isinstance(left, float):
            return scaled(right, left)
        if isinstance(right, float):
            return scaled(left, right)
        return [TIMES, 2, *tree(left), *tree(right)]

    def _quotient(self, node: Any, depth: int) -> Form:
        left, right = self._operands(node, depth)
        if isinstance(right, float):
            if isinstance(left, float):
                return left / right
            scale, constant, linear, terms = as_sum(left)
            return scale / right, constant, linear, terms
        if isinstance(left, float) and left == 0:
            return 0.0
        return [DIVIDE, 2, *tree(left), *tree(right)]

    def _power(self, node: Any, depth: int) -> Form:
        base, exponent = self._operands(node, depth)
        if not isinstance(exponent, float):
            return [POWER, 2, *tree(base), *tree(exponent)]
        if isinstance(base, float):
            return math.pow(base, exponent)
        if exponent == 0:
            return 1.0
        return base if exponent == 1 else [POWER, 2, *tree(base), NUMBER, exponent]

    def _function(self, node: Any, depth: int) -> Form:
        operand = self.form(node.args[0], depth)
        if isinstance(operand, float):
            return float(node._apply_operation((operand,)))
        return [_FUNCTIONS[node.getname()], 1, *tree(operand)]

    def _extremum(self, node: Any, depth: int) -> Form:
        operands = [self.form(operand, depth) for operand in node.args]
        if all(isinstance(operand, float) for operand in operands):
            return float(node._apply_operation(operands))
        code = op.MAX if isinstance(node, expr.MaxExpression) else op.MIN
        return [code, len(operands), *chain.from_iterable(map(tree, operands))]

    def _choice(self, node: Any, depth: int) -> Form:
        condition, chosen, otherwise = node.args
        condition = self.form(condition, depth)
        if isinstance(condition, float):
            return self.form(chosen if condition else otherwise, depth)
        return [
            op.IF,
            3,
            *tree(condition),
            *tree(self.form(chosen, depth)),
            *tree(self.form(otherwise, depth)),
        ]

    def _equality(self, node: Any, depth: int) -> Form:
        return compared(op.EQ, *self._operands(node, depth))

    def _inequality(self, node: Any, depth: int) -> Form:
        return compared(op.LT if node.strict else op.LE, *self._operands(node, depth))

    def _range(self, node: Any, depth: int) -> Form:
        lower, body, upper = (self.form(operand, depth) for operand in node.args)
        first, second = (op.LT if strict else op.LE for strict in node.strict)
        above, below = compared(first, lower, body), compared(second, body, upper)
        if isinstance(above, float):
            return below if above else 0.0
        if isinstance(below, float):
            return above if below else 0.0
        return [op.AND, 2, *above, *below]

    def _python_call(self, node: Any, depth: int) -> Form:
        given = node.args[:-1]  # Pyomo appends the function's own number.
        forms = [self.form(each, depth) if _is_numeric(each) else 0.0 for each in given]
        varying = [k for k, form in enumerate(forms) if not isinstance(form, float)]
        arguments = [
            None if k in varying else value(each) if callable(each) else each for k, each in enumerate(given)
        ]
        if not varying:
            return float(node._apply_operation([*arguments, node.args[-1]]))
        call, own_number = self.externals.add_python_call(node._fcn, arguments, varying)
        return [op.CALL, call, *chain.from_iterable(tree(forms[k]) for k in varying), NUMBER, own_number]

    def _call(self, node: Any, depth: int) -> Form:
        if isinstance(node._fcn, PythonCallbackFunction):
            return self._python_call(node, depth)
        operands = [text_of(operand) or self.form(operand, depth) for operand in node.args]
        if all(isinstance(operand, float | str) for operand in operands):
            return float(node._apply_operation(operands))
        nodes: Tree = [op.CALL, self.externals.add_call(node._fcn, len(operands))]
        for operand in operands:
            nodes += (
                (op.STRING, self.externals.add_string(operand)) if isinstance(operand, str) else tree(operand)
            )
        return nodes


_PLAIN: Any = frozenset((float, int))
_MONOMIAL = expr.MonomialTermExpression
_Rule = Callable[[Walker, Any, int], Form]
# Operators go by their exact class, since a subclass may mean something else.
_OPERATORS: dict[type, _Rule] = {
    kind: rule
    for rule, kinds in (
        (Walker._sum, (expr.SumExpression, expr.LinearExpression, expr.NPV_SumExpression)),
        (Walker._monomial, (expr.MonomialTermExpression,)),
        (Walker._negation, (expr.NegationExpression, expr.NPV_NegationExpression)),
        (Walker._product, (expr.ProductExpression, expr.NPV_ProductExpression)),
        (Walker._quotient, (expr.DivisionExpression, expr.NPV_DivisionExpression)),
        (Walker._power, (expr.PowExpression, expr.NPV_PowExpression)),
        (Walker._function, (expr.UnaryFunctionExpression, expr.NPV_UnaryFunctionExpression)),
        (Walker._function, (expr.AbsExpression, expr.NPV_AbsExpression)),
        (Walker._extremum, (expr.MaxExpression, expr.NPV_MaxExpression)),
        (Walker._extremum, (expr.MinExpression, expr.NPV_MinExpression)),
        (Walker._choice, (expr.Expr_ifExpression, expr.NPV_Expr_ifExpression)),
        (Walker._equality, (relation.EqualityExpression,)),
        (Walker._inequality, (relation.InequalityExpression,)),
        (Walker._range, (relation.RangedExpression,)),
        (Walker._call, (expr.ExternalFunctionExpression, expr.NPV_ExternalFunctionExpression)),
    )
    for kind in kinds
}


class _Rules(dict[type, _Rule]):
    """The operators' rules, and those of the leaves' classes as they are met."""

    def __missing__(self, kind: type) -> _Rule:
        if kind in native_numeric_types or kind is bool:
            self[kind] = Walker._literal
        elif issubclass(kind, (VarData, IVariable)):
            self[kind] = Walker._variable
        elif issubclass(kind, (ParamData, NumericConstant, _PyomoUnit)):
            self[kind] = Walker._datum
        elif issubclass(kind, IParameter):
            self[kind] = Walker._kernel_parameter
        elif issubclass(kind, (NamedExpressionData, IIdentityExpression)):
            self[kind] = Walker._named
        else:
            raise UnusualError
        return self[kind]


RULES: Mapping[type, _Rule] = _Rules(_OPERATORS)


def _is_numeric(argument: Any) -> bool:
    return argument.__class__ not in native_types and argument.__class__ is not NonNumericValue
