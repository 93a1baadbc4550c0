"""One run of a barrier method: from a start until it converges or has to be restarted."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from pyomo_lop.arrays import Vector, largest
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.interior.barrier import BarrierSchedule
from pyomo_lop.options import Options
from pyomo_lop.problem.scaling import Scaled, gradient_factors

# Scaling is renewed when, at one of these checks, some factor has become too small by this much.
_SCALE_CHECK_INTERVAL, _SCALE_DRIFT = 10, 1e3


class Restart(Enum):
    RESTORATION = auto()
    """The violation does not fall: restore feasibility first."""
    COLD = auto()
    """The multipliers or the scaling mislead: start afresh from this point."""
    RESCALED = auto()
    """The gradients have changed by orders of magnitude: rescale, and keep the multipliers."""


class Run(NamedTuple):
    """It begins at the scaled problem's start, and is warm if that has multipliers."""

    scaled: Scaled
    kkt: KktSystem
    tau: float
    is_first: bool
    push: float
    """How far its start was moved from the bounds, relatively."""
    options: Options

    def schedule(self, gamma: float, within: float) -> BarrierSchedule:
        return BarrierSchedule(gamma, within, floor=self.options.tol * self.scaled.factors.objective / 10)

    def is_out_of_scale(self, iteration: int, x: Vector) -> bool:
        """Whether the factors that suited the start of this run are now wrong by orders of magnitude."""
        if iteration % _SCALE_CHECK_INTERVAL or self.options.scaling != "auto":
            return False
        used = self.scaled.factors
        due = gradient_factors(self.scaled.original, self.scaled.original_point(x))
        shrinkage = used.objective / due.objective
        return (
            max(largest(due.rows / used.rows), largest(used.variables / due.variables)) >= _SCALE_DRIFT
            or shrinkage >= _SCALE_DRIFT**2
        )
