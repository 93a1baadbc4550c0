"""A batch of calls to external functions, as an operator like any other."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import NamedTuple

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
        complaint=calls.complaint,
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


class _Answers(NamedTuple):
    """One row for each call, with NaN from the order of derivative at which it reports an error."""

    values: Vector
    first: Vector
    second: Vector
    complaints: dict[int, bytes]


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
        self._point: bytes | None = None
        self._answers: _Answers

    def values(self, operands: Vector) -> Vector:
        return self._at(operands).values

    def first(self, values: Vector, operands: Vector) -> tuple[Vector]:
        partials = np.zeros(operands.shape)
        partials[self._reals] = self._at(operands).first.T
        return (partials,)

    def second(self, values: Vector, operands: Vector) -> list[Vector]:
        return list(self._at(operands).second.T)

    def complaint(self, call: int) -> str:
        message = self._answers.complaints.get(call, b"")
        return printable(b" ".join(message[_order_of(message) > VALUE :].split()))

    def _at(self, operands: Vector) -> _Answers:
        reals = np.ascontiguousarray(operands[self._reals].T)
        if (point := reals.tobytes()) != self._point:
            self._answers, self._point = self._run(reals), point
        return self._answers

    def _run(self, reals: Vector) -> _Answers:
        """Like ASL, ask for both derivatives every time. Some functions write them without looking."""
        function, (count, width) = self._function, reals.shape
        values, complaints = np.full(count, np.nan), {}
        first, second = np.zeros((count, width)), np.zeros((count, width * (width + 1) // 2))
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
                arguments.ra = at_reals + 8 * width * call
                arguments.sa = ctypes.addressof(self._strings[call])
                arguments.derivs, arguments.dig = at_first + 8 * width * call, at_constant + width * call
                arguments.hes = at_second + 8 * second.shape[1] * call
                arguments.Errmsg = None
                values[call] = function.entry(address)
                if (message := arguments.Errmsg) is not None:
                    complaints[call] = message
                function.library.scratch.clear()
        for call, message in complaints.items():
            for spoiled in (values, first, second)[_order_of(message) :]:
                spoiled[call] = np.nan
        failed = np.isnan(values)
        first[failed] = second[failed] = np.nan
        return _Answers(values, first, second, complaints)


def _order_of(message: bytes) -> int:
    """The lowest order of derivative that an error message is about."""
    return {b"'": GRADIENT, b'"': HESSIAN}.get(message[:1], VALUE)
