"""Parameters and fixed variables as columns, so that new values need no new .nl file.

Each becomes a variable, its slot, which gets equal bounds. The evaluator also differentiates by the slots, so
only sums and products of them are left to it. Any other fixed subexpression, such as sqrt(p), gets one slot as
a whole. Where even that is unsafe (an exponent, a condition, the argument of an external function), the value
is written as a number and watched.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from pyomo.core.expr import (
    DivisionExpression,
    Expr_ifExpression,
    ExternalFunctionExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    NPV_NegationExpression,
    NPV_ProductExpression,
    NPV_SumExpression,
    PowExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.common.numeric_types import native_types

from pyomo_lop.plugin.pairs import Pairing
from pyomo_lop.plugin.rows import ExtraVariables, Row, is_number
from pyomo_lop.plugin.writing import Draft

# The class that each sum or product has once its operands may be variables.
_POLYNOMIAL = {
    **dict.fromkeys((SumExpression, LinearExpression, NPV_SumExpression), SumExpression),
    **dict.fromkeys((ProductExpression, MonomialTermExpression, NPV_ProductExpression), ProductExpression),
    **dict.fromkeys((NegationExpression, NPV_NegationExpression), NegationExpression),
}


class _Objective(NamedTuple):
    expr: Any
    sense: Any
    source: Any

    def parent_component(self) -> Any:
        return self.source.parent_component()


class Lifting:
    def __init__(self) -> None:
        self.slots = ExtraVariables()
