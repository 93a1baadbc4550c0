"""A batch of calls to external functions, as an operator like any other."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence

import numpy as np

from pyomo_lop.arrays import Indices, Vector
from pyomo_lop.errors import InputError, printable
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.funcadd import LOCK, Arguments, Compiled, link
from pyomo_lop.expressions.tape.operators import Operator
from pyomo_lop.expressions.undefined import GRADIENT, HESSIAN, VALUE


def call_operator(nl: NlFile, nodes: Indices, libraries: Sequence[str]) -> Operator:
    """The operator for these nodes, which call one function with strings in the same places."""
    forest = nl.forest
    if in_python := nl.functions[int(forest.values[nodes[0]])].operator:
        return in_python(int(forest.arities[nodes[0]]))
    function = link(nl, int(forest.values[nodes[0]]), libraries)
    operands = forest.operands[forest.first_operands[nodes] + np.arange(forest.arities[nodes[0]])[:, None]]
    kinds = forest.codes[operands]
    is_string = kinds[:, 0] == op.STRING
    _check(nl, function, is_string.size, bool(is_string.any()))
    strings = [[nl.strings[int(index)] for index in call] for call in forest.values[operands[is_string]].T]
    calls = _Calls(function, is_string.tolist(), strings, (kinds[~is_string] == op.NUMBER).T)
    reals = np.flatnonzero(~is_string).tolist()
    return Operator(
        printable(function.declaration.name),
        calls.values,
        calls.first,
        calls.second,
        tuple((a, b) for end, b in enumerate(reals, 1) for a in reals[:end]),
        stacked=True,
    )


def call_kinds(nl: NlFile, nodes: Indices) -> list[int]:
    """A number for each call, equal for those that can share a batch."""
    forest = nl.forest
    kinds: dict[tuple[float, bytes], int] = {}
    is_string, firsts = forest.codes[forest.operands] == op.STRING, forest.first_operands
    signatures = (
        (forest.values[node], is_string[firsts[node] : firsts[node + 1]].tobytes()) for node in nodes
    )
    return [kinds.setdefault(signature, len(kinds)) for signature in signatures]


def _check(nl: NlFile, function: Compiled, count: int, has_strings: bool) -> None:
    declared = function.declaration
    subject, wanted = f"{nl.path}: the external function {printable(declared.name)}", declared.arguments
    if count != wanted and not -count - 1 <= wanted < 0:
        number = wanted if wanted >= 0 else f"at least {-wanted - 1}"
        raise InputError(f"{subject} takes {number} argument(s), but is given {count}.")
    if has_strings and not declared.takes_strings:
        raise InputError(f"{subject} takes no strings, but is given one.")


class _Calls:
    def __init__(
        self, function: Compiled, is_string: list[bool], strings: list[list[bytes]], constant: np.ndarray
    ) -> None:
        self._function = function
        self._reals = np.flatnonzero(np.logical_not(is_string))
        # Real argument k is marked k, and string k is marked −(k + 1).
        self._marks = np.where(
            is_string, -np.cumsum(is_string), np.cumsum(np.logical_not(is_string)) - 1
        ).astype(np.intc)
        self._strings = [(ctypes.c_char_p * len(call))(*call) for call in strings]
        # Some functions refuse to differentiate by an integer argument, unless told that it is constant.
        self._constant = np.ascontiguousarray(constant, np.uint8)

    def values(self, operands: Vector) -> Vector:
        return self._run(operands, VALUE)[0]

    def first(self, values: Vector, operands: Vector) -> tuple[Vector]:
        partials = np.zeros(operands.shape)
        partials[self._reals] = self._run(operands, GRADIENT)[1].T
        return (partials,)

    def second(self, values: Vector, operands: Vector) -> list[Vector]:
        return list(self._run(operands, HESSIAN)[2].T)

    def _run(self, operands: Vector, order: int) -> tuple[Vector, Vector, Vector]:
        """Each call's value and partials up to this order; all NaN where it reports an error."""
        function, reals = self._function, np.ascontiguousarray(operands[self._reals].T)
        count, width = reals.shape
        values = np.full(count, np.nan)
        first, second = (
            np.zeros((count, width)),
            np.zeros((count, width * (width + 1) // 2 * (order == HESSIAN))),
        )
        arguments = Arguments(
            n=self._marks.size, nr=width, at=self._marks.ctypes.data, funcinfo=function.info
        )
        arguments.AE = ctypes.addressof(function.library.exports)
        address = ctypes.addressof(arguments)
        at_reals, at_first, at_second, at_constant = (
            a.ctypes.data for a in (reals, first, second, self._constant)
        )
        with LOCK:
            for call in np.flatnonzero(np.isfinite(reals).all(axis=1)).tolist():
                arguments.ra, arguments.sa = (
                    at_reals + 8 * width * call,
                    ctypes.addressof(self._strings[call]),
                )
                if order >= GRADIENT:
                    arguments.derivs, arguments.dig = at_first + 8 * width * call, at_constant + width * call
                if order == HESSIAN:
                    arguments.hes = at_second + 8 * second.shape[1] * call
                arguments.Errmsg = None
                value = function.entry(address)
                values[call] = value if _order_of(arguments.Errmsg) > order else math.nan
                function.library.scratch.clear()
        failed = np.isnan(values)
        first[failed] = second[failed] = np.nan
        return values, first, second


def _order_of(message: bytes | None) -> int:
    """The lowest order of derivative that an error message is about."""
    return HESSIAN + 1 if message is None else {b"'": GRADIENT, b'"': HESSIAN}.get(message[:1], VALUE)
