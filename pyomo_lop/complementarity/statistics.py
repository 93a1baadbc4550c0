"""The start of a complementarity problem, described for someone who checks a calibration."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_lop.arrays import Mask, scatter_add
from pyomo_lop.complementarity.auxiliary import with_auxiliaries_set
from pyomo_lop.complementarity.residuals import absolute_residuals
from pyomo_lop.complementarity.square import conditions_and_unknowns
from pyomo_lop.errors import EvaluationError, listing
from pyomo_lop.problem.model import Problem


def start_statistics(problem: Problem) -> str:
    names, system = problem.names, conditions_and_unknowns(problem)
    x = with_auxiliaries_set(problem, problem.clip(problem.start))
    try:
        jacobian = problem.functions.derivatives(x)[1]
    except EvaluationError:
        fault = problem.trees and problem.trees.describe_undefined(x)
        return f"At the start, {fault or 'a function is undefined'}"
    pattern, conditions, errors = jacobian.pattern, system.equations.copy(), absolute_residuals(problem, x)
    conditions[system.pairs.rows] = True
    sizes = np.abs(jacobian.values) * (conditions[pattern.rows] & system.unknowns[pattern.columns])
    lines = {"Largest residual": f"{errors.max():.2e} in {names.row(int(errors.argmax()))}"}
    if sizes.any():
        entry = sizes.argmax()
        row, variable = names.row(int(pattern.rows[entry])), names.variable(int(pattern.columns[entry]))
        lines["Largest Jacobian entry"] = f"{jacobian.values[entry]:.2e} in {row}, by {variable}"
    lines["Zero rows"] = _listed(names.row, conditions & (scatter_add(pattern.rows, sizes, problem.m) == 0))
    lines["Zero columns"] = _listed(
        names.variable, system.unknowns & (scatter_add(pattern.columns, sizes, problem.n) == 0)
    )
    return "\n".join(["At the start:", *(f"  {name:<23} {text}" for name, text in lines.items())])


def _listed(name: Callable[[int], str], chosen: Mask) -> str:
    return listing(map(name, np.flatnonzero(chosen).tolist()), int(chosen.sum())) or "none"
