"""What a model's suffixes tell the solver: scale factors, and the multipliers of a warm start."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base import Suffix
from pyomo.core.kernel.base import ICategorizedObjectContainer

from pyomo_lop.arrays import Vector
from pyomo_lop.errors import InputError
from pyomo_lop.plugin.translate.components import Components, name_of
from pyomo_lop.plugin.translate.translation import Translation
from pyomo_lop.plugin.translate.variables import container_of
from pyomo_lop.problem.model import Problem, ScaleFactors


def with_scaling(problem: Problem, components: Components, translation: Translation) -> Problem:
    suffixes = [
        each for each in components.suffixes.get("scaling_factor", ()) if each.direction & Suffix.EXPORT
    ]
    of_boxes = translation.grey_boxes.scale_factors() if translation.grey_boxes else {}
    if not (suffixes or of_boxes):
        return problem
    constraints, rows = translation.model_rows
    factors = entries_of(suffixes, [components.objective, *constraints, *translation.model_variables])
    if not (factors or of_boxes):
        return problem
    row_factors = np.ones(problem.m)
    row_factors[rows] = _lookup(factors, constraints, 1.0)
    row_factors[list(of_boxes)] = list(of_boxes.values())
    objective = _lookup(factors, [components.objective], 1.0)
    variables = _lookup(factors, translation.variables, 1.0)
    # AMPL reads a factor of zero as none, and a factor's sign changes no solution.
    objective, row_factors, variables = (
        np.where(each == 0, 1.0, np.abs(each)) for each in (objective, row_factors, variables)
    )
    return replace(problem, user_scaling=ScaleFactors(float(objective[0]), row_factors, variables))


def declared_multipliers(components: Components) -> tuple[dict[int, float], dict[int, float]]:
    """Those of rows and of bounds. The latter come from the `_in` suffixes, or else from the `_out` ones."""
    declared = components.suffixes
    lower, upper = (
        entries_of(declared.get(f"{side}_in", ())) or entries_of(declared.get(f"{side}_out", ()))
        for side in ("ipopt_zL", "ipopt_zU")
    )
    both = lower | {key: number + lower.get(key, 0.0) for key, number in upper.items()}
    return entries_of(declared.get("dual", ())), both


def with_multipliers(
    problem: Problem, translation: Translation, duals: dict[int, float], bound_duals: dict[int, float]
) -> Problem:
    """Multipliers are given by the id of their constraint or variable, and with the user's signs."""
    sign = -1.0 if problem.maximise else 1.0
    if duals:
        constraints, rows = translation.model_rows
        start_duals = np.zeros(problem.m)
        start_duals[rows] = sign * _lookup(duals, constraints, 0.0)
        problem = replace(problem, start_duals=start_duals)
    if bound_duals:
        problem = replace(problem, start_bound_duals=sign * _lookup(bound_duals, translation.variables, 0.0))
    return problem


def entries_of(suffixes: Sequence[Any], wanted: Sequence[Any] | None = None) -> dict[int, float]:
    """Values by the id of a component. An outer suffix overrides an inner one, an index its container.

    Components that are not `wanted` may be left out.
    """
    entries: dict[int, float] = {}
    for suffix in reversed(suffixes):
        own: dict[int, float] = {}
        for component, given in _items(suffix, wanted):
            if component is None or given is None or isinstance(given, dict):  # a grey box's duals
                continue
            number = _finite_number(suffix, component, given)
            if _is_container(component):
                entries.update(dict.fromkeys(map(id, _members(component)), number))
            else:
                own[id(component)] = number
        entries.update(own)
    return entries


def _is_container(component: Any) -> bool:
    return (
        component.is_indexed()
        if hasattr(component, "is_indexed")
        else isinstance(component, ICategorizedObjectContainer)
    )


def _members(container: Any) -> Iterable[Any]:
    return container.values() if hasattr(container, "is_indexed") else container.components()


def _items(suffix: Any, wanted: Sequence[Any] | None) -> Iterable[tuple[Any, Any]]:
    """A suffix for a whole flowsheet is not read through for the sake of one unit."""
    if wanted is None or len(suffix) <= 4 * len(wanted):
        return suffix.items()
    members = [each for each in wanted if each is not None]
    containers = {id(each): each for each in map(container_of, members)}
    return [(each, suffix.get(each)) for each in (*containers.values(), *members)]


def _finite_number(suffix: Any, component: Any, given: Any) -> float:
    try:
        number = float(given() if callable(given) else given)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name_of(suffix)}[{name_of(component)}] must be a finite number, not {given!r}.")
    return number


def _lookup(entries: dict[int, float], components: Sequence[Any], default: float) -> Vector:
    return np.array([entries.get(id(component), default) for component in components], float)
