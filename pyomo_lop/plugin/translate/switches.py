"""The fixed factors that a persistent translation must track for the value 0.

A fresh translation drops a term with a factor 0. Slots keep it, which is the same problem unless the term is
undefined somewhere, holds the last use of a variable, or lies inside another nonlinear term.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr

_SUMS = expr.SumExpression, expr.NegationExpression
_PRODUCTS = expr.ProductExpression, expr.MonomialTermExpression, expr.NegationExpression
_DEFINED_EVERYWHERE = frozenset(("sin", "cos", "atan", "tanh", "asinh"))

_Factors = tuple[Any, ...]


class Switches:
    def __init__(self) -> None:
        self._tracked: dict[int, Any] = {}
        self._not_zero: dict[int, Any] = {}
        self._products: dict[int, tuple[Any, _Factors, Any]] = {}

    @property
    def tracked(self) -> list[Any]:
        return list(self._tracked.values())

    def is_off(self, factor: Any) -> bool:
        """Whether it is 0 now. If so, it is tracked."""
        if factor.__class__ in native_types:
            return factor == 0
        for part in _parts(factor):
            if part.__class__ in native_types:
                return True
            if id(part) not in self._not_zero:
                if part() == 0:
                    self._track((part,))
                    return True
                self._not_zero[id(part)] = part
        return False

    def add_product(self, product: Any, factor: Any, term: Any) -> None:
        """Note a node of the lifted expressions that is 0 whenever this factor of the model is."""
        self._products[id(product)] = product, _parts(factor), term

    def find(self, lifted: list[Any], unchanged: list[Any], slots: list[Any]) -> None:
        """Track the factors that matter, given all expressions. The unchanged ones have no such factor."""
        if not self._products:
            return
        gated: dict[int, _Factors] = {}
        lasting = set(map(id, slots))
        self._descend(lifted, gated, lasting)
        if not gated.keys() <= lasting:
            self._descend(unchanged, gated, lasting)
        for variable in gated.keys() - lasting:
            self._track(gated[variable])
        self._products.clear()

    def _descend(self, roots: list[Any], gated: dict[int, _Factors], lasting: set[int]) -> None:
        """Sort the variables by whether some use is under no factor, and track the other two cases."""
        pending: list[tuple[Sequence[Any], _Factors, bool]] = [(roots, (), False)]
        seen = set()
        while pending:
            nodes, factors, enclosed = pending.pop()
            for node in nodes:
                if node.__class__ in native_types or id(node) in lasting:
                    continue
                if not node.is_expression_type():
                    if not factors:
                        lasting.add(id(node))
                    elif not node.is_fixed():
                        gated[id(node)] = factors
                elif not node.is_named_expression_type():
                    pending.append(self._below(node, factors, enclosed))
                elif (visit := (id(node), enclosed, *sorted(set(map(id, factors))))) not in seen:
                    seen.add(visit)
                    pending.append((node.args, factors, enclosed))

    def _below(self, node: Any, factors: _Factors, enclosed: bool) -> tuple[Sequence[Any], _Factors, bool]:
        """The operands to look at, the factors above them, and whether they are inside a nonlinear term."""
        if (product := self._products.get(id(node))) is not None:
            _, own, term = product
            if not enclosed and node.__class__ is not expr.DivisionExpression:
                return (term,), factors + own, False
            self._track(factors + own)
            return (term,), factors, True
        if isinstance(node, _SUMS):
            return node.args, factors, enclosed
        if factors and not _is_defined_everywhere(node):
            self._track(factors)
        return node.args, factors, enclosed or not _is_scaling(node)

    def _track(self, factors: _Factors) -> None:
        self._tracked.update((id(each), each) for each in factors)


def _parts(factor: Any) -> _Factors:
    """The subexpressions of which one must be 0 for the factor to be."""
    parts, pending = [], [factor]
    while pending:
        node = pending.pop()
        if node.__class__ in native_types:
            parts += [] if node else [node]
        elif isinstance(node, _PRODUCTS):
            pending += node.args
        elif isinstance(node, expr.DivisionExpression):
            pending.append(node.args[0])
        else:
            parts.append(node)
    return tuple(parts)


def _is_scaling(node: Any) -> bool:
    return isinstance(node, expr.DivisionExpression) and node.args[1].__class__ in native_types


def _is_defined_everywhere(node: Any) -> bool:
    if isinstance(node, expr.PowExpression):
        exponent = node.args[1]
        if exponent.__class__ not in native_types:
            exponent = exponent() if exponent.is_fixed() else -1
        return exponent >= 0 and exponent % 1 == 0
    return isinstance(node, _PRODUCTS) or _is_scaling(node) or node.getname() in _DEFINED_EVERYWHERE
