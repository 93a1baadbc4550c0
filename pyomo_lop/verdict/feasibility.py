"""How far each row is from holding, with no unit.

A row is a sum of terms, about |Jᵢⱼ·xⱼ| each. Its error is its violation, less the rounding of those terms,
over the largest of them. The scale has a ceiling and no floor:

Terms that grow. Diverging variables would make any violation look small. So large terms are credited only in
part, and never for more than `constr_viol_tol`, in the user's unit or in the row's own.

Terms that vanish. Where a row should be zero and its solution is x = 0, the violation is all of its terms
however near the point is. Such a row holds once a variable that can account for the violation is zero, to
within `tol` of its unit.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_lop.arrays import EPSILON, Mask, SparseMatrix, Vector, highest, irregular, largest
from pyomo_lop.errors import EvaluationError
from pyomo_lop.problem.model import Problem
from pyomo_lop.problem.units import Units
from pyomo_lop.verdict.scales import HIDDEN_ROUNDING, ROUNDING, TINY, credited

# Large terms never excuse a violation that is visible in the row's own unit.
_LARGEST_SHARE_OF_UNIT = 1e-4
# A point that misses a row by more than this share of its unit is not worth a closer look.
_FAR = 1e-3
# A variable within this multiple of its start has not gone far.
_NEARBY = 10.0
# This share of x away from a fourfold root, all but a millionth of the slopes' terms still cancels.
_PROBE, _MOST_CANCELLED = 1e-2, 1e6


class Feasibility:
    @np.errstate(over="ignore")
    def __init__(self, problem: Problem, units: Units, tol: float, constr_viol_tol: float) -> None:
        self._problem, self._units, self._tol = problem, units, tol
        self._own_rows = 1 / units.declared.rows
        self._largest_scale = constr_viol_tol / tol
        self._largest_scales = np.minimum(_LARGEST_SHARE_OF_UNIT / tol * units.rows, self._largest_scale)
        self._far = _FAR * np.maximum(units.rows, self._own_rows)

    def sizes(self, x: Vector, rows: Vector) -> Vector:
        """The largest term of each row, or its value."""
        if not (jacobian := self._jacobian(x)):
            return np.maximum(np.abs(rows), self._units.rows)
        pattern = jacobian.pattern
        return np.maximum(pattern.row_maxima(jacobian.values * x[pattern.columns]), np.abs(rows))

    def errors(self, x: Vector, sizes: Vector, distances: Vector, is_from_zero: Mask | bool) -> Vector:
        """The errors of rows that are this far from where they should be."""
        scales = (
            np.minimum(credited(np.maximum(sizes, distances), self._own_rows), self._largest_scales) + TINY
        )
        errors = np.maximum(distances - ROUNDING * sizes, 0.0) / scales
        is_doubtful = largest(errors) > self._tol and highest(distances / self._far) <= 1
        if not is_doubtful or not (jacobian := self._jacobian(x)):
            return errors
        unit_terms = self._unit_terms(x, jacobian, np.minimum(sizes, distances))
        excess = np.maximum(distances - ROUNDING * np.maximum(sizes, unit_terms), 0.0)
        hidden = HIDDEN_ROUNDING * np.where(is_from_zero, self._terms_with_first_slopes(x), 0.0)
        wanted = self._tol * scales
        if ((excess > wanted) & (excess - hidden <= wanted)).any():
            hidden = np.minimum(hidden, HIDDEN_ROUNDING * _MOST_CANCELLED * self._terms_close_by(x))
            excess = np.maximum(excess - hidden, 0.0)
        errors = np.minimum(excess / scales, np.where(is_from_zero, sizes / (unit_terms + TINY), np.inf))
        return np.maximum(errors, excess / self._largest_scale)

    def _jacobian(self, x: Vector) -> SparseMatrix | None:
        try:
            return self._problem.functions.derivatives(x)[1]
        except EvaluationError:  # √x solves its pair at 0, where it has no slope.
            return None

    def _unit_terms(self, x: Vector, jacobian: SparseMatrix, needed: Vector) -> Vector:
        """The largest term that each row would have, if a variable whose term is as needed were one unit."""
        pattern, slopes = jacobian.pattern, jacobian.absolute().values
        variable_units, row_units, least_units = self._entry_units
        terms = np.maximum(np.minimum(slopes * variable_units, row_units), slopes * least_units)
        return pattern.row_maxima(terms * (2 * slopes * np.abs(x)[pattern.columns] >= needed[pattern.rows]))

    @cached_property
    def _entry_units(self) -> tuple[Vector, Vector, Vector]:
        """The last makes a value zero if its declared unit would round it away, whatever the data say."""
        problem, units, own = self._problem, self._units, 1 / self._units.declared.variables
        pattern, is_movable = problem.functions.jacobian_pattern, problem.lower < problem.upper
        return (
            (credited(units.variables, own) * is_movable)[pattern.columns],
            credited(units.rows, self._own_rows)[pattern.rows],
            (EPSILON / self._tol * own * is_movable)[pattern.columns],
        )

    def _terms_with_first_slopes(self, x: Vector) -> Vector:
        """At a multiple root the slopes cancel, and hide the rounded terms. Those at the start show them."""
        jacobian, magnitudes = self._units.jacobian, np.abs(x)
        if jacobian is None:
            return np.zeros(self._problem.m)
        # A slope that has faded because its variable has gone far away hides nothing.
        magnitudes *= magnitudes <= _NEARBY * np.maximum(np.abs(self._problem.start), self._units.variables)
        return jacobian.pattern.row_maxima(jacobian.values * magnitudes[jacobian.pattern.columns])

    def _terms_close_by(self, x: Vector) -> Vector:
        """These tell a multiple root from an exponential that was merely far larger at the start."""
        probe = self._problem.clip(x * (1 + _PROBE * np.sign(irregular(x.size))))
        if not (jacobian := self._jacobian(probe)):
            return np.zeros(self._problem.m)
        return jacobian.pattern.row_maxima(jacobian.values * probe[jacobian.pattern.columns])
