"""A Result in terms of the model's components, and its loading."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import solution_loader
from pyomo.core.base import Suffix
from pyomo.core.staleflag import StaleFlagManager

from pyomo_lop.plugin.load.marginals import Marginals
from pyomo_lop.plugin.translate.components import Components
from pyomo_lop.plugin.translate.translation import Translation
from pyomo_lop.problem.model import Problem
from pyomo_lop.result import Result, Status

SUFFIXES = "dual", "rc", "ipopt_zL_out", "ipopt_zU_out"

# Older releases of Pyomo have the second name.
_Loader: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


class Solution(_Loader):
    """Holds nothing of the evaluator, so results stay light and valid after later solves."""

    def __init__(
        self, components: Components, translation: Translation, problem: Problem, result: Result
    ) -> None:
        self.result = result
        self.loaded = False
        self.model, self.objective = components.model, components.objective
        self.variables = translation.model_variables
        self.constraints, self._rows = translation.model_rows
        self._columns = columns = translation.model_columns
        self._bounded = np.isfinite(problem.lower[columns]), np.isfinite(problem.upper[columns])
        self._suffixes = components.suffixes
        self._grey_box_duals = translation.grey_boxes.duals(result.duals) if translation.grey_boxes else []
        self.extra_suffixes: dict[str, list[tuple[Any, float]]] = {}
        """The entries of those that a protocol adds to SUFFIXES."""
        self._marginals, self._is_only_a_check = Marginals(), False
        if translation.pairing.rows and not problem.has_objective:
            self._marginals = Marginals.of(translation, result, with_fixed="rc" in self._suffixes)
            if components.is_kernel:
                levels = [(each.constraint, level) for each, level in self._marginals.of_conditions]
                self._marginals = self._marginals._replace(
                    of_conditions=[each for each in levels if each[0] is not None]
                )
            self._is_only_a_check = result.status is Status.ITERATION_LIMIT and not result.iterations

    def values(self) -> Iterable[tuple[Any, float]]:
        return zip(self.variables, self.result.x[self._columns].tolist(), strict=True)

    def suffix(self, name: str) -> Iterable[tuple[Any, Any]]:
        """The entries of one of SUFFIXES. As with Ipopt, only a bound that exists has a multiplier."""
        result, columns = self.result, self._columns
        if name in self.extra_suffixes:
            return self.extra_suffixes[name]
        if name == "dual":
            duals = zip(self.constraints, result.duals[self._rows].tolist(), strict=True)
            return itertools.chain(duals, self._marginals.of_conditions, self._grey_box_duals)
        if name == "rc":
            costs = zip(self.variables, (result.z_lower + result.z_upper)[columns].tolist(), strict=True)
            return itertools.chain(costs, self._marginals.of_fixed_variables)
        side = int(name == "ipopt_zU_out")
        entries = zip(self.variables, (result.z_lower, result.z_upper)[side][columns].tolist(), strict=True)
        return itertools.compress(entries, self._bounded[side].tolist())

    def multipliers(self) -> tuple[dict[int, float], dict[int, float]]:
        """Those of rows and of bounds, by the id of their component."""
        duals, costs = ({id(each): number for each, number in self.suffix(name)} for name in ("dual", "rc"))
        return duals, costs

    def imported_suffixes(self) -> dict[str, list[Any]]:
        """The model's Suffix components that take values from us, outermost first."""
        declared = {name: self._suffixes.get(name, ()) for name in (*SUFFIXES, *self.extra_suffixes)}
        importing = {
            name: [each for each in found if each.direction & Suffix.IMPORT]
            for name, found in declared.items()
        }
        return {name: found for name, found in importing.items() if found}

    def get_number_of_solutions(self) -> int:
        return 1

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self.loaded = True
        if self._is_only_a_check:
            return
        StaleFlagManager.mark_all_as_stale()
        for variable, number in (
            self.values() if vars_to_load is None else self.get_vars(vars_to_load).items()
        ):
            variable.set_value(number, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        for name, suffixes in self.imported_suffixes().items():
            for suffix in suffixes:
                suffix.clear()
            suffixes[0].update(self.suffix(name))

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = ComponentMap(self.values())
        if vars_to_load is None:
            return values
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in vars_to_load)

    get_primals = get_vars
    """Its name in older releases of Pyomo."""

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = dict(self.suffix("dual"))
        return duals if cons_to_load is None else {each: duals[each] for each in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        costs = ComponentMap(self.suffix("rc"))
        return costs if vars_to_load is None else ComponentMap((each, costs[each]) for each in vars_to_load)
