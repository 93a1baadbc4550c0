"""The binary .nl file that ASL is given in place of the user's.

ASL trusts a file's header and indices, and ends the process over much that is legal. So it only ever reads
this rendering of an NlFile: a header computed from the contents, one objective, free rows and variables, and
nothing that evaluation does not need.
"""

from __future__ import annotations

import struct
import sys

import numpy as np

from pyomo_lop.arrays import Indices
from pyomo_lop.nl import opcodes as op
from pyomo_lop.nl.file import NlFile
from pyomo_lop.nl.forest import Forest
from pyomo_lop.nl.indexing import offsets, where
from pyomo_lop.nl.parse.binary import at_every_byte

_KEYS = np.full(op.CODES, ord("o"), np.uint8)
_KEYS[[op.NUMBER, op.VARIABLE, op.CALL, op.STRING]] = list(b"nvfh")
_SIZES = np.where(op.COUNTED | op.among(op.NUMBER, op.CALL), 9, 5)


def render(nl: NlFile, rows: int) -> list[bytes | bytearray]:
    """The pieces of a file with the objective and the first `rows` rows."""
    n, defined, forest = nl.n, nl.defined, nl.forest
    if rows < nl.m:
        forest = forest.select(np.append(np.arange(defined + rows), defined + nl.m))
    pattern = nl.linear.pattern
    in_rows, in_objective = pattern.row_starts[rows], pattern.size - pattern.row_starts[nl.m]
    functions = nl.functions if forest.uses(op.CALL) else ()
    header = (
        f"b3 1 1 0\n {n} {rows} 1 0 0\n {rows} 1\n 0 0\n {n} {n} {n}\n"
        f" 0 {len(functions)} {1 if sys.byteorder == 'little' else 2} 0\n 0 0 0 0 0\n"
        f" {in_rows} {in_objective}\n 0 0\n {defined} 0 0 0 0\n"
    )
    column_ends = np.bincount(pattern.columns[:in_rows], minlength=n)[:-1].cumsum(dtype=np.int32)
    return [
        header.encode(),
        *(
            struct.pack("=c4i", b"F", index, function.takes_strings, function.arguments, len(function.name))
            + function.name
            for index, function in enumerate(functions)
        ),
        _trees(nl, forest, rows),
        b"b" + b"3" * n + (b"r" + b"3" * rows if rows else b""),
        struct.pack("=ci", b"k", n - 1) + column_ends.tobytes(),
        _linear_terms(nl, b"J", pattern.row_starts[: rows + 1]),
        _linear_terms(nl, b"G", pattern.row_starts[nl.m :]),
    ]


def _trees(nl: NlFile, forest: Forest, rows: int) -> bytearray:
    codes, arities, defined = forest.codes, forest.arities, nl.defined
    short_sums = where((codes == op.SUM) & (arities < 3))
    if short_sums.size:
        # ASL wants three terms in a sum. Two are a plus, and one needs no operator.
        codes = codes.copy()
        codes[short_sums] = op.PLUS
    sizes = _SIZES.take(codes)
    sizes[short_sums[arities[short_sums] == 1]] = 0
    strings = where(codes == op.STRING).tolist() if nl.strings else []
    for node in strings:
        sizes[node] += len(nl.strings[int(forest.values[node])])

    roots = forest.starts[:-1]
    opener_sizes = np.array((13, 5, 9)).repeat((defined, rows, 1))
    spans = sizes.copy()
    spans[roots] += opener_sizes
    places = spans.cumsum() - sizes
    data = bytearray(int(places[-1] + sizes[-1]))
    letters, integers, reals = (at_every_byte(data, code) for code in ("B", "=i", "=d"))

    # An omitted node shares its place with the next one, whose fields are assigned later and so remain.
    letters[places] = _KEYS.take(codes)
    numbers = codes == op.NUMBER
    integers[places + 1] = np.where(codes > op.NUMBER, forest.values, codes)
    reals[places[numbers] + 1] = forest.values[numbers]
    counted = where((sizes == 9) & ~numbers)
    integers[places[counted] + 5] = arities[counted] >> (codes[counted] == op.PIECEWISE)
    for node in strings:
        string = nl.strings[int(forest.values[node])]
        struct.pack_into(f"=i{len(string)}s", data, places[node] + 1, len(string), string)

    openers = places[roots] - opener_sizes
    letters[openers] = np.frombuffer(b"V" * defined + b"C" * rows + b"O", np.uint8)
    integers[openers[:defined] + 1] = np.arange(nl.n, nl.n + defined)
    integers[openers[defined:-1] + 1] = np.arange(rows)
    integers[openers[-1] + 5] = nl.maximise
    return data


def _linear_terms(nl: NlFile, key: bytes, starts: Indices) -> bytearray:
    """The segments of the outputs whose entries lie between these starts."""
    first, end = starts[0], starts[-1]
    if first == end:
        return bytearray()
    lengths = starts[1:] - starts[:-1]
    outputs = where(lengths > 0)
    lengths = lengths[outputs]
    openers = offsets(9 + 12 * lengths)
    data = bytearray(int(openers[-1]))
    letters, integers, reals = (at_every_byte(data, code) for code in ("B", "=i", "=d"))
    openers = openers[:-1]
    letters[openers], integers[openers + 1], integers[openers + 5] = ord(key), outputs, lengths
    places = np.arange(9, 9 * outputs.size + 1, 9).repeat(lengths) + np.arange(0, 12 * (end - first), 12)
    integers[places], reals[places + 4] = nl.linear.pattern.columns[first:end], nl.linear.values[first:end]
    return data
