"""The subproblem as a linear programme, under HiGHS's primal simplex method, a few pivots at a time.

    min ∇fᵀd + Σ(below + above)/ρ    subject to    row_lower ≤ c + Jd + below − above ≤ row_upper,

with d in the model's box and the elastic variables non-negative. Each subproblem starts from the last basis.
HiGHS's tolerances are absolute, so it sees lengths in units of the box's size.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyomo_lop.arrays import Vector, largest
from pyomo_lop.deadline import check_deadline
from pyomo_lop.methods.fonco.model import LinearModel
from pyomo_lop.problem.model import Problem

# HiGHS's default of 1e-7 is coarse beside the steps near a solution.
TOLERANCE = 1e-9
# HiGHS's number for it. Its iterates stay feasible, so each is a usable step.
_PRIMAL_SIMPLEX = 4
_SETTINGS = {
    "output_flag": False,
    "solver": "simplex",
    "simplex_strategy": _PRIMAL_SIMPLEX,
    "presolve": "off",
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
}
# HiGHS refuses entries and costs beyond these sizes. The model judges every step with the true ones.
_LARGEST_ENTRY, _LARGEST_SIDE = 1e14, 1e18
# A wider range of costs would leave the simplex method too few digits.
_LARGEST_ELASTIC_COST = 1e6


class Vertex(NamedTuple):
    d: Vector
    """Within the box."""
    lam: Vector
    """Admissible."""
    final: bool
    """Further pivots will not improve it."""


class Simplex:
    def __init__(self, problem: Problem) -> None:
        import highspy  # slow to import, and no other method needs it

        self._api = highspy
        self._highs = highspy.Highs()
        for name, value in _SETTINGS.items():
            self._highs.setOptionValue(name, value)
        below, above = (np.flatnonzero(np.isfinite(side)) for side in (problem.row_lower, problem.row_upper))
        self._elastic_entries = np.concatenate([np.ones(below.size), -np.ones(above.size)])
        pattern, count = problem.functions.jacobian_pattern, self._elastic_entries.size
        columns = np.concatenate([pattern.columns, problem.n + np.arange(count)])
        self._order = np.argsort(columns, kind="stable")
        self._rows = np.concatenate([pattern.rows, below, above])[self._order].astype(np.int32)
        self._columns = np.arange(problem.n + count, dtype=np.int32)
        self._starts = np.searchsorted(columns[self._order], self._columns).astype(np.int32)
        self._basis: Any = None
        self.pivots = 0
        """Of all subproblems so far."""

    def load(self, model: LinearModel, rho: float) -> None:
        self._model, self._rho = model, rho
        point, problem, count = model.point, model.point.problem, self._elastic_entries.size
        self._unit = unit = min(1.0, max(largest(model.low), largest(model.high)))
        entries = np.concatenate([point.jacobian.values, self._elastic_entries])[self._order]
        self._highs.passModel(
            self._columns.size,
            problem.m,
            entries.size,
            int(self._api.MatrixFormat.kColwise),
            int(self._api.ObjSense.kMinimize),
            0.0,
            self._costs(),
            np.concatenate([model.low / unit, np.zeros(count)]).clip(min=-_LARGEST_SIDE),
            np.concatenate([(model.high / unit).clip(max=_LARGEST_SIDE), np.full(count, np.inf)]),
            np.minimum((problem.row_lower - point.rows) / unit, _LARGEST_SIDE),
            np.maximum((problem.row_upper - point.rows) / unit, -_LARGEST_SIDE),
            self._starts,
            self._rows,
            np.clip(entries, -_LARGEST_ENTRY, _LARGEST_ENTRY),
            np.zeros(self._columns.size, np.int32),
        )
        if self._basis is not None:
            self._highs.setBasis(self._basis)

    def reweigh(self, rho: float) -> None:
        """Only the costs change, so the basis stays feasible."""
        self._rho = rho
        self._highs.changeColsCost(self._columns.size, self._columns, self._costs())

    def advance(self, pivots: int) -> Vertex:
        check_deadline()
        highs, model, statuses = self._highs, self._model, self._api.HighsModelStatus
        highs.setOptionValue("simplex_iteration_limit", pivots)
        highs.run()
        taken = max(0, highs.getInfoValue("simplex_iteration_count")[1])
        self.pivots += taken
        solution, basis = highs.getSolution(), highs.getBasis()
        self._basis = basis if basis.valid else None
        if not (solution.value_valid and solution.dual_valid):
            return Vertex(np.zeros(model.low.size), np.zeros(model.point.rows.size), final=True)
        d = np.clip(self._unit * np.array(solution.col_value[: model.low.size]), model.low, model.high)
        lam = model.admissible(np.array(solution.row_dual) / self._elastic_cost())
        return Vertex(d, lam, final=highs.getModelStatus() != statuses.kIterationLimit or not taken)

    def _elastic_cost(self) -> float:
        return min(
            _LARGEST_ELASTIC_COST, 1 / (self._rho * max(1e-6, min(1.0, largest(self._model.point.gradient))))
        )

    def _costs(self) -> Vector:
        costs = np.concatenate([self._rho * self._model.point.gradient, np.ones(self._elastic_entries.size)])
        return np.clip(costs * self._elastic_cost(), -_LARGEST_ENTRY, _LARGEST_ENTRY)
