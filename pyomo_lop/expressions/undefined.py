"""The error that says where a function is undefined."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from pyomo_lop.arrays import Vector
from pyomo_lop.errors import EvaluationError, listing
from pyomo_lop.expressions.file import NlFile

VALUE, GRADIENT, HESSIAN = range(3)
_SUBJECTS = ("{}", "the gradient of {}", "the Hessian of {}")


class Fault(NamedTuple):
    order: int
    """VALUE, GRADIENT or HESSIAN."""
    output: int | None
    """None if that cannot be told."""
    operation: str = ""

    def describe(self, nl: NlFile, x: Vector) -> str:
        subject = _SUBJECTS[self.order]
        if self.output is None:
            return subject.format("a constraint or the objective") + " is undefined or not finite"
        pattern = nl.linear.pattern
        entries = slice(*pattern.row_starts[self.output : self.output + 2])
        # Variables with no linear coefficient are certainly in the nonlinear part, so they go first.
        variables = pattern.columns[entries][(nl.linear.values[entries] != 0).argsort(kind="stable")]
        values = listing(
            (f"{nl.names.variable(j)} = {x[j]:.6g}" for j in map(int, variables)), variables.size
        )
        return (
            f"{subject.format(nl.output_name(self.output))} is undefined or not finite"
            + (f" in {self.operation}" if self.operation else "")
            + (f", at {values}" if values else "")
        )


class UndefinedError(EvaluationError):
    """Line searches meet many of these and read none, so the fault is located only when it is asked for."""

    def __init__(self, nl: NlFile, x: Vector, locate: Callable[[], Fault]) -> None:
        super().__init__()
        self._nl, self._x, self._locate = nl, x, locate

    @cached_property
    def fault(self) -> Fault:
        return self._locate()

    def __str__(self) -> str:
        return self.fault.describe(self._nl, self._x)

    def __repr__(self) -> str:
        return f"EvaluationError({str(self)!r})"

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return EvaluationError, (str(self),)
