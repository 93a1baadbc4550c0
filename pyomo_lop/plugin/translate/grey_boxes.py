"""PyNumero's ExternalGreyBoxBlock.

The translation holds a row for each of a box's equations and outputs, with nothing in it but −output. What
the user's code computes is added to those rows, and to the objective, at each evaluation.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_lop.arrays import Indices, Pattern, SparseMatrix, Vector, all_finite, largest, scatter_add
from pyomo_lop.errors import EvaluationError, InputError
from pyomo_lop.plugin.translate.components import name_of
from pyomo_lop.plugin.translate.differences import differences, second_differences
from pyomo_lop.plugin.translate.rows import Row
from pyomo_lop.plugin.translate.user_code import UserCode
from pyomo_lop.problem.model import Functions
from pyomo_lop.problem.start import push_inside

# A matrix up to this size is taken as full, since one made from a dense array loses its chance zeros.
_FULL_ENTRIES = 2500


class _Methods(NamedTuple):
    """The names under which an ExternalGreyBoxModel gives one kind of function."""

    values: str
    jacobian: str
    hessian: str
    multipliers: str = ""
    scaling: str = ""


_EQUATIONS = _Methods(
    "evaluate_equality_constraints",
    "evaluate_jacobian_equality_constraints",
    "evaluate_hessian_equality_constraints",
    "set_equality_constraint_multipliers",
    "get_equality_constraint_scaling_factors",
)
_OUTPUTS = _Methods(
    "evaluate_outputs",
    "evaluate_jacobian_outputs",
    "evaluate_hessian_outputs",
    "set_output_constraint_multipliers",
    "get_output_constraint_scaling_factors",
)
_OBJECTIVE = _Methods("evaluate_objective", "evaluate_grad_objective", "evaluate_hessian_objective")


class GreyBoxes:
    """Implements `nl.file.Addition`, once `place` has been told the rows and columns."""

    def __init__(self, blocks: list[Any], objective: Any, code: UserCode) -> None:
        self._parts: list[_Part] = []
        # Several blocks may share one model, so its latest inputs are kept by its id.
        latest: dict[int, bytes] = {}
        for block in blocks:
            if (model := getattr(block, "_ex_model", None)) is None:
                raise InputError(f"Grey box {name_of(block)} is empty. Call its set_external_model().")
            equations = [Row(block, 0.0, 0, 0, role=f".{name}") for name in model.equality_constraint_names()]
            outputs = [
                Row(block, -output, 0, 0, role=f".outputs[{name}]")
                for name, output in zip(model.output_names(), block.outputs.values(), strict=True)
            ]
            for methods, rows in (_EQUATIONS, equations), (_OUTPUTS, outputs), (_OBJECTIVE, []):
                if rows or (methods is _OBJECTIVE and model.has_objective()):
                    self._parts.append(_Part(block, methods, rows, code, latest))
        owners = [part.block for part in self._parts if not part.rows]
        self.has_objective = bool(owners)
        if len(owners := owners + [objective] * (objective is not None)) > 1:
            raise InputError(
                f"Both {name_of(owners[0])} and {name_of(owners[1])} give an objective. Keep one."
            )
        self.placeholders = [row for part in self._parts for row in part.rows]
        self.inputs = [variable for part in self._parts for variable in part.inputs]
        code.is_present = True

    def place(self, rows: list[Any], columns: dict[int, int], start: Vector) -> None:
        """Inputs that have no column are constants. Sparse patterns are read near `start`."""
        positions = {id(row): position for position, row in enumerate(rows)}
        self.rows = np.array([positions[id(row)] for row in self.placeholders], np.intp)
        for part in self._parts:
            part.place([positions[id(row)] for row in part.rows] or [-1], columns, start)

    def __call__(self, functions: Functions, maximise: bool) -> Functions:
        return _Sum(functions, self._parts, -1.0 if maximise else 1.0)

    def scale_factors(self) -> dict[int, float]:
        """By row."""
        factors: dict[int, float] = {}
        for part in self._parts:
            if part.rows and (given := getattr(part.model, part.methods.scaling)()) is not None:
                factors.update(zip(part.outputs.tolist(), part.vector(given, "scale factors"), strict=True))
        return factors

    def leave_at(self, x: Vector) -> None:
        """Users read results off their own model objects."""
        for part in self._parts:
            part.set_inputs(part.point(x))


class _Part:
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
        shape, weights = (self.columns.size,) * 2, np.random.default_rng(0).uniform(1, 2, self._size)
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
        move = np.random.default_rng(0).uniform(0.01, 0.02, shape[1]) * np.maximum(np.abs(self._start), 1.0)
        for u in self._start, self._start + move, self._start - move:
            if (matrix := matrix_at(push_inside(u, lower, upper, 1e-2))) is not None:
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


class _Sum:
    """Implements `Functions`: those of the model's expressions, plus the boxes' parts."""

    def __init__(self, algebra: Functions, parts: list[_Part], sign: float) -> None:
        self._algebra, self._parts, self._sign = algebra, parts, sign
        self._point: bytes | None = None
        self._values: tuple[float, Vector]
        self._derivatives: tuple[Vector, SparseMatrix] | None = None

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._jacobian_layout[0]

    @property
    def hessian_pattern(self) -> Pattern:
        return self._hessian_layout[0]

    @cached_property
    def _jacobian_layout(self) -> tuple[Pattern, Indices]:
        parts = [(part, part.jacobian_pattern) for part in self._parts if part.rows]
        added = [(part.outputs[own.rows], part.columns[own.columns]) for part, own in parts]
        return _merged(self._algebra.jacobian_pattern, added)

    @cached_property
    def _hessian_layout(self) -> tuple[Pattern, Indices, Vector]:
        """With the factor of each added entry, which is 2 where one variable is two inputs."""
        added, factors = [], []
        for part in self._parts:
            own = part.hessian_pattern
            first, second = part.columns[own.rows], part.columns[own.columns]
            added.append((np.maximum(first, second), np.minimum(first, second)))
            factors.append(1.0 + ((first == second) & (own.rows != own.columns)))
        return *_merged(self._algebra.hessian_pattern, added), np.concatenate([np.zeros(0), *factors])

    def values(self, x: Vector) -> tuple[float, Vector]:
        if (point := x.tobytes()) != self._point:
            objective, rows = self._algebra.values(x)
            outputs = np.append(rows, 0.0)
            for part in self._parts:
                outputs[part.outputs] += _finite(part.values(part.point(x)), part)
            self._point, self._derivatives = point, None
            self._values = objective + self._sign * float(outputs[-1]), outputs[:-1]
        return self._values

    def derivatives(self, x: Vector) -> tuple[Vector, SparseMatrix]:
        self.values(x)
        if self._derivatives is None:
            gradient, jacobian = self._algebra.derivatives(x)
            (pattern, places), entries = self._jacobian_layout, [jacobian.values]
            for part in self._parts:
                slopes = _finite(part.jacobian(part.point(x)), part)
                if part.rows:
                    entries.append(slopes)
                else:
                    columns = part.columns[part.jacobian_pattern.columns]
                    gradient = gradient + self._sign * scatter_add(columns, slopes, x.size)
            values = scatter_add(places, np.concatenate(entries), pattern.size)
            self._derivatives = gradient, SparseMatrix(pattern, values)
        return self._derivatives

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> SparseMatrix:
        pattern, places, factors = self._hessian_layout
        weights = np.append(row_weights, self._sign * objective_weight)
        added = [_finite(part.hessian(part.point(x), weights[part.outputs]), part) for part in self._parts]
        known = self._algebra.hessian(x, objective_weight, row_weights).values
        entries = np.concatenate((known, factors * np.concatenate([np.zeros(0), *added])))
        return SparseMatrix(pattern, scatter_add(places, entries, pattern.size))


def _merged(pattern: Pattern, added: list[tuple[Indices, Indices]]) -> tuple[Pattern, Indices]:
    rows, columns = map(np.concatenate, zip((pattern.rows, pattern.columns), *added, strict=True))
    return Pattern.merging(rows, columns, pattern.shape)


def _finite(numbers: Vector, part: _Part) -> Vector:
    if not all_finite(numbers):
        raise EvaluationError(f"grey box {name_of(part.block)} is undefined or not finite")
    return numbers
