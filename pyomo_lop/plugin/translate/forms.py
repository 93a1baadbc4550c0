"""Expressions as linear terms and trees, and the arithmetic on them.

Each subexpression becomes the simplest of these forms, none of which is changed once it is made:

    float    a constant, with parameters and fixed variables at their values. NaN if it is undefined.
    Tree     nodes in prefix order, each an opcode and its value or else its arity. One alone is a variable.
    Sum      (scale, constant, linear, terms), for scale · (constant + Σ linear[x] · x + Σ terms)

They are built-in types because making them is most of the work, and trees are bytes because NumPy reads
those as they are. In a tree, variable −1 − k is the walker's definition k, and the value of a call or of a
string is its number in the walker's `externals`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from struct import Struct
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.opcodes import NUMBER, TIMES

Tree = bytes
Sum = tuple[float, float, dict[Tree, float], Sequence[Tree]]
Form: TypeAlias = Any
"""Told apart by `type(form) is`, which is quicker than isinstance but narrows no union."""

NODE = np.dtype([("code", np.uint8), ("field", float)])
NODE_SIZE = NODE.itemsize
pack = Struct("=Bd").pack
_pack_two = Struct("=BdBd").pack
_PLUS, _NEGATE, _PRODUCT, _QUOTIENT, _POWER = map(
    pack, (op.PLUS, op.NEGATE, TIMES, op.DIVIDE, op.POWER), (2, 1, 2, 2, 2)
)
_NO_TERMS: dict[Tree, float] = {}


class Defined(tuple[Any, ...]):
    """A Sum for which, inside a nonlinear term, a definition stands."""

    reference: Tree


class Datum(NamedTuple):
    """A constant that may have another value at the next solve. Only `following.py` makes these."""

    value: float
    form: Form
    """Affine in the variables that stand for parameters."""
    source: Any
    """The Pyomo expression."""


def scaled(form: Form, factor: float) -> Form:
    if factor == 1:  # as every unit is
        return form
    if factor == 0:
        return 0.0
    if type(form) is float:
        return factor * form if form else 0.0
    if type(form) is not bytes:
        scale, constant, linear, terms = form
        return factor * scale, constant, linear, terms
    return (factor, 0.0, {form: 1.0}, ()) if len(form) == NODE_SIZE else (factor, 0.0, _NO_TERMS, (form,))


def product(left: Form, right: Form) -> Form:
    if type(left) is float:
        return scaled(right, left)
    if type(right) is float:
        return scaled(left, right)
    return _PRODUCT + tree(left) + tree(right)


def quotient(left: Form, right: Form) -> Form:
    if type(right) is not float:
        return 0.0 if type(left) is float and not left else _QUOTIENT + tree(left) + tree(right)
    if not right:
        return math.nan
    if type(left) is float:
        return left / right
    scale, constant, linear, terms = left if type(left) is tuple else as_sum(left)
    return scale / right, constant, linear, terms


def power(base: Form, exponent: Form) -> Form:
    if type(exponent) is not float:
        return _POWER + tree(base) + tree(exponent)
    if type(base) is not float:
        return (
            _POWER + tree(base) + pack(NUMBER, exponent)
            if exponent not in (0, 1)
            else base
            if exponent
            else 1.0
        )
    try:
        return math.pow(base, exponent)
    except (ValueError, OverflowError):
        return math.nan


def as_sum(form: Form) -> Sum:
    if type(form) is float:
        return 1.0, form, _NO_TERMS, ()
    if type(form) is not bytes:
        return form
    return (1.0, 0.0, {form: 1.0}, ()) if len(form) == NODE_SIZE else (1.0, 0.0, _NO_TERMS, (form,))


def tree(form: Form) -> Tree:
    if type(form) is bytes:
        return form
    if type(form) is float:
        return pack(NUMBER, form)
    if type(form) is Defined:
        return form.reference
    scale, constant, linear, terms = form
    parts = []
    for x, factor in linear.items():
        if factor:
            parts.append(
                x if factor == 1 else (_NEGATE if factor == -1 else _pack_two(TIMES, 2, NUMBER, factor)) + x
            )
    parts += terms
    if not parts:
        return pack(NUMBER, scale * constant)
    if constant:
        parts.append(pack(NUMBER, constant))
    return _PLUS + parts[0] + parts[1] if len(parts) == 2 and scale == 1 else total(parts, scale)


def total(terms: Sequence[Tree], scale: float) -> Tree:
    """scale · Σ terms, of which there is at least one."""
    head = b"" if scale == 1 else _NEGATE if scale == -1 else _pack_two(TIMES, 2, NUMBER, scale)
    if (count := len(terms)) == 1:
        return head + terms[0]
    return b"".join((head, _PLUS if count == 2 else pack(op.SUM, count), *terms))
