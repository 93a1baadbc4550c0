"""Evaluation through PyNumero's library.

ASL traps errors in values and in first derivatives, but only if they are asked for in that order, and never
in the Hessian. It is therefore asked for a Hessian only where it has just given first derivatives. It does
not say what failed; the NumPy evaluator is built for that, when the need arises.
"""

from __future__ import annotations

import ctypes
import os
import tempfile
from functools import cached_property

import numpy as np

from pyomo_lop.arrays import Pattern, SparseMatrix, Vector, all_finite
from pyomo_lop.expressions.deferred import tape
from pyomo_lop.expressions.evaluator import Evaluator
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.indexing import stable_order, where
from pyomo_lop.expressions.tape.linear_map import linear_map
from pyomo_lop.expressions.undefined import GRADIENT, HESSIAN, VALUE, Fault, UndefinedError
from pyomo_lop.nl.asl.library import LOCK, Library
from pyomo_lop.nl.asl.writer import render

# Linear rows come last in a file. With this many entries, it pays to keep them from ASL.
_LONG_LINEAR_TAIL = 2000


class AslEvaluator(Evaluator):
    name = "asl"

    def __init__(self, nl: NlFile, library: Library, quadratic: bool = False) -> None:
        super().__init__(nl, quadratic)
        self._library = library
        self._rows = rows = _rows_for_asl(nl)
        self._model = self._open()
        pattern, linear = self.jacobian_pattern, nl.linear.values
        size = nl.linear.pattern.row_starts[rows]
        self._by_row = np.empty(size, np.intp)
        """Where each entry of the Jacobian is in ASL's order, which is by column."""
        self._by_row[stable_order(pattern.columns[:size])] = np.arange(size)
        self._tail_entries = linear[size : pattern.size]
        if rows < nl.m:
            shape = (nl.m - rows, nl.n)
            self._tail = linear_map(
                pattern.rows[size:] - rows, pattern.columns[size:], self._tail_entries, shape
            )
            self._tail_constants = nl.forest.values[nl.forest.starts[rows : nl.m]]

    def _open(self) -> int:
        descriptor, path = tempfile.mkstemp(".nl", "iplop-")
        try:
            with open(descriptor, "wb") as stream:
                stream.writelines(render(self.nl, self._rows))
            return self._library.open(path.removesuffix(".nl"), owner=self)
        finally:
            os.unlink(path)

    @cached_property
    def hessian_pattern(self) -> Pattern:
        with LOCK:
            size = self._library.hessian_size(self._model)
            positions = np.empty((2, size), np.intc)
            self._library.hessian_structure(self._model, *(part.ctypes.data for part in positions), size)
        rows, columns = positions.astype(np.intp) - 1
        return Pattern(rows, columns, (self.nl.n, self.nl.n))

    def _compute_values(self, point: bytes) -> tuple[float, Vector]:
        n, m, rows, library, model = self.nl.n, self.nl.m, self._rows, self._library, self._model
        outputs = np.empty(m + 1)
        address = _address(outputs)
        with LOCK:
            defined = library.objective(model, point, n, address + 8 * m)
            defined = defined and library.rows(model, point, n, address, rows)
        if rows < m:
            with np.errstate(all="ignore"):
                outputs[rows:m] = self._tail(np.frombuffer(point)) + self._tail_constants
        if not (defined and all_finite(outputs)):
            raise self._undefined(VALUE)
        return outputs.item(m), outputs[:m]

    def _compute_derivatives(self) -> tuple[Vector, SparseMatrix]:
        n, size, library, model = self.nl.n, self._by_row.size, self._library, self._model
        entries = np.zeros(n + size + 1)
        address = _address(entries)
        with LOCK:
            defined = library.gradient(model, self._point, address, n)
            defined = defined and library.jacobian(model, self._point, n, address + 8 * n, size)
        if not (defined and all_finite(entries)):
            raise self._undefined(GRADIENT)
        if self._constant_jacobian:
            return entries[:n], self._constant_jacobian
        values = entries[n:][self._by_row]
        if self._tail_entries.size:
            values = np.concatenate((values, self._tail_entries))
        return entries[:n], SparseMatrix(self.jacobian_pattern, values)

    def _compute_hessian(self, objective_weight: float, row_weights: Vector) -> Vector:
        values, weights = np.zeros(self.hessian_pattern.size), np.asarray(row_weights, float).tobytes()
        if len(weights) != 8 * self.nl.m:
            raise ValueError(f"expected {self.nl.m} row weights, got {len(weights) // 8}")
        if values.size:
            sizes = (self.nl.n, weights, self._rows, _address(values), values.size)
            with LOCK:
                self._library.hessian(self._model, self._point, *sizes, objective_weight)
        if not all_finite(values):
            raise self._undefined(HESSIAN)
        return values

    @cached_property
    def _second_opinion(self) -> Evaluator:
        return tape.NumpyEvaluator(self.nl)

    def _undefined(self, order: int) -> UndefinedError:
        x = self._x
        return UndefinedError(self.nl, x, lambda: self._second_opinion.fault(x) or Fault(order, None))


def _address(array: Vector) -> int:
    """array.ctypes.data, at a third of its overhead, for an array that is not empty."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))


def _rows_for_asl(nl: NlFile) -> int:
    """How many rows come before a long run of rows whose trees are single numbers, or else all."""
    starts = nl.linear.pattern.row_starts
    if starts[nl.m] < _LONG_LINEAR_TAIL:
        return nl.m
    others = where(~nl.linear_outputs[:-1] | (nl.forest.tree_sizes[:-1] > 1))
    rows = int(others[-1]) + 1 if others.size else 0
    return rows if starts[nl.m] - starts[rows] >= _LONG_LINEAR_TAIL else nl.m
