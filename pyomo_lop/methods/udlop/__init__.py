"""UDLOP: the penalty equations of H(x) ⊥ F(x), with the limits of H penalised (the thesis's Chapter 4)."""

from __future__ import annotations

from collections.abc import Iterator

from pyomo_lop.methods.complementarity.scaled import as_iterates
from pyomo_lop.methods.lower_order.continuation import penalty_steps
from pyomo_lop.methods.lower_order.parameters import Parameters
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem

__all__ = ["Parameters", "iterates"]


def iterates(problem: Problem, options: Options) -> Iterator[Iterate]:
    return as_iterates(problem, penalty_steps(problem, options, penalises_limits=True))
