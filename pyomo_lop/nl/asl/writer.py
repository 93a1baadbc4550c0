"""The binary .nl file that ASL is given in place of the user's.

ASL trusts a file's header and indices, and ends the process over much that is legal. So it only ever reads
this rendering of an NlFile: a header computed from the contents, one objective, free rows and variables, and
nothing that evaluation does not need.
"""

from __future__ import annotations

import struct
import sys

import numpy as np

from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.forest import Forest
from pyomo_lop.expressions.indexing import at_every_byte, look_up, where

_KEYS = np.full(256, ord("o"), np.uint8)
_KEYS[[op.NUMBER, op.VARIABLE]] = list(b"nv")
_ENTRY = np.dtype([("column", "=i4"), ("value", float)])
_SIZES = np.where(op.among(op.NUMBER, op.SUM), 9, 5).astype(np.uint8)


def render(nl: NlFile, rows: int) -> list[bytes | bytearray]:
    """The pieces of a file with the objective and the first `rows` rows, for an NlFile that suits ASL."""
    n, pattern = nl.n, nl.linear.pattern
    forest = nl.forest if rows == nl.m else nl.forest.select(np.append(np.arange(rows), nl.m))
    in_rows, in_objective = pattern.row_starts[rows], pattern.size - pattern.row_starts[nl.m]
    header = (
        f"b3 1 1 0\n {n} {rows} 1 0 0\n {rows} 1\n 0 0\n {n} {n} {n}\n"
        f" 0 0 {1 if sys.byteorder == 'little' else 2} 0\n 0 0 0 0 0\n"
        f" {in_rows} {in_objective}\n 0 0\n 0 0 0 0 0\n"
    )
    column_ends = np.bincount(pattern.columns[:in_rows], minlength=n)[:-1].cumsum(dtype=np.int32)
    return [
        header.encode(),
        _trees(forest, rows, nl.maximise),
        b"b" + b"3" * n + (b"r" + b"3" * rows if rows else b""),
        struct.pack("=ci", b"k", n - 1) + column_ends.tobytes(),
        _linear_terms(nl, rows),
    ]


def _trees(forest: Forest, rows: int, maximise: bool) -> bytearray:
    codes, arities, values, roots = forest.codes, forest.arities, forest.values, forest.starts[:-1]
    sizes, fields = look_up(_SIZES, codes), codes.astype(np.int32)
    fields[forest.variable_nodes] = forest.variables
    sums = where(codes == op.SUM)
    # ASL wants three terms in a sum. Two are a plus, and one needs no operator.
    short, sums = sums[arities[sums] < 3], sums[arities[sums] >= 3]
    fields[short], sizes[short] = op.PLUS, 5 * (arities[short] - 1)
    if forest.uses(op.DIVIDE):
        # ASL loses the gradient of some sums over a constant, such as (2x + y)/2, but not of products.
        quotients = where(codes == op.DIVIDE)
        divisors = forest.operands[forest.first_operands[quotients] + 1]
        constant = (codes[divisors] == op.NUMBER) & (np.abs(values[divisors]) > 1e-300)
        values, divisors = values.copy(), divisors[constant]
        fields[quotients[constant]], values[divisors] = op.TIMES, 1 / values[divisors]

    spans = sizes.copy()
    spans[roots] += 5
    spans[roots[-1]] += 4
    places = spans.cumsum(dtype=np.intp) - sizes
    data = bytearray(int(places[-1] + sizes[-1]))
    letters, integers, reals = (at_every_byte(data, code) for code in ("B", "=i", "=d"))
    # An omitted node shares its place with the next one, which is assigned later and so remains.
    letters[places], integers[places + 1] = look_up(_KEYS, codes), fields
    numbers = where(codes == op.NUMBER)
    reals[places[numbers] + 1] = values[numbers]
    integers[places[sums] + 5] = arities[sums]

    openers = places[roots[:-1]] - 5
    letters[openers], integers[openers + 1] = ord("C"), np.arange(rows)
    struct.pack_into("=cii", data, places[roots[-1]] - 9, b"O", 0, maximise)
    return data


def _linear_terms(nl: NlFile, rows: int) -> bytes:
    """The segments of the first `rows` rows and of the objective."""
    entries = np.empty(nl.linear.pattern.size, _ENTRY)
    entries["column"], entries["value"] = nl.linear.pattern.columns, nl.linear.values
    data, starts, size = entries.tobytes(), nl.linear.pattern.row_starts.tolist(), _ENTRY.itemsize
    segments = [(b"J", i, starts[i], starts[i + 1]) for i in range(rows)] + [
        (b"G", 0, starts[-2], starts[-1])
    ]
    return b"".join(
        struct.pack("=cii", key, output, end - first) + data[size * first : size * end]
        for key, output, first, end in segments
        if end > first
    )
