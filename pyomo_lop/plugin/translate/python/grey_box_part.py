"""Calls into one ExternalGreyBoxModel, with its answers checked and put on fixed sparsity patterns."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_lop.arrays import Pattern, Vector, irregular, largest, scatter_add
from pyomo_lop.deferred import sparse
from pyomo_lop.errors import InputError
from pyomo_lop.plugin.translate.components import name_of
from pyomo_lop.plugin.translate.python.differences import differences, second_differences
from pyomo_lop.plugin.translate.python.user_code import UserCode
from pyomo_lop.plugin.translate.rows import Row
from pyomo_lop.problem.start import BOUND_PUSH, push_inside

# A matrix up to this size is taken as full, since one made from a dense array loses its chance zeros.
_FULL_ENTRIES = 2500


class _Methods(NamedTuple):
    """The names under which an ExternalGreyBoxModel gives one kind of function."""

    values: str
    jacobian: str
    hessian: str
    multipliers: str = ""
    scaling: str = ""


EQUATIONS = _Methods(
    "evaluate_equality_constraints",
    "evaluate_jacobian_equality_constraints",
    "evaluate_hessian_equality_constraints",
    "set_equality_constraint_multipliers",
    "get_equality_constraint_scaling_factors",
)
OUTPUTS = _Methods(
    "evaluate_outputs",
    "evaluate_jacobian_outputs",
    "evaluate_hessian_outputs",
    "set_output_constraint_multipliers",
    "get_output_constraint_scaling_factors",
)
OBJECTIVE = _Methods("evaluate_objective", "evaluate_grad_objective", "evaluate_hessian_objective")


class Part:
    """The equations, the outputs or the objective of one box, as functions of the inputs that vary."""

    def __init__(
        self, block: Any, methods: _Methods, rows: list[Row], code: UserCode, latest: dict[int, bytes]
    ) -> None:
        self.block, self.model, self.methods, self.rows = block, block.get_external_model(), methods, rows
        self.inputs, self._size = list(block.inputs.values()), len(rows) or 1
        self._code, self._latest = code, latest
        inherited = getattr(getattr(self.model, methods.jacobian), "__qualname__", "")
        self._has_jacobian = not inherited.startswith("ExternalGreyBoxModel.")
        self._has_hessian = hasattr(self.model, methods.hessian)
        code.lacks_gradient |= not self._has_jacobian
        code.lacks_hessian |= not (self._has_hessian or code.wants_hessian)
        for variable in self.inputs:
            if variable.fixed and variable.value is None:
                raise InputError(f"Input {name_of(variable)} is fixed to None. Give it a value, or unfix it.")

    def place(self, outputs: list[int], columns: dict[int, int], start: Vector) -> None:
        self.outputs = np.array(outputs, np.intp)
        """Its rows, or −1 for the objective."""
        found = np.array([columns.get(id(variable), -1) for variable in self.inputs], np.intp)
        self._varying = np.flatnonzero(found >= 0)
        self.columns = found[self._varying]
        self._constants = np.array([variable.value or 0.0 for variable in self.inputs], float)
        self._start = self.point(start)

    def point(self, x: Vector) -> Vector:
        return x[self.columns]

    def set_inputs(self, u: Vector) -> bool:
        inputs = self._constants.copy()
        inputs[self._varying] = u
        key, wanted = id(self.model), inputs.tobytes()
        if self._latest.get(key) != wanted:
            self._latest.pop(key, None)
            if self._code.attempt(lambda: [self.model.set_input_values(inputs)]) is None:
                return False
            self._latest[key] = wanted
        return True

    def values(self, u: Vector) -> Vector:
        given = self._ask(self.methods.values, u)
        return np.full(self._size, np.nan) if given is None else self.vector(given, self.methods.values)

    def vector(self, given: Any, what: str) -> Vector:
        numbers = np.ravel(given)
        if numbers.size != self._size or numbers.dtype.kind not in "biufc":
            raise self._refusal(f"{what} must give {self._size} number(s), but gives {given!r:.80}")
        return np.where(numbers.imag == 0, numbers.real, np.nan)

    @cached_property
    def jacobian_pattern(self) -> Pattern:
        return self._pattern((self._size, self.columns.size), self._jacobian, self._has_jacobian)

    @cached_property
    def hessian_pattern(self) -> Pattern:
        shape, weights = (self.columns.size,) * 2, 2 + irregular(self._size)
        if not (self._has_hessian or self._code.wants_hessian):
            return Pattern(np.zeros(0, np.intp), np.zeros(0, np.intp), shape)
        full = self._pattern(shape, lambda u: self._hessian(u, weights), self._has_hessian)
        lower = full.rows >= full.columns
        return Pattern(full.rows[lower], full.columns[lower], shape)

    def jacobian(self, u: Vector) -> Vector:
        return self._on(self.jacobian_pattern, self._jacobian(u), self.methods.jacobian)

    def hessian(self, u: Vector, weights: Vector) -> Vector:
        pattern = self.hessian_pattern
        return (
            self._on(pattern, self._hessian(u, weights), self.methods.hessian)
            if pattern.size
            else np.zeros(0)
        )

    def _ask(self, method: str, u: Vector) -> Any:
        outcome = self._code.attempt(lambda: [getattr(self.model, method)()]) if self.set_inputs(u) else None
        if outcome and outcome[0] is None:
            raise self._refusal(f"{method} gives None")
        return outcome and outcome[0]

    def _jacobian(self, u: Vector) -> sparse.coo_array | None:
        if not self._has_jacobian:
            return sparse.coo_array(differences(self.values, u)[0]) if u.size else None
        given = self._matrix(self.methods.jacobian, u, self._size)
        return (
            given if given is None or u.size == len(self.inputs) else given.tocsc()[:, self._varying].tocoo()
        )

    def _hessian(self, u: Vector, weights: Vector) -> sparse.coo_array | None:
        """The lower triangle."""
        if not self._has_hessian:
            return sparse.coo_array(np.tril(self._differenced_hessian(u, weights)))
        if self.rows and self.set_inputs(u):
            getattr(self.model, self.methods.multipliers)(weights.copy())
        if (given := self._matrix(self.methods.hessian, u, len(self.inputs))) is None:
            return None
        if (given.row < given.col).any():
            if (
                largest((given - given.T).data) > 1e-8 * largest(given.data)
                and sparse.triu(given, 1).data.any()
            ):
                raise self._refusal(f"{self.methods.hessian} must give the lower triangle")
            given = sparse.tril(given, format="coo")
        if u.size < len(self.inputs):
            given = given.tocsr()[self._varying][:, self._varying].tocoo()
        return given if self.rows else given * weights[0]

    def _differenced_hessian(self, u: Vector, weights: Vector) -> Vector:
        def gradient(point: Vector) -> Vector:
            jacobian = self._jacobian(point)
            return np.full(u.size, np.nan) if jacobian is None else jacobian.T @ weights

        if not self._has_jacobian:
            steps = differences(self.values, u)[1]
            return second_differences(lambda point: weights[None] @ self.values(point), u, steps)
        square = differences(gradient, u)[0]
        return (square + square.T) / 2

    def _matrix(self, method: str, u: Vector, height: int) -> sparse.coo_array | None:
        if (given := self._ask(method, u)) is None:
            return None
        given = given.tocoo() if hasattr(given, "tocoo") else np.atleast_2d(given)
        if given.shape != (shape := (height, len(self.inputs))):
            raise self._refusal(f"{method} must give a matrix of shape {shape}, not {given.shape}")
        return sparse.coo_array(given)

    def _pattern(
        self, shape: tuple[int, int], matrix_at: Callable[[Vector], sparse.coo_array | None], is_given: bool
    ) -> Pattern:
        rows = columns = np.zeros(0, np.intp)
        if shape[0] * shape[1] <= _FULL_ENTRIES or not is_given:
            rows, columns = np.indices(shape).reshape(2, -1)
            return Pattern(rows, columns, shape)
        variables = [self.inputs[k] for k in self._varying]
        lower = np.array([-np.inf if each.lb is None else each.lb for each in variables], float)
        upper = np.array([np.inf if each.ub is None else each.ub for each in variables], float)
        move = 0.005 * (3 + irregular(shape[1])) * np.maximum(np.abs(self._start), 1.0)
        for u in self._start, self._start + move, self._start - move:
            if (matrix := matrix_at(push_inside(u, lower, upper, BOUND_PUSH))) is not None:
                rows, columns = np.append(rows, matrix.row), np.append(columns, matrix.col)
        return Pattern.merging(rows, columns, shape)[0]

    def _on(self, pattern: Pattern, matrix: sparse.coo_array | None, method: str) -> Vector:
        if matrix is None:
            return np.full(pattern.size, np.nan)
        width, present = pattern.shape[1], matrix.data != 0
        known = np.append(pattern.rows * width + pattern.columns, -1)
        keys = matrix.row[present].astype(np.intp) * width + matrix.col[present]
        places = known[:-1].searchsorted(keys)
        if (known[places] != keys).any():
            raise self._refusal(
                f"{method} gives an entry that it lacked at the start. Keep zeros in the matrix"
            )
        return scatter_add(places, matrix.data[present].astype(float), pattern.size)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"Grey box {name_of(self.block)}: {reason}.")
