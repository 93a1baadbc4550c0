"""Pyomo expressions as linear terms and trees, simplified by the rules of Pyomo's writer.

Each subexpression becomes the simplest of four forms, none of which is changed once it is made:

    float    a constant, with parameters and fixed variables at their values
    int      a free variable, by its number
    Tree     a nonlinear term in prefix order, two entries a node: its opcode, and its value or else its arity
    Sum      (scale, constant, linear, terms), for scale · (constant + Σ linear[j] · xⱼ + Σ terms)

They are built-in types because making them is most of the work.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.enums import SortComponents
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.param import ParamData
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as expr
from pyomo.core.expr.numvalue import NumericConstant

from pyomo_lop.nl import opcodes as op
from pyomo_lop.nl.opcodes import DIVIDE, NEGATE, NUMBER, PLUS, POWER, SUM, TIMES, VARIABLE

Tree = list[float]
Sum = tuple[float, float, dict[int, float], Sequence[Tree]]
Form = float | int | Tree | Sum

_DEEPEST = 150
_LARGEST_COPY = 20
"""Nodes of a named expression that may be repeated at each use. The writer shares larger ones."""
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

    def __init__(self) -> None:
        self.variables: list[Any] = []
        """By number. It includes unused members of the components that were met."""
        self._numbers: dict[int, int] = {}
        self._known: dict[int, Form] = {}

    def form(self, node: Any, depth: int = 0) -> Form:
        if depth > _DEEPEST:
            raise UnusualError
        kind = node.__class__
        return (_RULES.get(kind) or _learn_rule(kind))(self, node, depth + 1)

    def number(self, variable: Any) -> int:
        """Also for a variable that is fixed, which is why it may be called only after the last `form`."""
        number = self._numbers.setdefault(id(variable), len(self.variables))
        if number == len(self.variables):
            self.variables.append(variable)
        return number

    def _variable(self, variable: Any, depth: int) -> Form:
        key = id(variable)
        if (number := self._numbers.get(key)) is not None:
            return number
        if variable.fixed:
            return self._fixed(variable)
        # A component is numbered as a whole, so that the columns follow its index.
        members = variable.parent_component().values(SortComponents.ORDERED_INDICES)
        free, first = [each for each in members if not each.fixed], len(self.variables)
        self._numbers.update(zip(map(id, free), range(first, first + len(free)), strict=True))
        self.variables += free
        return self._numbers[key]

    def _fixed(self, variable: Any) -> Form:
        if (known := self._known.get(id(variable))) is not None:
            return known
        value, (lower, upper) = self._datum(variable, 0), variable.bounds
        if (lower is not None and value < lower) or (upper is not None and value > upper):
            raise UnusualError
        self._known[id(variable)] = value
        return value

    def _datum(self, leaf: Any, depth: int) -> float:
        value = leaf.value
        if value.__class__ not in native_numeric_types or not math.isfinite(value):
            raise UnusualError
        return float(value)

    def _literal(self, number: Any, depth: int) -> float:
        return float(number)

    def _named(self, node: Any, depth: int) -> Form:
        form = self._known.get(id(node))
        if form is None:
            form = self._known[id(node)] = self.form(node.arg(0), depth)
            # Here alone the writer keeps a cancelled variable inside a nonlinear term.
            if isinstance(form, tuple) and 0 in form[2].values():
                raise UnusualError
        elif len(tree(form)) > 2 * _LARGEST_COPY:
            raise UnusualError
        return form

    def _sum(self, node: Any, depth: int) -> Form:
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
            elif kind is expr.MonomialTermExpression:
                factor, variable = operand.args
                if factor.__class__ in _PLAIN and factor and (j := numbers.get(id(variable))) is not None:
                    linear[j] = linear.get(j, 0.0) + factor
                    continue
            elif kind in _PLAIN:
                constant += operand
                continue
            form = self.form(operand, depth)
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
        return (1.0, constant, linear, terms) if linear or terms else constant

    def _monomial(self, node: Any, depth: int) -> Form:
        factor, variable = node.args
        factor = self.form(factor, depth)
        if not isinstance(factor, float):
            raise UnusualError
        return _scaled(self.form(variable, depth), factor) if factor else 0.0

    def _negation(self, node: Any, depth: int) -> Form:
        return _scaled(self.form(node.args[0], depth), -1.0)

    def _product(self, node: Any, depth: int) -> Form:
        left, right = node.args
        left, right = self.form(left, depth), self.form(right, depth)
        if isinstance(left, float):
            return _scaled(right, left)
        if isinstance(right, float):
            return _scaled(left, right)
        return [TIMES, 2, *tree(left), *tree(right)]

    def _quotient(self, node: Any, depth: int) -> Form:
        left, right = node.args
        left, right = self.form(left, depth), self.form(right, depth)
        if isinstance(right, float):
            if isinstance(left, float):
                return left / right
            scale, constant, linear, terms = as_sum(left)
            return scale / right, constant, linear, terms
        if isinstance(left, float) and left == 0:
            return 0.0
        return [DIVIDE, 2, *tree(left), *tree(right)]

    def _power(self, node: Any, depth: int) -> Form:
        base, exponent = node.args
        base, exponent = self.form(base, depth), self.form(exponent, depth)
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


_PLAIN: Any = frozenset((float, int))
_Rule = Callable[[Walker, Any, int], Form]
# Operators go by their exact class, since a subclass may mean something else.
_RULES: dict[type, _Rule] = {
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
    )
    for kind in kinds
}


def _learn_rule(kind: type) -> _Rule:
    if kind in native_numeric_types:
        _RULES[kind] = Walker._literal
    elif issubclass(kind, VarData):
        _RULES[kind] = Walker._variable
    elif issubclass(kind, (ParamData, NumericConstant, _PyomoUnit)):
        _RULES[kind] = Walker._datum
    elif issubclass(kind, NamedExpressionData):
        _RULES[kind] = Walker._named
    else:
        raise UnusualError
    return _RULES[kind]


def _scaled(form: Form, factor: float) -> Form:
    if isinstance(form, float):
        return factor * form
    if factor == 0:
        return 0.0
    scale, constant, linear, terms = as_sum(form)
    return factor * scale, constant, linear, terms


def as_sum(form: Form) -> Sum:
    if isinstance(form, tuple):
        return form
    if isinstance(form, list):
        return 1.0, 0.0, {}, (form,)
    return (1.0, form, {}, ()) if isinstance(form, float) else (1.0, 0.0, {form: 1.0}, ())


def tree(form: Form) -> Tree:
    if isinstance(form, int):
        return [VARIABLE, form]
    if isinstance(form, list):
        return form
    if isinstance(form, float):
        return [NUMBER, form]
    scale, constant, linear, terms = form
    nodes: Tree = []
    count = len(terms)
    for j, factor in linear.items():
        if factor:
            nodes += (VARIABLE, j) if factor == 1 else (TIMES, 2, NUMBER, factor, VARIABLE, j)
            count += 1
    if not count:
        raise UnusualError  # Every variable has cancelled.
    for term in terms:
        nodes += term
    if constant:
        nodes += NUMBER, constant
        count += 1
    return _headed(nodes, count, scale)


def total(terms: Sequence[Tree], scale: float) -> Tree:
    """scale · Σ terms, of which there is at least one."""
    nodes: Tree = []
    for term in terms:
        nodes += term
    return _headed(nodes, len(terms), scale)


def _headed(nodes: Tree, count: int, scale: float) -> Tree:
    if count > 1:
        nodes[:0] = PLUS if count == 2 else SUM, count
    if scale != 1:
        nodes[:0] = (NEGATE, 1) if scale == -1 else (TIMES, 2, NUMBER, scale)
    return nodes
