"""The methods by name."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pyomo_lop.methods import cdlop, equations, fonco, iplop, iprm, l2ipm, udlop
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem

Iterates = Callable[[Problem, Options], Iterator[Iterate]]
"""Yields the start and then one iterate an iteration, until it is dropped or raises Halt.

The problem has at least one variable and none that is fixed. It may have rows with no finite bound.
"""


@dataclass(frozen=True)
class Method:
    iterates: Iterates
    parameters: type
    """The dataclass of the method's own options."""
    tol: float = Options.tol


METHODS = {
    "iplop": Method(iplop.iterates, iplop.Parameters),
    "l2ipm": Method(l2ipm.iterates, l2ipm.Parameters),
    "iprm": Method(iprm.iterates, iprm.Parameters),
    "fonco": Method(fonco.iterates, fonco.Parameters, tol=1e-4),
    "cdlop": Method(cdlop.iterates, cdlop.Parameters),
    "udlop": Method(udlop.iterates, udlop.Parameters),
    "newton": Method(equations.iterates, equations.Parameters),
}
