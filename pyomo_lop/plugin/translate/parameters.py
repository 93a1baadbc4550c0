"""Parameters and fixed variables as columns, so that new values need no new .nl file.

Each becomes a variable, its slot, which gets equal bounds. The evaluator also differentiates by the slots, so
only sums and products of them are left to it. Any other fixed subexpression, such as sqrt(p), gets one slot
as a whole. Where even that could lack a derivative (an exponent, a condition, an argument of an external
function), the value is frozen: written as a number, and tracked.

What a fresh translation drops is dropped here too: a term with a factor 0, the base of an exponent 0, and a
branch that is not taken.
"""

from __future__ import annotations

import math
import operator
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core import expr
from pyomo.core.base.expression import ExpressionData

from pyomo_lop.plugin.translate.pairs import Pairing
from pyomo_lop.plugin.translate.rows import ExtraVariables, Row
from pyomo_lop.plugin.translate.switches import Switches
from pyomo_lop.plugin.translate.writing import ModelView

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
# Each level is a recursion. What lies deeper gets one slot as a whole.
_POLYNOMIAL_DEPTH = 8
_FACTORS = {expr.ProductExpression: (0, 1), expr.MonomialTermExpression: (0,), expr.DivisionExpression: (0,)}
"""The operands that make the whole 0."""
_REDUCIBLE = frozenset((*_FACTORS, expr.PowExpression, expr.Expr_ifExpression))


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
        self.switches = Switches()
        self.bounds: dict[int, Any] = {}
        """Those of constraints that are no plain numbers."""
        self.fixed_variables: dict[int, Any] = {}
        self.named_expressions: list[Any] = []
        self.constant_objective = False
        self._has_dropped = False
        self._slot_of: dict[int, Any] = {}
        self._lifted_named: dict[int, Any] = {}

    def view(self, objective: Any, pairing: Pairing) -> ModelView:
        rows = [self._constraint(constraint) for constraint in pairing.constraints]
        rows = [row for row in rows if row is not None]
        for row in pairing.rows:
            row.body = self._placed(self._lifted(row.body))
            self._note_bounds(row.lower, row.upper)
        if objective is not None:
            self.named_expressions.append(objective)
            lifted = self._lifted(objective.arg(0))
            self.constant_objective = lifted.__class__ is _Fixed
            objective = _Objective(self._placed(lifted), objective.sense, objective)
        rows += pairing.rows
        bodies = [row.body for row in rows if row.__class__ is Row] + ([objective.expr] if objective else [])
        # The rows that were left as they are may hold the only use of a variable that no factor can remove.
        self.switches.find(
            bodies, [row.expr for row in rows if row.__class__ is not Row], self.slots.variables
        )
        return ModelView(objective, rows)

    def _constraint(self, constraint: Any) -> Any:
        """None if it has no finite bound now."""
        lower, body, upper = constraint.to_bounded_expression()
        least, most = lower, upper
        if varying := [bound for bound in (lower, upper) if bound.__class__ not in native_types]:
            self._note_bounds(lower, upper)
            self.bounds.update((id(bound), bound) for bound in varying)
            least, _, most = constraint.to_bounded_expression(True)
        if least in (None, -math.inf) and most in (None, math.inf):
            return None
        lifted = self._placed(self._lifted(body))
        return constraint if lifted is body and not varying else Row(constraint, lifted, lower, upper)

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
                if not varies:
                    result = self._fixed(node, done)
                elif node.__class__ not in _REDUCIBLE or (result := self._reduced(node, done)) is None:
                    result = self._rebuilt(node, done) if changes else node
                if node.is_named_expression_type():
                    self.named_expressions.append(node)
                    self._lifted_named[id(node)] = result
                node, operands, done, varies, changes = stack.pop()
                done.append(result)
                varies |= result.__class__ is not _Fixed
                changes |= result is not child

    def _fixed(self, node: Any, operands: list[Any]) -> _Fixed:
        """A node whose operands are fixed, though perhaps only since their variables were dropped."""
        if self._has_dropped:
            plain = [_bare(operand) for operand in operands]
            if any(map(operator.is_not, plain, node.args)):
                if node.is_named_expression_type():
                    return _Fixed(plain[0])
                polynomial = _POLYNOMIAL.get(node.__class__)
                return _Fixed(
                    polynomial(plain) if polynomial else node.create_node_with_local_data(tuple(plain))
                )
        return _Fixed(node)

    def _reduced(self, node: Any, operands: list[Any]) -> Any:
        """What is left of the node if the value of a fixed operand drops another operand, or else None."""
        kind, left = node.__class__, None
        if kind is expr.Expr_ifExpression and _is_fixed(operands[0]):
            left = operands[1 if self._frozen_value(operands[0]) else 2]
            left = _Fixed(left) if left.__class__ in native_types else left
        elif kind is expr.PowExpression and _is_fixed(operands[1]):
            left = None if self._frozen_value(operands[1]) else _Fixed(1.0)
        for position in _FACTORS.get(kind, ()):
            if _is_fixed(operands[position]) and self.switches.is_off(_bare(operands[position])):
                left = _Fixed(0.0)
        self._has_dropped |= left is not None
        return left

    def _frozen_value(self, operand: Any) -> Any:
        node = _bare(operand)
        if node.__class__ in native_types:
            return node
        self.frozen.append(node)
        return node()

    def _rebuilt(self, node: Any, operands: list[Any]) -> Any:
        kind = node.__class__
        if node.is_named_expression_type():
            return ExpressionData(operands[0])
        if isinstance(node, expr.ExternalFunctionExpression):
            self.frozen += [
                each.node for each in operands if each.__class__ is _Fixed and callable(each.node)
            ]
            placed = [_bare(operand) for operand in operands]
        elif kind is expr.PowExpression:
            placed = [self._placed(operands[0]), _bare(operands[1])]
        else:
            placed = [self._placed(operand) for operand in operands]
        polynomial = _POLYNOMIAL.get(kind)
        rebuilt = polynomial(placed) if polynomial else node.create_node_with_local_data(tuple(placed))
        for position in _FACTORS.get(kind, ()):
            if _is_fixed(operands[position]):
                self.switches.add_product(rebuilt, _bare(operands[position]), placed[1 - position])
        return rebuilt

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


def _is_fixed(lifted: Any) -> bool:
    return lifted.__class__ is _Fixed or lifted.__class__ in native_types


def _bare(lifted: Any) -> Any:
    return lifted.node if lifted.__class__ is _Fixed else lifted
