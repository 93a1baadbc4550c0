"""sIPOPT's protocol, under the name `ipopt_sens`.

Parameters are variables that equations marked `sens_init_constr` hold at their values. Step k moves those
marked `sens_state_k` to `sens_state_value_k`, and `sens_sol_state_k` gets the solution there, to first order.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_lop.deferred import sparse
from pyomo_lop.errors import InputError, SensitivityError, warn
from pyomo_lop.methods.options import parse_options
from pyomo_lop.options.declared import is_on
from pyomo_lop.plugin.load.solution import Solution
from pyomo_lop.plugin.sensitivity.solved import Solved
from pyomo_lop.plugin.solvers.fresh import prepare, solve_prepared
from pyomo_lop.plugin.solvers.log import Write
from pyomo_lop.plugin.translate.components import Components, name_of
from pyomo_lop.plugin.translate.suffixes import entries_of
from pyomo_lop.plugin.translate.translation import Translation
from pyomo_lop.sensitivities.linearisation import Shifts


def solve_with_steps(
    components: Components, given: dict[str, Any], own: dict[str, Any], write: Write | None
) -> Solution:
    """`own` has the options that only sIPOPT knows."""
    steps = str(own.get("n_sens_steps", 1))
    if not steps.isdigit():
        raise InputError(f"Option n_sens_steps must be a whole number, not {steps!r}.")
    for name in "compute_red_hessian", "sens_boundcheck":
        if is_on(name, own.get(name, "no")):
            warn("iplop ignores the option %s. See pyomo_lop.sensitivity.", name)
    translation, problem, options = prepare(components, parse_options(given), given, parameters=())
    solution, point = solve_prepared(components, translation, problem, options, write)
    if is_on("run_sens", own.get("run_sens", "no")) and int(steps):
        for step in range(1, int(steps) + 1):
            solution.extra_suffixes |= {f"sens_sol_state_{step}{side}": [] for side in ("", "_z_L", "_z_U")}
        try:
            _predict(
                solution,
                components,
                translation,
                Solved(translation, problem, solution.result, point, options),
                int(steps),
            )
        except SensitivityError as error:
            warn("sens_sol_state_1 is left empty. %s", error)
    return solution


def _shifts(components: Components, translation: Translation, solved: Solved, steps: int) -> Shifts:
    """Each step is one parameter, which shifts the marked equations by what their variables move."""
    marks = entries_of(components.suffixes.get("sens_init_constr", ()))
    rows = np.array(
        [row for each, row in zip(*translation.model_rows, strict=True) if marks.get(id(each))], np.intp
    )
    if not (rows.size and solved.problem.equalities[rows].all()):
        raise InputError(
            "run_sens needs the suffix sens_init_constr on the equations that fix the parameters."
        )
    moves = np.zeros((solved.x.size, steps))
    for step in range(steps):
        states, targets = (
            entries_of(components.suffixes.get(f"{name}_{step + 1}", ()))
            for name in ("sens_state", "sens_state_value")
        )
        for column, variable in enumerate(translation.variables):
            if states.get(id(variable)):
                if id(variable) not in targets:
                    raise InputError(f"sens_state_value_{step + 1} has no value for {name_of(variable)}.")
                moves[column, step] = targets[id(variable)] - solved.x[column]
    slopes = solved.problem.functions.derivatives(solved.x)[1].csr[rows] @ moves
    return Shifts(solved.x.size + rows, np.ones(rows.size, bool), sparse.csr_array(slopes))


def _predict(
    solution: Solution, components: Components, translation: Translation, solved: Solved, steps: int
) -> None:
    linearisation = solved.linearised(_shifts(components, translation, solved, steps))
    n, result, columns = solved.x.size, solution.result, translation.model_columns
    (constraints, rows), variables = translation.model_rows, translation.model_variables
    is_lower = linearisation.activity.is_lower[columns]
    for step in range(steps):
        change = linearisation.column(1.0 * (np.arange(steps) == step))
        identity = sparse.eye_array(change.size, format="csr")
        for doubted, _, reason in linearisation.doubts(identity, np.array([step])):
            change[doubted] = np.nan
            if doubted[columns].any():
                warn("sens_sol_state_%d leaves out what has no derivative: %s.", step + 1, reason)
        # sIPOPT gives Ipopt's own multipliers: those of a minimisation, with ∇f + Jᵀλ − z_L + z_U = 0.
        multipliers = change[2 * n + rows] - solved.sign * result.duals[rows]
        z = solved.sign * (result.z_lower + result.z_upper)[columns] - change[n + columns]
        predicted = {
            "": (variables + constraints, np.append(result.x[columns] + change[columns], multipliers)),
            "_z_L": (variables, np.where(is_lower, z, 0.0)),
            "_z_U": (variables, np.where(is_lower, 0.0, -z)),
        }
        for side, (members, numbers) in predicted.items():
            pairs = zip(members, numbers.tolist(), strict=True)
            solution.extra_suffixes[f"sens_sol_state_{step + 1}{side}"] = [
                each for each in pairs if np.isfinite(each[1])
            ]
