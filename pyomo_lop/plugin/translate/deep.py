"""A slower walker for trees of any depth, in models that Pyomo's writer cannot take over."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from pyomo.common.numeric_types import native_types

from pyomo_lop.plugin.translate.forms import Form
from pyomo_lop.plugin.translate.python.user_code import UserCode
from pyomo_lop.plugin.translate.walker import DEEPEST, RULES, Walker


class DeepWalker(Walker):
    def __init__(self, code: UserCode, slots: Mapping[int, Any]) -> None:
        super().__init__(code, slots)
        self._rules = defaultdict(lambda: _form)
        self._kept: list[Any] = []
        """Nodes that are known by their ids, which must not be used again."""

    def form(self, node: Any, depth: int = 0) -> Form:
        if (known := self._known.get(id(node))) is not None:
            return known
        if depth >= DEEPEST and _has_operands(node):
            return self._from_below(node)
        return RULES[node.__class__](self, node, min(depth + 1, DEEPEST))

    def _from_below(self, root: Any) -> Form:
        """Operands come before their node, so that nothing recurs."""
        pending = [root]
        while pending:
            node = pending[-1]
            if waiting := [each for each in node.args if _has_operands(each) and id(each) not in self._known]:
                pending += waiting
            elif id(pending.pop()) not in self._known:
                self._known[id(node)] = self._shared(RULES[node.__class__](self, node, 1))
                self._kept.append(node)
        return self._known[id(root)]


def _has_operands(node: Any) -> bool:
    return node.__class__ not in native_types and node.is_expression_type()


def _form(walker: Walker, node: Any, depth: int) -> Form:
    """The one rule for every class, so that no node bypasses DeepWalker.form."""
    return walker.form(node, depth)
