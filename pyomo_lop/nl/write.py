"""An NlFile as a text .nl file, for other programs to read."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.indexing import where


def nl_text(nl: NlFile, has_objective: bool) -> Iterator[str]:
    """Piece by piece. The file's sums must have three terms or more, as the format demands."""
    n, m, pattern = nl.n, nl.m, nl.linear.pattern
    yield _header(nl, has_objective)
    for k, function in enumerate(nl.functions):
        yield f"F{k} {int(function.takes_strings)} {function.arguments} {function.name.decode()}\n"
    for (target, name), values in nl.suffixes.items():
        yield f"S{target + 4} {np.count_nonzero(values)} {name}\n{_entries(values)}"
    openers = [f"V{n + k} 0 0" for k in range(nl.defined)] + [f"C{i}" for i in range(m)]
    for tree, opener in enumerate(openers + [f"O0 {int(nl.maximise)}"] * has_objective):
        yield f"{opener}\n"
        yield from _nodes(nl, slice(*nl.forest.starts[tree : tree + 2]))
    for key, given in ("d", nl.duals), ("x", nl.start):
        if given is not None:
            yield f"{key}{np.count_nonzero(given)}\n{_entries(given)}"
    limits = list(map(_bounds, nl.row_lower.tolist(), nl.row_upper.tolist()))
    for row, j in zip(nl.pairs.rows.tolist(), nl.pairs.variables.tolist(), strict=True):
        limits[row] = f"5 {math.isfinite(nl.lower[j]) + 2 * math.isfinite(nl.upper[j])} {j + 1}\n"
    yield from ("r\n", *limits) if m else ()
    yield from ("b\n", *map(_bounds, nl.lower.tolist(), nl.upper.tolist()))
    ends = np.bincount(nl.jacobian_pattern.columns, minlength=n)[:-1].cumsum()
    yield f"k{ends.size}\n" + "".join(f"{end}\n" for end in ends.tolist())
    for output in where(np.diff(pattern.row_starts) > 0).tolist():
        span = slice(*pattern.row_starts[output : output + 2])
        yield f"{f'J{output}' if output < m else 'G0'} {span.stop - span.start}\n"
        yield from map("{} {}\n".format, pattern.columns[span].tolist(), nl.linear.values[span].tolist())


def _header(nl: NlFile, has_objective: bool) -> str:
    """The format lists what is nonlinear first, so all up to the last that is counts as such."""
    is_limited, is_equation = (
        np.isfinite(nl.row_lower) & np.isfinite(nl.row_upper),
        nl.row_lower == nl.row_upper,
    )
    rows = where(~nl.linear_outputs[:-1]).max(initial=-1) + 1
    variables = nl.forest.variables[nl.forest.variables < nl.n].max(initial=-1) + 1
    partners, nonlinear_pairs = nl.pairs.variables, np.count_nonzero(nl.pairs.rows < rows)
    boxes = np.count_nonzero(np.isfinite(nl.lower[partners]) & np.isfinite(nl.upper[partners]))
    entries = nl.jacobian_pattern.size
    lines = (
        (nl.n, nl.m, has_objective, (is_limited & ~is_equation).sum(), is_equation.sum()),
        (rows, not nl.linear_outputs[-1], partners.size - nonlinear_pairs, nonlinear_pairs, boxes, 0),
        (0, 0),
        (variables, variables, variables),
        (0, len(nl.functions), 0, 1),
        (0, 0, 0, 0, 0),
        (entries, nl.linear.pattern.size - entries),
        (0, 0),
        (nl.defined, 0, 0, 0, 0),
    )
    return "g3 1 1 0\n" + "".join("".join(f" {int(each)}" for each in line) + "\n" for line in lines)


def _nodes(nl: NlFile, span: slice) -> Iterator[str]:
    forest = nl.forest
    fields = (each[span].tolist() for each in (forest.codes, forest.arities, forest.values))
    for code, arity, value in zip(*fields, strict=True):
        if code == op.NUMBER:
            yield f"n{value}\n"
        elif code == op.VARIABLE:
            yield f"v{value:.0f}\n"
        elif code == op.CALL:
            yield f"f{value:.0f} {arity}\n"
        elif code == op.STRING:
            yield f"h{len(nl.strings[int(value)])}:{nl.strings[int(value)].decode()}\n"
        else:
            yield f"o{code}\n{arity}\n" if op.COUNTED[code] else f"o{code}\n"


def _entries(values: Vector) -> str:
    places = where(values != 0)
    return "".join(map("{} {}\n".format, places.tolist(), values[places].tolist()))


def _bounds(lower: float, upper: float) -> str:
    if lower == -math.inf:
        return "3\n" if upper == math.inf else f"1 {upper}\n"
    return (
        f"2 {lower}\n" if upper == math.inf else f"4 {lower}\n" if lower == upper else f"0 {lower} {upper}\n"
    )
