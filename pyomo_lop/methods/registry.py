"""The methods by name. Each is imported when it is first used."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from pyomo_lop.deferred import DeferredModule
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem

Iterates = Callable[[Problem, Options], Iterator[Iterate]]
"""Yields the start and then one iterate an iteration, until it is dropped or raises Halt.

The problem has at least one variable and none that is fixed. It may have rows with no finite bound.
"""


class Method(NamedTuple):
    package: DeferredModule
    iterates: Iterates
    tol: float

    @property
    def parameters(self) -> type:
        """The dataclass of the method's own options."""
        return self.package.Parameters


def _method(folder: str, tol: float = Options.tol) -> Method:
    package = DeferredModule(f"pyomo_lop.methods.{folder}")
    return Method(package, lambda problem, options: package.iterates(problem, options), tol)


METHODS = {
    "iplop": _method("iplop"),
    "l2ipm": _method("l2ipm"),
    "iprm": _method("iprm"),
    "fonco": _method("fonco", tol=1e-4),
    "cdlop": _method("cdlop"),
    "udlop": _method("udlop"),
    "newton": _method("equations"),
}
