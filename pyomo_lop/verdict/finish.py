"""The end of an attempt on a nonlinear program: the step to the active set, and the test for a minimum.

Both use one factorisation. The step often reaches the solution from an iterate that is still some way off, so
it is also tried early, and then takes the place of the last iterations.
"""

from __future__ import annotations

from contextlib import suppress

from pyomo_lop.arrays import Vector
from pyomo_lop.errors import EvaluationError
from pyomo_lop.linalg.kkt import SingularSystem
from pyomo_lop.options import Options
from pyomo_lop.verdict.active_set import ActiveSystem, Margins, polish
from pyomo_lop.verdict.optimality import Assessment, OptimalityTest
from pyomo_lop.verdict.scales import ROUNDING
from pyomo_lop.verdict.second_order import lower_point

# The error at which the step is first tried, and the factor by which it must fall before the next try.
_FIRST_TRY, _INTERVAL = 1e-2, 30.0
# An early end must be well within the tolerance, as the iterations that it saves would have been.
_MARGIN = 100.0


class Finish:
    def __init__(self, test: OptimalityTest, options: Options) -> None:
        self._test, self._options = test, options
        self._next_try = _FIRST_TRY if test.problem.has_objective else 0.0
        self._system: ActiveSystem | None = None

    def early(self, point: Assessment) -> Assessment | None:
        """An optimal point one step from this one, if it is time to try and there is one."""
        if not point.error <= self._next_try:
            return None
        with suppress(SingularSystem, EvaluationError):
            if not (margins := Margins(self._test, point)).is_clear:
                return None
            self._next_try = point.error / _INTERVAL
            polished, system = polish(self._test, point, margins, self._options, self._test.tol / _MARGIN)
            if polished is not point:
                self._system = system
                return polished
        return None

    def examine(self, point: Assessment) -> tuple[Assessment, Vector | None]:
        """The attempt's last point on its active set, and a lower one if that is no minimum."""
        problem, system = self._test.problem, self._system
        if not problem.n or (not problem.has_objective and point.error <= ROUNDING):
            return point, None
        with suppress(SingularSystem, EvaluationError):
            if system is None:
                point, system = polish(
                    self._test, point, Margins(self._test, point), self._options, point.error
                )
            if problem.has_objective:
                return point, lower_point(self._test, point, system, self._options)
        return point, None
