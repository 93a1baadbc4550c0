"""The J and G segments, completed so that they list every variable that each output depends on."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Indices, Mask, Pattern, SparseMatrix, Vector
from pyomo_lop.expressions.dependencies import dependencies
from pyomo_lop.expressions.forest import Forest
from pyomo_lop.expressions.indexing import merge, some
from pyomo_lop.nl.parse.segments import Segments


def read_sparsity(segments: Segments, forest: Forest) -> tuple[SparseMatrix, Mask, Forest]:
    """The outputs' linear terms, the outputs with no others, and the forest less unused defined variables."""
    n, m = segments.header.n, segments.header.m
    keys, coefficients = _read_entries(segments)
    outputs, variables, forest = dependencies(forest, n, m)
    needed = outputs * n + variables
    if needed.size and (not keys.size or some(keys.take(keys.searchsorted(needed), mode="clip") != needed)):
        keys, places = merge(np.concatenate((keys, needed)))
        coefficients = np.bincount(places[: coefficients.size], coefficients, keys.size).astype(float)
    linear_outputs = np.ones(m + 1, bool)
    linear_outputs[outputs] = False
    rows = keys // max(n, 1)
    return SparseMatrix(Pattern(rows, keys - rows * n, (m + 1, n)), coefficients), linear_outputs, forest


def _read_entries(segments: Segments) -> tuple[Indices, Vector]:
    """The sorted positions, as output × n + variable, and the coefficients there."""
    header = segments.header
    rows, objectives = segments.of_kind("J"), segments.of_kind("G")
    both = np.concatenate((rows, objectives))
    openers, lengths = segments.openers[both], segments.table_lengths[both]
    limits = np.array((header.m, header.objectives)).repeat((rows.size, objectives.size))
    outputs = segments.indices(segments.field(openers), openers, limits, "number for this segment")
    outputs[rows.size :] += header.m

    lines = segments.tables(both)
    variables, coefficients = segments.entries(lines, header.n, "variable")
    in_rows = int(lengths[: rows.size].sum())
    for key, found, stated in (
        ("J", in_rows, header.jacobian_entries),
        ("G", lines.size - in_rows, header.gradient_entries),
    ):
        if found != stated:
            raise segments.truncated(f"the {key} segments have {found} entries, but the header says {stated}")
    name = segments.names.variable
    segments.forbid(
        ~np.isfinite(coefficients),
        lines,
        lambda k: f"the coefficient of {name(variables[k])} is {coefficients[k]}".replace("is nan", "is NaN"),
    )

    keys = (outputs * header.n).repeat(lengths) + variables
    if some(keys[1:] <= keys[:-1]):
        order = keys.argsort(kind="stable")
        keys, coefficients = keys[order], coefficients[order]
        segments.forbid(keys[1:] == keys[:-1], lines[order[1:]], "this variable is listed twice")
    if header.objective == 0:
        kept = keys.searchsorted((header.m + 1) * header.n)
        return keys[:kept], coefficients[:kept]
    objective = keys // max(header.n, 1) - header.m
    used = (objective < 0) | (objective == header.objective)
    return (keys - np.maximum(objective, 0) * header.n)[used], coefficients[used]
