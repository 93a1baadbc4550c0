"""Gradients of Pyomo expressions at a solution: of those that users ask about, and of the model's limits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types

from pyomo_lop import nl
from pyomo_lop.arrays import Indices, Vector
from pyomo_lop.deferred import sparse
from pyomo_lop.errors import EvaluationError, InputError, SensitivityError
from pyomo_lop.expressions.switches import active_switches
from pyomo_lop.plugin.translate.components import name_of
from pyomo_lop.plugin.translate.deep import DeepWalker
from pyomo_lop.plugin.translate.direct import write_directly
from pyomo_lop.plugin.translate.python.user_code import UserCode
from pyomo_lop.plugin.translate.rows import ExtraVariables, Row
from pyomo_lop.plugin.translate.translation import Translation
from pyomo_lop.plugin.translate.writing import ModelView
from pyomo_lop.problem.model import Problem
from pyomo_lop.sensitivities.linearisation import Shifts


class Label(NamedTuple):
    """Names an expression in messages, without printing it until then."""

    expression: Any

    @property
    def name(self) -> str:
        return f"{self.expression!s:.80}"


class Gradients(NamedTuple):
    """By the columns of a solved problem."""

    rows: sparse.csr_array
    switches: sparse.csr_array
    """Those of the switches in the expressions that the solution sits on."""
    switch_owners: Indices
    """The expression that holds each, or −1 if several may."""


def gradients(expressions: list[Any], translation: Translation, x: Vector, error: Vector) -> Gradients:
    """The exact solution is near x + error."""
    if not expressions:
        return Gradients(sparse.csr_array((0, x.size)), sparse.csr_array((0, x.size)), np.zeros(0, np.intp))
    rows, spare = [Row(Label(each), each) for each in expressions], ExtraVariables()
    # A file needs a variable, even if every expression is constant.
    placeholder, walker = spare.add(None), DeepWalker(UserCode(), translation.slot_of)
    if (
        written := write_directly(ModelView(None, rows), [placeholder], [translation.parameter_slots], walker)
    ) is None:
        raise InputError(f"Cannot differentiate {rows[0].name}: it holds an unusable number or operator.")
    for variable in written.variables:
        if variable is not placeholder and id(variable) not in translation.columns:
            raise SensitivityError(f"The model does not determine {name_of(variable)}, which it never uses.")
    columns = np.array([translation.columns.get(id(each), 0) for each in written.variables], np.intp)
    positions = {id(row): position for position, row in enumerate(rows)}
    order = np.array([positions[id(row)] for row in written.rows], np.intp)
    try:
        jacobian = nl.make_problem(written.file, "numpy", written.libraries).functions.derivatives(
            x[columns]
        )[1]
        switches, outputs = active_switches(
            written.file, written.libraries, x[columns], error[columns], with_kinks=True
        )
    except EvaluationError as fault:
        raise SensitivityError(f"There is no derivative: {fault}.".replace("constraint ", "", 1)) from None

    def placed(matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array(
            (matrix.data, columns[matrix.indices], matrix.indptr), (matrix.shape[0], x.size)
        )

    return Gradients(placed(jacobian.csr)[order.argsort()], placed(switches), np.append(order, -1)[outputs])


def parameter_shifts(
    translation: Translation, problem: Problem, x: Vector
) -> tuple[Shifts, sparse.csr_array]:
    """How the chosen parameters shift the limits of `problem`, and the switches in those limits."""
    own = translation.columns_of(translation.parameter_slots.variables)
    numbers = {key: k for k, key in enumerate(translation.slot_of)}
    stated = [
        (column, True, each)
        for column, each in zip(own.tolist(), translation.parameter_slots.sources, strict=True)
    ]
    stated += _stated_limits(translation, problem)
    leaves = [(k, numbers[id(limit)]) for k, (_, _, limit) in enumerate(stated) if id(limit) in numbers]
    compound = [k for k, (_, _, limit) in enumerate(stated) if _varies(limit) and limit.is_expression_type()]
    found = gradients([stated[k][2] for k in compound], translation, x, np.zeros(x.size))
    inner, (rows, columns) = found.rows[:, own].tocoo(), np.array(leaves, np.intp).reshape(-1, 2).T
    places = np.append(rows, np.array(compound, np.intp)[inner.row]), np.append(columns, inner.col)
    slopes = sparse.csr_array((np.append(np.ones(rows.size), inner.data), places), (len(stated), own.size))
    positions, is_lower = (
        np.array([each[k] for each in stated], kind) for k, kind in enumerate((np.intp, bool))
    )
    return Shifts(positions, is_lower, slopes), found.switches


def _stated_limits(translation: Translation, problem: Problem) -> Iterator[tuple[int, bool, Any]]:
    """Position, side and statement of the limits in force, wherever one of them is no plain number."""
    boxes = {}
    for position, row in enumerate(translation.rows, problem.n):
        lower, upper = (row.lower, row.upper) if row.__class__ is Row else row.to_bounded_expression()[::2]
        if row.__class__ is Row and row.partner is not None:
            boxes[id(row.partner)] = lower, upper
        elif _varies(lower) or _varies(upper):
            sides = [(True, lower)] if lower is upper else [(True, lower), (False, upper)]
            yield from ((position, is_lower, limit) for is_lower, limit in sides if limit is not None)
    for column, variable in enumerate(translation.variables):
        own, box = (variable._lb, variable._ub), boxes.get(id(variable), (None, None))
        if not native_types.issuperset(map(type, own + box)):
            statements = own, box, variable.domain.bounds() if hasattr(variable, "_domain") else (None, None)
            for side, bounds in enumerate((problem.lower, problem.upper)):
                for limit in (each[side] for each in statements if math.isfinite(bounds[column])):
                    if (limit() if callable(limit) else limit) == bounds[column]:
                        yield column, not side, limit


def _varies(limit: Any) -> bool:
    return limit.__class__ not in native_types
