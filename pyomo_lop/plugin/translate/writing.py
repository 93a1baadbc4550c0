"""From Pyomo expressions to an NlFile, through Pyomo's writer and a temporary file."""

from __future__ import annotations

import io
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, TextIO

from pyomo.core.base import Objective, Suffix, Var
from pyomo.core.expr import Expr_if, inequality
from pyomo.repn.plugins.nl_writer import NLWriter, NLWriterInfo

from pyomo_lop import nl
from pyomo_lop.arrays import Indices, Vector
from pyomo_lop.errors import printable
from pyomo_lop.expressions import opcodes
from pyomo_lop.plugin.translate.rows import ExtraVariables, Row
from pyomo_lop.problem.model import Names

PYTHON_CALLBACKS = "pyomo_ampl.so"
"""The library that the writer names for them, which does not exist."""
_WRITER = NLWriter()
# Presolve loses duals and knows nothing of pairs, scaling is the core's, and a violated constant row is a
# status, not an exception.
_SETTINGS = _WRITER.config.value() | {
    "linear_presolve": False,
    "scale_model": False,
    "skip_trivial_constraints": False,
}


@dataclass(frozen=True)
class ModelView:
    """What the writer sees in place of a model, so that the user's model is never edited."""

    objective: Any
    rows: list[Any]
    suffixes: Sequence[Any] = ()
    name = "iplop"

    def block_data_objects(self, **selection: Any) -> list[Any]:
        return [self]

    def collect_ctypes(self, **selection: Any) -> set[Any]:
        return {Suffix}

    def component_objects(self, ctype: Any, **selection: Any) -> Sequence[Any]:
        return self.suffixes

    def component_data_objects(self, ctype: Any, **selection: Any) -> list[Any]:
        if ctype is Objective:
            return [] if self.objective is None else [self.objective]
        return self.rows


@dataclass(frozen=True, eq=False)
class Written:
    file: nl.NlFile
    variables: list[Any]
    rows: list[Any]
    libraries: list[str]


def write(view: ModelView, required: list[Any], extras: list[ExtraVariables]) -> Written:
    """`required` variables get a column even if no row holds them."""
    descriptor, path = tempfile.mkstemp(".nl", "iplop")
    try:
        info = write_to(descriptor, view, required)
        file = nl.read_nl(path, names_of(info.variables, info.constraints, extras))
    finally:
        os.unlink(path)
    return Written(file, info.variables, info.constraints, info.external_function_libraries)


def write_to(file: int | str, view: ModelView, required: list[Any]) -> NLWriterInfo:
    with open(file, "w", encoding="utf-8", newline="") as stream:
        return _run_writer(view, stream, required)


def _run_writer(view: ModelView, stream: TextIO, required: list[Any]) -> NLWriterInfo:
    # The writer would copy a ConfigDict, which takes a third as long as writing a small model.
    settings = SimpleNamespace(**_SETTINGS | {"export_nonlinear_variables": required})
    return _WRITER.write(view, stream, config=lambda overrides: settings)


def _introduce_comparisons() -> None:
    """Pyomo's writer classifies each kind of node once a process, by the first that it meets.

    If the first condition of an Expr_if holds only parameters, it fails, and from then on takes every
    condition for a constant. So it is shown conditions on a variable first.
    """
    x = Var()
    x.construct()
    body = sum(Expr_if(condition, x, 0) for condition in (x <= 0, x == 0, inequality(0, x, 1)))
    _run_writer(ModelView(None, [Row(x, body)]), io.StringIO(), [])


_introduce_comparisons()


def names_of(variables: list[Any], rows: list[Any], extras: list[ExtraVariables]) -> Names:
    def variable(index: int) -> str:
        column = variables[index]
        owner = next((each for each in extras if each.owns(column)), None)
        return printable(owner.name(column) if owner else column.name)

    return Names(variable, lambda index: printable(rows[index].name))


def with_constants(file: nl.NlFile, rows: Indices, constants: Vector) -> nl.NlFile:
    """The file with these constants added to these rows, which are in increasing order."""
    trees, constants = file.defined + rows[constants != 0], constants[constants != 0]
    return replace(file, forest=file.forest.combined(opcodes.PLUS, constants, trees)) if trees.size else file
