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
from pyomo_lop.plugin import private
from pyomo_lop.plugin.translate.assembly import assemble
from pyomo_lop.plugin.translate.components import name_of
from pyomo_lop.plugin.translate.rows import Row
from pyomo_lop.plugin.translate.translation import Translation
from pyomo_lop.plugin.translate.walker import Walker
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
    rows, walker = [Row(Label(each), each) for each in expressions], Walker(None, translation.parameters)
    try:
        file, variables, _, written, _ = assemble(walker, None, rows)
    except InputError as fault:
        raise InputError(f"Cannot differentiate. {fault}".replace("constraint", "expression", 1)) from None
    places = [
        translation.columns.get(id(each), translation.parameter_columns.get(id(each))) for each in variables
    ]
    if None in places:
        unused = name_of(variables[places.index(None)])
        raise SensitivityError(f"The model does not determine {unused}, which it never uses.")
    columns, libraries = np.array(places, np.intp), walker.externals.libraries()
    positions = {id(row): position for position, row in enumerate(rows)}
    order = np.array([positions[id(row)] for row in written], np.intp)
    try:
        jacobian = nl.make_problem(file, "numpy", libraries).functions.derivatives(x[columns])[1]
        switches, outputs = active_switches(file, libraries, x[columns], error[columns], with_kinks=True)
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
    own = len(translation.free) + np.arange(len(translation.parameters))
    numbers = {id(each): k for k, each in enumerate(translation.parameters)}
    stated = [
        (column, True, each) for column, each in enumerate(translation.parameters, len(translation.free))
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
    positions = (
        {id(row): k for k, row in enumerate(translation.rows, problem.n)} if translation.stated else {}
    )
    for row, lower, upper, _ in translation.stated:
        for is_lower, limit in [(True, lower)] if lower is upper else [(True, lower), (False, upper)]:
            if limit is not None and id(row) in positions:
                yield positions[id(row)], is_lower, limit
    free = translation.free
    boxes = {id(row.partner): (row.lower, row.upper) for row in translation.pairing.rows}
    for column, own in enumerate(zip(private.lower_bounds(free), private.upper_bounds(free), strict=True)):
        box = boxes.get(id(free[column]), (None, None))
        if not native_types.issuperset(map(type, own + box)):
            (domain,) = private.domains([free[column]])
            statements = own, box, (None, None) if domain is None else domain.bounds()
            for side, bounds in enumerate((problem.lower, problem.upper)):
                for limit in (each[side] for each in statements if math.isfinite(bounds[column])):
                    if (limit() if callable(limit) else limit) == bounds[column]:
                        yield column, not side, limit


def _varies(limit: Any) -> bool:
    return limit.__class__ not in native_types
