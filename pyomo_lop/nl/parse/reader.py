"""Reading and checking a whole .nl file."""

from __future__ import annotations

import itertools
import os

import numpy as np

from pyomo_lop.errors import InputError, listing, printable, warn_of_relaxing
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.nl.names import names_beside
from pyomo_lop.nl.parse.binary import read_binary
from pyomo_lop.nl.parse.expressions import read_expressions
from pyomo_lop.nl.parse.header import Header, plain, read_header
from pyomo_lop.nl.parse.segments import Segments
from pyomo_lop.nl.parse.sparsity import read_sparsity
from pyomo_lop.nl.parse.tables import read_bounds, read_functions, read_start, read_suffixes
from pyomo_lop.nl.parse.text import read_text
from pyomo_lop.problem.model import UNSET, Names


def read_nl(
    path: str | os.PathLike[str], names: Names | None = None, objno: int | None = None, relax: bool = False
) -> NlFile:
    """Parse and check a text or binary .nl file, or raise InputError with the place and the cause.

    Without `names`, those in stub.row and stub.col are used if the files exist. `objno` counts the objectives
    from 1, with 0 for none; by default the first is used. With `relax`, integer variables are no error.
    """
    path = os.fspath(path)
    shown = printable(path)
    try:
        with open(path, "rb", buffering=0) as stream:
            data = plain(stream.read())
    except OSError as error:
        raise InputError(f"Cannot read {shown}: {error.strerror}.") from None
    header = read_header(data, shown)
    if objno is not None:
        header = _with_objective(header, objno, shown)
    n, m = header.n, header.m
    names = names or names_beside(path, n, m, header.logical_rows + header.objectives)
    _refuse_discrete(header, names, shown, relax)

    records = (read_binary if header.binary else read_text)(data, header, shown)
    del data
    segments = Segments(records, header, shown, names)
    suffixes = read_suffixes(segments)
    functions = read_functions(segments)
    forest, maximise, strings = read_expressions(segments)
    lower, upper, pairs = read_bounds(segments)
    linear, linear_outputs, forest = read_sparsity(segments, forest)
    start = read_start(segments, "x", n, names.variable)
    return NlFile(
        path=shown,
        names=names,
        options=header.options,
        bound_tolerance=header.bound_tolerance,
        forest=forest,
        linear=linear,
        linear_outputs=linear_outputs,
        maximise=maximise,
        start=np.full(n, UNSET) if start is None else start,
        lower=lower[:n],
        upper=upper[:n],
        row_lower=lower[n:],
        row_upper=upper[n:],
        pairs=pairs,
        duals=read_start(segments, "d", m, lambda row: f"the dual of {names.row(row)}"),
        suffixes=suffixes,
        functions=functions,
        strings=strings,
    )


def _with_objective(header: Header, objno: int, path: str) -> Header:
    if objno > header.objectives:
        raise InputError(f"Option objno is {objno}, but {path} has {header.objectives} objective(s).")
    return header._replace(objective=objno - 1 if objno else None)


def _refuse_discrete(header: Header, names: Names, path: str, relax: bool) -> None:
    if count := header.logical_rows:
        shown = listing((_logical_name(names, header.m, k) for k in range(count)), count)
        raise InputError(
            f"{path}, line 2: logical constraints are not supported: {shown}. "
            "Reformulate them, or use a constraint-programming or mixed-integer solver."
        )
    if count := sum(map(len, header.integers)):
        shown = listing(map(names.variable, itertools.chain(*header.integers)), count)
        if not relax:
            raise InputError(
                f"{path}, line 7: integer variables are not supported: {shown}. "
                "Fix them, relax them to continuous variables, or use a mixed-integer solver."
            )
        warn_of_relaxing(shown)


def _logical_name(names: Names, m: int, index: int) -> str:
    name = names.row(m + index)
    return f"_slogcon[{index + 1}]" if name == Names().row(m + index) else name
