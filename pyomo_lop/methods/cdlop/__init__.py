"""CDLOP: the penalty equations, solved within the bounds of the variables (the thesis's Chapter 3)."""

from __future__ import annotations

from collections.abc import Iterator

from pyomo_lop.methods.complementarity.frame import Frame, as_iterates
from pyomo_lop.methods.lower_order.continuation import penalty_steps
from pyomo_lop.methods.lower_order.parameters import Parameters
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem

__all__ = ["Parameters", "iterates"]


def iterates(problem: Problem, options: Options) -> Iterator[Iterate]:
    frame, start = Frame.opening(problem, options, general=False)
    box = frame.conditions.lower, frame.conditions.upper
    yield from as_iterates(problem, penalty_steps(frame, start, box, options))
