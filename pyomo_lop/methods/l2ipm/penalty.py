"""When the penalty r moves.

The plain step leaves the share ‖ŷ‖/r of the linearised violation, so that ratio tells whether r is large enough.
"""

from __future__ import annotations

from pyomo_lop.arrays import norm
from pyomo_lop.methods.l2ipm.merit import Point
from pyomo_lop.methods.l2ipm.newton import Step
from pyomo_lop.methods.l2ipm.parameters import Parameters

_LARGEST_PENALTY = 1e30


class Penalty:
    def __init__(self, parameters: Parameters, pull: float) -> None:
        self._parameters = parameters
        self._short_step = parameters.short_step
        self.r = max(parameters.r0, parameters.penalty_margin * pull)

    def update(self, point: Point, plain: Step, mu: float, length: float) -> None:
        """Rule (4.10), and a rise without it when the step does next to nothing for feasibility."""
        parameters = self._parameters
        if self.r >= parameters.penalty_margin * plain.pull:
            if self.r > 1e30 * plain.pull:
                self.r = max(parameters.r0, self.r / 2)
            return
        products = point.gaps * plain.u / mu
        is_centred = ((parameters.centred_min <= products) & (products <= parameters.centred_max)).all()
        if is_centred and norm(plain.x) <= self._short_step:
            self._short_step *= parameters.short_step_factor
        elif plain.pull < 0.9 * self.r or length < 0:
            return
        self.r = min(parameters.penalty_factor * self.r, _LARGEST_PENALTY)

    def relax(self, pull: float) -> None:
        """A new barrier problem need not inherit a penalty that only the way here called for."""
        self.r = min(self.r, max(self._parameters.r0, 10 * self._parameters.penalty_margin * pull))
