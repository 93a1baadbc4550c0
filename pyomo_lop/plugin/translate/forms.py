"""Expressions as linear terms and trees, and the arithmetic on them.

Each subexpression becomes the simplest of four forms, none of which is changed once it is made:

    float    a constant, with parameters and fixed variables at their values
    int      a free variable, by its number
    Tree     a nonlinear term in prefix order, two entries a node: its opcode, and its value or else its arity
    Sum      (scale, constant, linear, terms), for scale · (constant + Σ linear[j] · xⱼ + Σ terms)

They are built-in types because making them is most of the work. In a tree, variable −1 − k is the walker's
definition k, and the value of a call or of a string is its number in the walker's `externals`.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.opcodes import NEGATE, NUMBER, PLUS, SUM, TIMES, VARIABLE

Tree = list[float]
Sum = tuple[float, float, dict[int, float], Sequence[Tree]]
Form = float | int | Tree | Sum

_NO_TERMS: dict[int, float] = {}
_COMPARISONS = {op.LT: operator.lt, op.LE: operator.le, op.EQ: operator.eq}


class Defined(tuple[Any, ...]):
    """A Sum for which, inside a nonlinear term, a definition stands."""

    reference: Tree


def compared(code: int, left: Form, right: Form) -> float | Tree:
    if isinstance(left, float) and isinstance(right, float):
        return float(_COMPARISONS[code](left, right))
    return [code, 2, *tree(left), *tree(right)]


def scaled(form: Form, factor: float) -> Form:
    if isinstance(form, float):
        return factor * form
    if factor == 1:  # as every unit is
        return form
    if factor == 0:
        return 0.0
    if isinstance(form, list):
        return factor, 0.0, _NO_TERMS, (form,)
    if isinstance(form, int):
        return factor, 0.0, {form: 1.0}, ()
    scale, constant, linear, terms = form
    return factor * scale, constant, linear, terms


def as_sum(form: Form) -> Sum:
    if isinstance(form, tuple):
        return form
    if isinstance(form, list):
        return 1.0, 0.0, {}, (form,)
    return (1.0, form, {}, ()) if isinstance(form, float) else (1.0, 0.0, {form: 1.0}, ())


def tree(form: Form) -> Tree:
    if isinstance(form, list):
        return form
    if not isinstance(form, tuple):
        return [VARIABLE if isinstance(form, int) else NUMBER, form]
    if form.__class__ is Defined:
        return form.reference
    scale, constant, linear, terms = form
    nodes: Tree = []
    count = len(terms)
    for j, factor in linear.items():
        if factor:
            nodes += (VARIABLE, j) if factor == 1 else (TIMES, 2, NUMBER, factor, VARIABLE, j)
            count += 1
    if not count:
        return [NUMBER, scale * constant]  # Every variable has cancelled.
    for term in terms:
        nodes += term
    if constant:
        nodes += NUMBER, constant
        count += 1
    return _headed(nodes, count, scale)


def total(terms: Sequence[Tree], scale: float) -> Tree:
    """scale · Σ terms, of which there is at least one."""
    if len(terms) == 1:
        return terms[0] if scale == 1 else _headed([*terms[0]], 1, scale)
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
