"""PyNumero's ExternalGreyBoxBlock.

The translation holds a row for each of a box's equations and outputs, with nothing in it but −output. What
the user's code computes is added to those rows, and to the objective, at each evaluation.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pyomo_lop.arrays import Indices, Pattern, SparseMatrix, Vector, all_finite, scatter_add
from pyomo_lop.errors import EvaluationError, InputError
from pyomo_lop.plugin.private import external_model_of
from pyomo_lop.plugin.translate.components import name_of
from pyomo_lop.plugin.translate.python.grey_box_part import EQUATIONS, OBJECTIVE, OUTPUTS, Part
from pyomo_lop.plugin.translate.python.user_code import UserCode
from pyomo_lop.plugin.translate.rows import Row
from pyomo_lop.problem.model import Functions


class GreyBoxes:
    """Implements `expressions.file.Addition`, once `place` has been told the rows and columns."""

    def __init__(self, blocks: list[Any], objective: Any, code: UserCode) -> None:
        self._parts: list[Part] = []
        # Several blocks may share one model, so its latest inputs are kept by its id.
        latest: dict[int, bytes] = {}
        for block in blocks:
            if (model := external_model_of(block)) is None:
                raise InputError(f"Grey box {name_of(block)} is empty. Call its set_external_model().")
            equations = [Row(block, 0.0, 0, 0, role=f".{name}") for name in model.equality_constraint_names()]
            outputs = [
                Row(block, -output, 0, 0, role=f".output_constraints[{name}]")
                for name, output in zip(model.output_names(), block.outputs.values(), strict=True)
            ]
            for methods, rows in (EQUATIONS, equations), (OUTPUTS, outputs), (OBJECTIVE, []):
                if rows or (methods is OBJECTIVE and model.has_objective()):
                    self._parts.append(Part(block, methods, rows, code, latest))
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

    def duals(self, duals: Vector) -> list[tuple[Any, dict[str, float]]]:
        """As PyNumero reports them: for each block, a dictionary by the names of its rows."""
        blocks: dict[int, tuple[Any, dict[str, float]]] = {}
        for row, dual in zip(self.placeholders, duals[self.rows].tolist(), strict=True):
            blocks.setdefault(id(row.source), (row.source, {}))[1][row.source.name + row.role] = dual
        return list(blocks.values())

    def leave_at(self, x: Vector) -> None:
        """Users read results off their own model objects."""
        for part in self._parts:
            part.set_inputs(part.point(x))


class _Sum:
    """Implements `Functions`: those of the model's expressions, plus the boxes' parts."""

    def __init__(self, algebra: Functions, parts: list[Part], sign: float) -> None:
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


def _finite(numbers: Vector, part: Part) -> Vector:
    if not all_finite(numbers):
        raise EvaluationError(f"grey box {name_of(part.block)} is undefined or not finite")
    return numbers
