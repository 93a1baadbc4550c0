"""An MPEC with its pairs written as products, which are then limited or penalised.

Each paired row becomes F − s⁺ + s⁻ = 0, with s ≥ 0 and the products (x − l)·s⁺ and (u − x)·s⁻. The slacks
follow the original variables and the products the original rows. Slacks and products are scaled like their
pairs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lop.problem.augmented import AugmentedFunctions, LastRowsInObjective, Products, Slacks
from pyomo_lop.problem.model import Names, Problem, ScaleFactors
from pyomo_lop.problem.mpec import branch_problem
from pyomo_lop.problem.units import Units


class Relaxation:
    def __init__(self, mpec: Problem, units: Units) -> None:
        self._mpec, self._units = mpec, units
        low, high = mpec.lower[mpec.pairs.variables], mpec.upper[mpec.pairs.variables]
        limits = np.column_stack([low, high])
        pair, is_upper = np.nonzero(np.isfinite(limits) & (low < high)[:, None])
        variables, self._rows = mpec.pairs.variables[pair], mpec.pairs.rows[pair]
        signs, zeros = np.where(is_upper, -1.0, 1.0), np.zeros(pair.size)
        factors = units.factors(mpec)
        self._objective_factor, row_factors = factors.objective, factors.rows[self._rows]
        slacks = Slacks(self._rows, -signs / row_factors, zeros)
        products = Products(variables, limits[pair, is_upper], signs * factors.variables[variables])
        equations = branch_problem(mpec, np.zeros(len(mpec.pairs), int))
        self._problem = replace(
            equations,
            functions=AugmentedFunctions(mpec.functions, 1.0, slacks, products),
            start=np.concatenate([mpec.start, zeros + 1]),
            lower=np.concatenate([mpec.lower, zeros]),
            upper=np.concatenate([mpec.upper, zeros + np.inf]),
            row_lower=np.concatenate([equations.row_lower, zeros - np.inf]),
            row_upper=np.concatenate([equations.row_upper, zeros]),
            linear_rows=np.concatenate([mpec.linear_rows, np.zeros(pair.size, bool)]),
            start_duals=None,
            start_bound_duals=None,
            user_scaling=None,
            names=Names(self._variable_name, self._row_name),
        )

    def limited(self, t: float) -> tuple[Problem, Units]:
        """With each product at most t."""
        row_upper = self._problem.row_upper.copy()
        row_upper[self._mpec.m :] = t
        return replace(self._problem, row_upper=row_upper), self._extended_units(self._rows.size)

    def penalised(self, weight: float) -> tuple[Problem, Units]:
        """With the sum of the products, times the weight, added to the objective."""
        problem, m, units = self._problem, self._mpec.m, self._extended_units(0)
        weight /= self._objective_factor
        penalised = replace(
            problem,
            functions=LastRowsInObjective(problem.functions, np.full(self._rows.size, weight)),
            row_lower=problem.row_lower[:m],
            row_upper=problem.row_upper[:m],
            linear_rows=problem.linear_rows[:m],
            has_objective=True,
        )
        return penalised, units

    def _extended_units(self, products: int) -> Units:
        """Estimating them anew from a warm start would take its zeros and its barrier terms for sizes."""
        units, declared = self._units, self._units.declared
        slacks, rows = np.ones(self._rows.size), np.ones(products)
        return replace(
            units,
            variables=np.append(units.variables, slacks),
            horizons=np.append(units.horizons, slacks),
            rows=np.append(units.rows, rows),
            jacobian=None,
            declared=ScaleFactors(
                declared.objective, np.append(declared.rows, rows), np.append(declared.variables, slacks)
            ),
        )

    def _variable_name(self, j: int) -> str:
        names, n = self._mpec.names, self._mpec.n
        return names.variable(j) if j < n else f"|{names.row(int(self._rows[j - n]))}|"

    def _row_name(self, i: int) -> str:
        names, m = self._mpec.names, self._mpec.m
        return names.row(i) if i < m else f"the complementarity of {names.row(int(self._rows[i - m]))}"
