"""The error that says where a function is undefined."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from pyomo_lop.errors import EvaluationError
from pyomo_lop.nl.file import NlFile

VALUE, GRADIENT, HESSIAN = range(3)
_SUBJECTS = ("{}", "the gradient of {}", "the Hessian of {}")


@dataclass(frozen=True)
class Fault:
    order: int
    """VALUE, GRADIENT or HESSIAN."""
    output: int | None
    """None if that cannot be told."""
    operation: str = ""

    def describe(self, nl: NlFile) -> str:
        name = "a constraint or the objective" if self.output is None else nl.output_name(self.output)
        cause = f" in {self.operation}" if self.operation else ""
        return f"{_SUBJECTS[self.order].format(name)} is undefined or not finite{cause}"


class UndefinedError(EvaluationError):
    """Line searches meet many of these and read none, so the fault is located only when it is asked for."""

    def __init__(self, nl: NlFile, locate: Callable[[], Fault]) -> None:
        super().__init__()
        self._nl, self._locate = nl, locate

    @cached_property
    def fault(self) -> Fault:
        return self._locate()

    def __str__(self) -> str:
        return self.fault.describe(self._nl)

    def __repr__(self) -> str:
        return f"EvaluationError({str(self)!r})"

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return EvaluationError, (str(self),)
