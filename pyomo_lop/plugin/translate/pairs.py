"""From Complementarity conditions to rows that are paired with bounded variables.

A side l ≤ H ≤ u of a condition becomes the variable of its pair. That is H itself if it is a variable which
no other pair has taken and whose own bounds are no tighter than l and u. Otherwise it is an auxiliary
variable v with the equation v = H, so that the condition and the bounds both keep their meaning.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.base import Constraint, Reals, Var
from pyomo.core.base.var import VarData
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.numvalue import NumericValue

from pyomo_lop.errors import InputError, listing
from pyomo_lop.plugin import private
from pyomo_lop.plugin.translate.components import Components, name_of
from pyomo_lop.plugin.translate.rows import Row
from pyomo_lop.plugin.translate.walker import Walker

_LOGGER = logging.getLogger("pyomo_lop")


class Auxiliary(VarData):
    """A variable outside the user's model."""

    def __init__(self, condition: Any) -> None:
        super().__init__()
        self.condition, self.domain = condition, Reals

    def getname(self, *arguments: Any, **settings: Any) -> str:
        return f"{self.condition.name} (auxiliary variable)"

    __str__ = getname


class _Side(NamedTuple):
    lower: Any
    body: Any
    upper: Any

    @property
    def bounds(self) -> int:
        return (self.lower is not None) + (self.upper is not None)


class _Reading(NamedTuple):
    """One way to see a condition as function ⊥ box."""

    box: _Side
    function: _Side


class Unpaired(NamedTuple):
    """A condition that needs no pair: its variable is fixed, or its function is an equation."""

    condition: Any
    variable: Any
    function: Any


@dataclass(eq=False)
class Pairing:
    constraints: list[Any]
    """The model's constraints that are not half of a pair."""
    rows: list[Row] = field(default_factory=list)
    auxiliaries: list[Auxiliary] = field(default_factory=list)
    unpaired: list[Unpaired] = field(default_factory=list)
    deciding: list[Any] = field(default_factory=list)
    """Variables that may give other rows once they are fixed or freed."""
    tests: list[Callable[[], bool]] = field(default_factory=list)
    """Other tests whose outcome decided on the rows."""
    could_drop_more: bool = False
    """A condition between a fixed and a free variable was given to the free one."""


def pair_up(components: Components, prefer_fixed: bool = False) -> Pairing:
    """`prefer_fixed` gives a condition between two variables to the fixed one, so that it drops out."""
    pairing = Pairing(components.constraints)
    conditions = _transformed_conditions(components, pairing)
    slips = []
    for condition in components.conditions:
        first, second = _arguments(condition)
        if second.__class__ is EqualityExpression and first.__class__ is not EqualityExpression:
            first, second = second, first
        if first.__class__ is not EqualityExpression:
            conditions.append((condition, _readings(condition, first, second)))
            continue
        other = _side(condition, second)
        if other.bounds:
            slips.append(condition)
        function = first.arg(0) - first.arg(1)
        if _is_variable(other.body):
            pairing.unpaired.append(Unpaired(condition, other.body, function))
        if not _drops_out(other, pairing):
            pairing.rows.append(Row(condition, function, 0, 0))
    if slips:
        _LOGGER.warning(
            "%s: the half beside an equation is ignored. To make the equation complementary to a bounded "
            "variable, as GAMS does, write it as an inequality: complements(lhs >= rhs, q >= 0).",
            listing(map(name_of, slips), len(slips)),
        )
    taken: set[int] = set()
    # Conditions with no choice of variable go first.
    conditions.sort(key=lambda entry: sum(_is_variable(reading.box.body) for reading in entry[1]))
    for condition, readings in conditions:
        _add_pair(condition, readings, taken, prefer_fixed, pairing)
    return pairing


def _add_pair(
    condition: Any, readings: list[_Reading], taken: set[int], prefer_fixed: bool, pairing: Pairing
) -> None:
    boxed = [each for each in readings if _is_variable(each.box.body)]
    direct = [each for each in boxed if id(each.box.body) not in taken]
    # A fixed variable drops a second condition too, if that has no other variable.
    fixed = [each for each in direct or boxed if _drops_out(each.box, pairing)]
    if fixed and (prefer_fixed or len(fixed) == len(direct or boxed)):
        box, function = fixed[0]
        taken.add(id(box.body))
        pairing.unpaired.append(Unpaired(condition, box.body, _oriented(function, box)))
        return
    pairing.could_drop_more |= bool(fixed)
    direct = [each for each in direct if not each.box.body.fixed]
    suitable = None
    for reading in direct:
        if _covers(reading.box):
            suitable = reading
            break
        pairing.tests.append(partial(_covers, reading.box))
    box, function = suitable or (direct or readings)[0]
    if suitable:
        partner = box.body
        taken.add(id(partner))
    else:
        pairing.auxiliaries.append(partner := Auxiliary(condition))
        pairing.rows.append(Row(condition, partner - box.body, 0, 0, role=" (auxiliary equation)"))
    pairing.rows.append(Row(condition, _oriented(function, box), box.lower, box.upper, partner))


def _drops_out(box: _Side, pairing: Pairing) -> bool:
    if not _is_variable(box.body):
        return False
    pairing.deciding.append(box.body)
    if box.body.fixed:
        pairing.tests += partial(_is_fixed, box.lower), partial(_is_fixed, box.upper)
    return bool(box.body.fixed)


def _covers(box: _Side) -> bool:
    """Whether the variable's own bounds allow all of the box. A box with no bounds stands for its own."""
    if not box.bounds:
        return True
    try:
        lower, upper = box.body.bounds
    except ValueError:  # A bound is unusable, which the translation will say.
        return True
    return (lower is None or (box.lower is not None and lower <= _value(box.lower))) and (
        upper is None or (box.upper is not None and upper >= _value(box.upper))
    )


def _value(term: Any) -> float:
    return term if _is_number(term) else Walker().constant(term)


def _is_number(term: Any) -> bool:
    return type(term) in native_numeric_types


def _is_variable(term: Any) -> bool:
    return not _is_number(term) and term.is_variable_type()


def _oriented(function: _Side, box: _Side) -> Any:
    """The function with the sign that is non-negative at the box's lower bound."""
    if not function.bounds:
        return function.body
    larger, smaller = (
        (function.body, function.lower) if function.upper is None else (function.upper, function.body)
    )
    if box.lower is None:
        larger, smaller = smaller, larger
    return larger - smaller


def _arguments(condition: Any) -> tuple[Any, Any]:
    if (sides := private.sides_of(condition)) is None:
        raise InputError(f"Complementarity {name_of(condition)} is empty. Give it complements(a, b).")
    return sides


def _readings(condition: Any, first: Any, second: Any) -> list[_Reading]:
    one, other = _side(condition, first), _side(condition, second)
    if one.bounds == other.bounds == 1:
        return [_Reading(one, other), _Reading(other, one)]
    if one.bounds and not other.bounds:
        return [_Reading(one, other)]
    if other.bounds and not one.bounds:
        return [_Reading(other, one)]
    raise InputError(
        f"Complementarity {name_of(condition)} has {one.bounds + other.bounds} finite bounds. Write "
        "complements(a >= 0, b >= 0), complements(inequality(l, a, u), b) or complements(a == 0, b)."
    )


def _side(condition: Any, relation: Any) -> _Side:
    kind = relation.__class__
    if kind is InequalityExpression:
        return _inequality(*relation.args)
    if kind is RangedExpression:
        lower, body, upper = relation.args
        for end in lower, upper:
            if not _is_fixed(end):
                raise InputError(
                    f"Complementarity {name_of(condition)} has the variable bound {end}. "
                    "The ends of a two-sided inequality must be numbers, parameters or fixed variables."
                )
        return _Side(_finite(lower, -math.inf), body, _finite(upper, math.inf))
    if kind is EqualityExpression:
        return _Side(0, relation.arg(0) - relation.arg(1), 0)
    if _is_number(relation) or (isinstance(relation, NumericValue) and not relation.is_indexed()):
        return _Side(None, relation, None)
    raise InputError(
        f"Complementarity {name_of(condition)} has the side {relation}, which is not an expression or an "
        "inequality. Python evaluates a comparison of constants at once: write complements(x >= 0, constant)."
    )


def _inequality(smaller: Any, larger: Any) -> _Side:
    """A fixed side is a bound on the other. If both are fixed, a variable is the one that is bounded."""
    from_below = _Side(_finite(smaller, -math.inf), larger, None)
    from_above = _Side(None, smaller, _finite(larger, math.inf))
    if _is_fixed(smaller):
        only_smaller_is_variable = _is_variable(smaller) and not _is_variable(larger)
        return from_above if only_smaller_is_variable and _is_fixed(larger) else from_below
    return from_above if _is_fixed(larger) else _Side(0, larger - smaller, None)


def _is_fixed(term: Any) -> bool:
    """Unlike Pyomo's own test, this stops at the first free variable."""
    pending = [term]
    while pending:
        node = pending.pop()
        if node.__class__ in native_types or not node.is_potentially_variable():
            continue
        if node.is_expression_type():
            pending += node.args
        elif not node.fixed:
            return False
    return True


def _finite(bound: Any, infinity: float) -> Any:
    return None if _is_number(bound) and bound == infinity else bound


def _transformed_conditions(components: Components, pairing: Pairing) -> list[tuple[Any, list[_Reading]]]:
    """The pairs that `mpec.nl` and `mpec.standard_form` leave behind as a marked constraint `c`."""
    if not components.transformed_conditions:
        return []
    variables = components.model.model().component_data_objects(Var, descend_into=True)
    by_id = {id(variable): variable for variable in variables}
    conditions, halves = [], set()
    for block in components.transformed_conditions:
        half = block.component("c")
        if half is None or not half.active:
            continue
        if _was_made_from_a_fixed_variable(block, pairing):
            halves.update(block.component_data_objects(Constraint))
            continue
        if private.is_marked_for_writer(half):
            variable = by_id.get(private.partner_id(half) or 0)
            if variable is None:
                raise InputError(
                    f"{name_of(block)} lost its variable when the model was copied after mpec.nl. "
                    "Solve the model without that transformation."
                )
        elif private.is_in_standard_form(half):
            variable = block.v
        else:
            continue
        lower, body, upper = half.to_bounded_expression()
        offset = upper if lower is None else lower
        function = body if offset is None else body - offset if upper is None else offset - body
        box = _Side(None, variable, None)
        conditions.append((block, [_Reading(box, _Side(None, function, None))]))
        halves.add(half)
    pairing.constraints = [each for each in components.constraints if each not in halves]
    return conditions


def _was_made_from_a_fixed_variable(block: Any, pairing: Pairing) -> bool:
    """The transformations hide such a variable in an equation, so its condition would not drop out."""
    boxes = [_side(block, argument) for argument in _arguments(block)]
    boxes = [box for box in boxes if box.bounds and _is_variable(box.body)]
    return bool(boxes) and all([_drops_out(box, pairing) for box in boxes])  # noqa: C419 (each is recorded)
