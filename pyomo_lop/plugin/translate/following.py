"""A walker whose result holds for new values of the parameters and fixed variables too.

Each of them gets a variable to stand for it, which equal bounds will fix. The evaluator also differentiates
by those, so only affine combinations of them are left to it. Any other constant, such as sqrt(p), gets a
variable as a whole. Where even that could lack a derivative (an exponent, a condition, an argument of an
external function) the value is frozen: written as a number, and watched.

What a plain walk drops for a factor 0 is dropped here too, so factors are watched for that value.
"""

from __future__ import annotations

import math
from typing import Any

from pyomo.core.expr import DivisionExpression, PowExpression, ProductExpression

from pyomo_lop.plugin.translate.forms import Datum, Form, Tree, as_sum, tree
from pyomo_lop.plugin.translate.python.user_code import UserCode
from pyomo_lop.plugin.translate.walker import RULES, Walker, Watched


class FollowingWalker(Walker):
    def __init__(self, code: UserCode) -> None:
        super().__init__(code)
        self._frozen_data: dict[int, Datum] = {}
        self._factors: dict[int, Datum] = {}
        self._wholes: dict[Tree, Tree] = {}

    def watched(self) -> Watched:
        return Watched(self.fixed, self.named, [*self._frozen_data.values()], [*self._factors.values()])

    def _datum(self, source: Any, value: float) -> Form:
        if math.isfinite(value):
            return Datum(value, self._stand_in(source, value), source)
        return self._frozen(Datum(value, value, source))

    def _frozen(self, form: Form) -> Form:
        if type(form) is not Datum:
            return form
        self._frozen_data[id(form.source)] = form
        return form.value

    def _with_data(self, node: Any, operands: list[Form]) -> Form:
        """The form of a node that has a Datum among its operands."""
        rule = RULES[type(node)]
        if {Datum, float}.issuperset(map(type, operands)):
            if not all(type(each) is Datum or math.isfinite(each) for each in operands):
                return rule(self, node, list(map(self._frozen, operands)))
            value = rule(self, node, [each.value if type(each) is Datum else each for each in operands])
            form = rule(self, node, [each.form if type(each) is Datum else each for each in operands])
            if not math.isfinite(value) or form != form:  # The latter for an operator without an opcode.
                return self._datum(node, value)
            if as_sum(form)[3]:
                if (key := tree(form)) not in self._wholes:
                    self._wholes[key] = self._stand_in(node, value)
                form = self._wholes[key]
            return Datum(value, form, node)
        if isinstance(node, PowExpression):
            operands[1] = self._frozen(operands[1])
        is_product = isinstance(node, (ProductExpression, DivisionExpression))
        for k, each in enumerate(operands):
            if type(each) is Datum:
                operands[k] = 0.0 if is_product and each.value == 0 else each.form
                if is_product:
                    self._factors[id(each.source)] = each
        return rule(self, node, operands)
