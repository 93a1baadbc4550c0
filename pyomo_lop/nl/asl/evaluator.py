"""Evaluation through PyNumero's library."""

from __future__ import annotations

import os
import tempfile
from functools import cached_property

import numpy as np

from pyomo_lop.arrays import Pattern, SparseMatrix, Vector
from pyomo_lop.errors import EvaluationError
from pyomo_lop.nl.asl.library import LOCK, Library
from pyomo_lop.nl.asl.writer import render
from pyomo_lop.nl.evaluator import Evaluator, all_finite
from pyomo_lop.nl.file import NlFile
from pyomo_lop.nl.indexing import stable_order


class AslEvaluator(Evaluator):
    name = "asl"

    def __init__(self, nl: NlFile, library: Library) -> None:
        super().__init__(nl)
        self._library = library
        descriptor, path = tempfile.mkstemp(".nl")
        try:
            with open(descriptor, "wb") as stream:
                stream.writelines(render(nl, nl.m))
            self._model = library.open(path[:-3], b"", self)
        finally:
            os.unlink(path)
        columns = self.jacobian_pattern.columns
        self._by_row = np.empty(columns.size, np.intp)
        self._by_row[stable_order(columns)] = np.arange(columns.size)

    @cached_property
    def hessian_pattern(self) -> Pattern:
        with LOCK:
            size = self._library.hessian_size(self._model)
            rows, columns = np.empty((2, size), np.intc)
            self._library.hessian_structure(self._model, rows.ctypes.data, columns.ctypes.data, size)
        return Pattern(rows.astype(np.intp) - 1, columns.astype(np.intp) - 1, (self.nl.n, self.nl.n))

    def _compute_values(self, point: bytes) -> tuple[float, Vector]:
        n, m, library = self.nl.n, self.nl.m, self._library
        out = np.empty(m + 1)
        address = out.ctypes.data
        with LOCK:
            ok = library.objective(self._model, point, n, address + 8 * m) and library.rows(
                self._model, point, n, address, m
            )
        if not ok or not all_finite(out):
            raise EvaluationError("undefined")
        return float(out[m]), out[:m]

    def _compute_derivatives(self) -> tuple[Vector, SparseMatrix]:
        n, library, size = self.nl.n, self._library, self._by_row.size
        out = np.zeros(n + size + 1)
        address = out.ctypes.data
        with LOCK:
            ok = library.gradient(self._model, self._point, address, n) and library.jacobian(
                self._model, self._point, n, address + 8 * n, size
            )
        if not ok or not all_finite(out):
            raise EvaluationError("undefined")
        return out[:n], SparseMatrix(self.jacobian_pattern, out[n:][self._by_row])

    def _compute_hessian(self, objective_weight: float, row_weights: Vector) -> Vector:
        out = np.zeros(self.hessian_pattern.size)
        weights = np.asarray(row_weights, float).tobytes()
        with LOCK:
            self._library.hessian(
                self._model,
                self._point,
                self.nl.n,
                weights,
                self.nl.m,
                out.ctypes.data,
                out.size,
                objective_weight,
            )
        if not all_finite(out):
            raise EvaluationError("undefined")
        return out
