"""UDLOP: the penalty equations of H(x) ⊥ F(x), with the limits of H penalised (the thesis's Chapter 4)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_lop.methods.complementarity.scaled import ScaledConditions, as_iterates
from pyomo_lop.methods.lower_order.continuation import penalty_steps
from pyomo_lop.methods.lower_order.parameters import Parameters
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem

__all__ = ["Parameters", "iterates"]


def iterates(problem: Problem, options: Options) -> Iterator[Iterate]:
    scaled, start = ScaledConditions.opening(problem, options, general=True)
    conditions = scaled.conditions
    # No penalty stands for the bounds of an unpaired variable, so those stay.
    penalised = conditions.limits_unknown
    box = np.where(penalised, -np.inf, conditions.lower), np.where(penalised, np.inf, conditions.upper)
    yield from as_iterates(problem, penalty_steps(scaled, start, box, options))
