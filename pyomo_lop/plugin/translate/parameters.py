"""Parameters and fixed variables as columns, so that new values need no new .nl file.

Each becomes a variable, its slot, which gets equal bounds. The evaluator also differentiates by the slots, so
only sums and products of them are left to it. Any other fixed subexpression, such as sqrt(p), gets one slot
as a whole. Where even that could lack a derivative (an exponent, a condition, an argument of an external
function), the value is frozen: written as a number, and watched.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core import expr
from pyomo.core.base.expression import ExpressionData

from pyomo_lop.plugin.translate.pairs import Pairing
from pyomo_lop.plugin.translate.rows import ExtraVariables, Row
from pyomo_lop.plugin.translate.writing import Draft

# The class that a sum or product has once any of its operands may be a variable.
_POLYNOMIAL = {
    expr.SumExpression: expr.SumExpression,
    expr.LinearExpression: expr.SumExpression,
    expr.NPV_SumExpression: expr.SumExpression,
    expr.ProductExpression: expr.ProductExpression,
    expr.MonomialTermExpression: expr.ProductExpression,
    expr.NPV_ProductExpression: expr.ProductExpression,
    expr.NegationExpression: expr.NegationExpression,
    expr.NPV_NegationExpression: expr.NegationExpression,
}
_POLYNOMIAL_DEPTH = 8
_FROZEN_OPERAND = {expr.PowExpression: 1, expr.Expr_ifExpression: 0}


class _Fixed(NamedTuple):
    """A subexpression with no free variable. What becomes of it depends on its parent."""

    node: Any


class _Objective(NamedTuple):
    expr: Any
    sense: Any
    source: Any

    def parent_component(self) -> Any:
        return self.source.parent_component()


class Lifting:
    """Rewrites expressions, sharing all that holds no parameter, and notes what the result relies on."""

    def __init__(self) -> None:
        self.slots = ExtraVariables()
        self.frozen: list[Any] = []
        self.fixed_variables: dict[int, Any] = {}
        self.named_expressions: list[Any] = []
        self.constant_objective = False
        self._slot_of: dict[int, Any] = {}
        self._lifted_named: dict[int, Any] = {}

    def draft(self, objective: Any, pairing: Pairing) -> Draft:
        rows = [self._constraint(constraint) for constraint in pairing.constraints]
        for row in pairing.rows:
            row.body = self._placed(self._lifted(row.body))
            self._note_bounds(row.lower, row.upper)
        if objective is not None:
            self.named_expressions.append(objective)
            lifted = self._lifted(objective.arg(0))
            self.constant_objective = lifted.__class__ is _Fixed
            objective = _Objective(self._placed(lifted), objective.sense, objective)
        return Draft(objective, rows + pairing.rows)

    def _constraint(self, constraint: Any) -> Any:
        lower, body, upper = constraint.to_bounded_expression()
        lifted = self._placed(self._lifted(body))
        if lower.__class__ not in native_types or upper.__class__ not in native_types:
            self._note_bounds(lower, upper)
        elif lifted is body or (lower is None and upper is None):
            return constraint
        return Row(constraint, lifted, lower, upper)

    def _note_bounds(self, lower: Any, upper: Any) -> None:
        self._lifted(lower)
        self._lifted(upper)

    def _lifted(self, root: Any) -> Any:
        """The expression with slots, or a _Fixed. There is no recursion, since expressions can be deep."""
        stack = []
        done: list[Any] = []
        result: Any
        node, operands, varies, changes = None, iter((root,)), False, False
        while True:
            for child in operands:
                if child.__class__ in native_types:
                    done.append(child)
                    continue
                if child.is_variable_type():
                    if not child.fixed:
                        done.append(child)
                        varies = True
                        continue
                    self.fixed_variables[id(child)] = child
                    result = _Fixed(child)
                elif not child.is_expression_type():
                    result = _Fixed(child)
                elif (result := self._lifted_named.get(id(child))) is None:
                    stack.append((node, operands, done, varies, changes))
                    node, operands, done, varies, changes = child, iter(child.args), [], False, False
                    break
                done.append(result)
                varies |= result.__class__ is not _Fixed
                changes |= result is not child
            else:
                if node is None:
                    return done[0]
                child = node
                result = _Fixed(node) if not varies else self._rebuilt(node, done) if changes else node
                if node.is_named_expression_type():
                    self.named_expressions.append(node)
                    self._lifted_named[id(node)] = result
                node, operands, done, parent_varies, changes = stack.pop()
                done.append(result)
                varies |= parent_varies
                changes |= result is not child

    def _rebuilt(self, node: Any, operands: list[Any]) -> Any:
        if polynomial := _POLYNOMIAL.get(node.__class__):
            return polynomial([self._placed(operand) for operand in operands])
        if node.is_named_expression_type():
            return ExpressionData(operands[0])
        frozen = _FROZEN_OPERAND.get(node.__class__)
        external = isinstance(node, expr.ExternalFunctionExpression)
        for position, operand in enumerate(operands):
            if operand.__class__ is _Fixed and (external or position == frozen):
                self.frozen.append(operand.node)
                operands[position] = operand.node
        return node.create_node_with_local_data(tuple(map(self._placed, operands)))

    def _placed(self, lifted: Any) -> Any:
        return self._in_slots(lifted.node, _POLYNOMIAL_DEPTH) if lifted.__class__ is _Fixed else lifted

    def _in_slots(self, node: Any, depth: int) -> Any:
        if node.__class__ in native_types:
            return node
        if (slot := self._slot_of.get(id(node))) is not None:
            return slot
        if depth and (polynomial := _POLYNOMIAL.get(node.__class__)):
            return polynomial([self._in_slots(operand, depth - 1) for operand in node.args])
        if not (node.is_expression_type() or node.is_variable_type() or node.is_parameter_type()):
            return node  # A constant or a unit.
        slot = self._slot_of[id(node)] = self.slots.add(node)
        return slot
