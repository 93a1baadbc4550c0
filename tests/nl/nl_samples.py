"""Small .nl files in either format, written record by record and independently of the package.

An expression is a number, "v3" for a variable, bytes for a string, or a tuple of an opcode and its operands.
("f0", ...) calls an external function.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass, field

import pytest

from pyomo_lop.expressions import opcodes as op
from pyomo_lop.nl import asl_library, make_problem, read_nl

needs_asl = pytest.mark.skipif(asl_library() is None, reason="PyNumero's library is not installed")
both_evaluators = pytest.mark.parametrize("evaluator", ["numpy", pytest.param("asl", marks=needs_asl)])


def records_of(expression):
    pending = [expression]
    while pending:
        node = pending.pop()
        if isinstance(node, tuple):
            code, *operands = node
            if isinstance(code, str):
                yield "f", int(code[1:]), len(operands)
            else:
                yield "o", code
                if op.COUNTED[code]:
                    yield "", len(operands) // (2 if code == op.PIECEWISE else 1)
            pending += reversed(operands)
        elif isinstance(node, str):
            yield "v", int(node[1:])
        else:
            yield ("h", node) if isinstance(node, bytes) else ("n", float(node))


@dataclass
class Sample:
    n: int
    objective: object = 0.0
    """None for no objective."""
    rows: list = field(default_factory=list)
    defined: list = field(default_factory=list)
    """Pairs of linear terms, by variable, and an expression."""
    linear: dict = field(default_factory=dict)
    """Coefficients by output and variable; the objective is the last output."""
    maximise: bool = False
    bounds: list | None = None
    row_bounds: list | None = None
    """Both as the file has them: a kind and its numbers."""
    start: dict = field(default_factory=dict)
    duals: dict = field(default_factory=dict)
    suffixes: list = field(default_factory=list)
    """Triples of kind, name and values by index."""
    functions: list = field(default_factory=list)
    """Triples of name, whether it takes strings, and the number of arguments."""

    def header(self, letter="g", arithmetic=0):
        m = len(self.rows)
        in_rows = sum(len(self.linear.get(row, ())) for row in range(m))
        return (
            f"{letter}3 1 1 0\t# a sample\n {self.n} {m} {int(self.objective is not None)} 0 0\n"
            f" {m} 1\n 0 0\n"
            f" {self.n} {self.n} {self.n}\n 0 {len(self.functions)} {arithmetic} 1\n 0 0 0 0 0\n"
            f" {in_rows} {len(self.linear.get(m, ()))}\n 0 0\n {len(self.defined)} 0 0 0 0\n"
        ).encode()

    def records(self):
        m = len(self.rows)
        for index, (name, strings, arguments) in enumerate(self.functions):
            yield "F", index, int(strings), arguments, name.encode()
        for kind, name, values in self.suffixes:
            yield "S", kind, len(values), name.encode()
            yield from (("", index, float(value) if kind & 4 else value) for index, value in values.items())
        for index, (terms, expression) in enumerate(self.defined):
            yield "V", self.n + index, len(terms), 0
            yield from _entries(terms)
            yield from records_of(expression)
        for index, expression in enumerate(self.rows):
            yield "C", index
            yield from records_of(expression)
        if self.objective is not None:
            yield "O", 0, int(self.maximise)
            yield from records_of(self.objective)
        for key, values in (("d", self.duals), ("x", self.start)):
            yield key, len(values)
            yield from _entries(values)
        for key, bounds, count in (("r", self.row_bounds, m), ("b", self.bounds, self.n)):
            yield (key,)
            for kind, *numbers in bounds or [(3,)] * count:
                yield str(kind), *(numbers if kind == 5 else map(float, numbers))
        for output, terms in sorted(self.linear.items()):
            yield ("J", output, len(terms)) if output < m else ("G", 0, len(terms))
            yield from _entries(terms)

    def text(self):
        lines = []
        for key, *fields in self.records():
            if key == "h":
                lines.append(b"h%d:%s" % (len(fields[0]), fields[0]))
            else:
                words = [entry if isinstance(entry, bytes) else repr(entry).encode() for entry in fields]
                lines.append(key.encode() + b" " * (key.isdigit() and bool(words)) + b" ".join(words))
        return self.header() + b"\n".join(lines) + b"\n"

    def binary(self, order="<"):
        pieces = [self.header("b", 1 if order == "<" else 2)]
        for key, *fields in self.records():
            pieces.append(key.encode())
            for entry in fields:
                if isinstance(entry, bytes):
                    pieces.append(struct.pack(order + "i", len(entry)) + entry)
                else:
                    pieces.append(struct.pack(order + ("d" if isinstance(entry, float) else "i"), entry))
        return b"".join(pieces)


def _entries(values):
    return (("", index, float(value)) for index, value in values.items())


def read(folder, content, name="sample.nl"):
    path = folder / name
    # Some file systems flush a file that is overwritten, which would slow the fuzz tests.
    path.unlink(missing_ok=True)
    path.write_bytes(content.text() if isinstance(content, Sample) else content)
    return read_nl(path)


def functions_of(folder, sample, evaluator):
    return make_problem(read(folder, sample), evaluator).functions


def everything():
    """A sample with every kind of segment except F."""
    return Sample(
        3,
        objective=(op.SUM, (op.POWER, "v3", 2), (op.EXP, "v1"), (op.PIECEWISE, -1, 0.5, 2, "v0"), 1.5),
        rows=[
            (op.TIMES, "v4", (op.LOG, "v2")),
            (op.IF, (op.LE, "v0", 1), (op.SIN, "v1"), (op.MIN, "v0", "v2", 3)),
            -2.5,
        ],
        defined=[({0: 2, 2: -1}, (op.TIMES, "v0", "v1")), ({}, (op.DIVIDE, "v3", "v2"))],
        linear={0: {0: 0, 1: 0, 2: 1}, 1: {0: 0, 1: 0, 2: 0}, 2: {0: 1e-3, 1: -7}, 3: {0: 1, 1: 0, 2: 0}},
        maximise=True,
        bounds=[(0, -1, 4), (2, 0), (1, 12345678.125)],
        row_bounds=[(4, 1), (1, 1e20), (5, 1, 2)],
        start={0: 0.25, 2: 2},
        duals={1: -3},
        suffixes=[(4, "scaling_factor", {1: 10}), (0, "priority", {2: 7}), (4, "ipopt_zL_in", {1: -0.5})],
    )
